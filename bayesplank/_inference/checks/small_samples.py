"""How far profile intervals fall short when a variance is estimated from few values."""

from collections.abc import Collection, Mapping

import numpy as np
from scipy import special

from bayesplank._inference.checks.assessment import Assessment, caution, finding
from bayesplank._inference.mle.profile import cutoff

# Misses as multiples of the nominal share. For a 95% interval, a shortfall is shown below 94%. It
# is warned of below 90%, or below 80% for the size of an error, which is seldom itself reported.
_SHOWN, _LARGE, _LARGE_FOR_ERRORS = 1.2, 2.0, 4.0


def coverage(values: int, variances: int, fitted: int, level: float) -> tuple[float, float]:
    """That of a coefficient and of an sd, in a normal linear model with `fitted` coefficients.

    Each variance is estimated as if the coefficients were known, which makes it too small.
    """
    limit, each, left = cutoff(level), values / variances, values - fitted
    coefficient = float(special.fdtr(1, left, left * np.expm1(limit / values)))
    ends = [-special.lambertw(-np.exp(-1 - limit / each), branch).real for branch in (0, -1)]
    return coefficient, float(np.diff(special.chdtr(left / variances, each * np.array(ends)))[0])


def falls_short(covered: float, level: float) -> bool:
    return 1 - covered > _SHOWN * (1 - level)


def excess(covered: float, level: float, of_error: bool = False) -> float:
    """An interval's misses, as a multiple of those that call for a warning."""
    return (1 - covered) / (1 - level) / (_LARGE_FOR_ERRORS if of_error else _LARGE)


def shortfall(
    cause: str, covered: Mapping[str, float], level: float, errors: Collection[str] = ()
) -> Assessment:
    """Record what each profile interval is known to cover. `cause` starts a sentence on it."""
    short = {name: each for name, each in covered.items() if falls_short(each, level)}
    statistics = {f"profile_coverage[{name}]": float(each) for name, each in short.items()}
    excesses = {name: excess(each, level, name in errors) for name, each in short.items()}
    if not short:
        return Assessment()
    worst = max(excesses, key=lambda name: excesses[name])
    sentence = (
        f"{cause}, the {100 * level:g}% profile interval of {worst} covers only about "
        f"{short[worst]:.0%}{', and others fall short too' if len(short) > 1 else ''}."
    )
    if excesses[worst] <= 1:
        return finding(f"{sentence} The posterior's intervals allow for this.", **statistics)
    doubt = caution(f"{sentence} Prefer the posterior's intervals, which allow for this.")
    return doubt + Assessment(statistics=statistics)
