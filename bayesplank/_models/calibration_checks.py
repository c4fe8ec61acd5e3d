"""What `Calibration` checks once the likelihood is maximised."""

from typing import Any

import numpy as np
from scipy import special, stats

from bayesplank._inference.mle import Assessment
from bayesplank._inference.profile import cutoff
from bayesplank._models.calibration_design import Design
from bayesplank._text import p_value, percent
from bayesplank._types import Floats

_TOLERATED_CORRELATION = 0.15
_TOLERATED_MISSES = 1.6  # times the nominal share: 92% for a 95% interval


def residuals(design: Design, values: Floats, outputs: Floats, series: int) -> Floats:
    """Each row's quantile as a normal score, drawn at random within a count or below a limit."""
    seen, sigma = design.series[series], values[design.places(series)[1]]
    mean, known = (
        design.means(values[None], outputs[None], series)[0],
        np.maximum(seen.values, seen.limits),
    )
    share = np.random.default_rng(0).random(len(mean))
    with np.errstate(all="ignore"):
        if seen.errors == "negative_binomial":
            gamma = max(sigma**2, 1e-8)
            law = stats.nbinom(1 / gamma, 1 / (1 + gamma * mean))
            low = np.where(seen.censored, 0, law.cdf(known - 1))
            high = law.cdf(np.where(seen.censored, np.ceil(known) - 1, known))
            return special.ndtri(np.clip(low + share * (high - low), 1e-15, 1 - 1e-15))
        z = (known - mean if seen.errors == "normal" else np.log(known / mean)) / sigma
        return np.where(seen.censored, special.ndtri_exp(special.log_ndtr(z) + np.log(share)), z)


def _correlation(design: Design, scores: Floats) -> tuple[float, int]:
    """Between consecutive times of a run, and the number of such pairs."""
    products, squares, pairs = 0.0, 0.0, 0
    for run in range(len(design.runs)):
        rows = (design.run_of == run) & ~np.isnan(scores)
        index = np.unique(design.elapsed[rows], return_inverse=True)[1]
        z = np.bincount(index, scores[rows]) / np.sqrt(np.bincount(index))
        products += float(z[1:] @ z[:-1])
        squares, pairs = squares + float(z @ z), pairs + len(z[1:])
    return float(products / squares) if squares else 0.0, pairs


def _explained(design: Design, values: Floats, outputs: Floats, series: int) -> float:
    """R² on the errors' scale: logarithms, the values themselves, or square roots of counts."""
    seen = design.series[series]
    rows = seen.sampled & ~seen.censored
    scale: Any = {"lognormal": np.log, "normal": np.asarray, "negative_binomial": np.sqrt}[
        seen.errors
    ]
    y, mean = (
        scale(seen.values[rows]),
        scale(design.means(values[None], outputs[None], series)[0, rows]),
    )
    return float(1 - np.mean((y - mean) ** 2) / y.var()) if np.ptp(y) else np.nan


def misfit(design: Design, values: Floats, outputs: Floats, names: tuple[str, ...]) -> Assessment:
    result, alike, wild = Assessment(), [], []
    for i, seen in enumerate(design.series):
        scores, explained = (
            residuals(design, values, outputs, i),
            _explained(design, values, outputs, i),
        )
        value, pairs = _correlation(design, scores)
        p = float(special.ndtr(-value * np.sqrt(pairs + 3) - 1 / np.sqrt(pairs + 3)))
        share = "none" if not explained > 0 else percent(explained)
        result += Assessment(
            findings=(
                f"The solution explains {share} of the variation in {seen.column!r}. Consecutive "
                f"residuals have correlation {value:.2f} ({p_value(p)}).",
            ),
            statistics={
                f"r_squared[{seen.state}]": explained,
                f"autocorrelation[{seen.state}]": value,
            },
        )
        if p < 0.01 / len(design.series) and value > _TOLERATED_CORRELATION:
            factor = np.sqrt((1 + value) / max(1 - value, 1e-3))
            alike.append(
                f"{value:.2f} for {seen.column!r}, which calls for intervals about {factor:.1f} "
                "times as wide"
            )
        worst = np.nanargmax(np.abs(scores))
        if 2 * len(design.samples[0]) * special.ndtr(-abs(scores[worst])) < 0.001:
            wild.append(f"{seen.column!r} at time {design.clock.label(design.elapsed[worst])}")
    if alike:
        doubt = (
            f"Consecutive residuals are correlated: {'; '.join(alike)}. The equations miss part of "
            "the dynamics, or the populations wander by chance, so both intervals are too narrow "
            "and the estimates may be biased. See fit.plot('residuals'); add the missing process, "
            "or fit a shorter stretch."
        )
        result += Assessment((doubt,), names)
    if wild:
        doubt = (
            f"The sample of {' and of '.join(wild)} is too far from the solution for its errors. "
            "Check it: a single slip can move every estimate."
        )
        result += Assessment((doubt,), names)
    return result


def design_faults(design: Design, outputs: Floats) -> list[str]:
    runs = zip(design.runs, design.stops, strict=True)
    found = [hole for run, stops in runs for hole in run.forcing.holes(run.start, stops[-1, 0])]
    for i, seen in enumerate(design.series):
        absent = (outputs[:, design.places(i)[0]] == 0) & (seen.values == 0) & ~seen.censored
        if seen.errors == "normal" and absent.sum() > len(design.runs):
            found.append(
                f"{absent.sum()} zeros in {seen.column!r} are of a state that is absent by design. "
                "They fit perfectly and make sigma too small. Leave those cells empty."
            )
    return list(dict.fromkeys(found))


def small_sample(samples: int, series: int, fitted: int, level: float) -> Assessment:
    """What the profile intervals would cover if the solution were linear in its `fitted` values.

    Each sigma is estimated as if the curve were known, which makes it too small.
    """
    if (left := samples - fitted) < 1:
        return Assessment()
    limit, each = cutoff(level), samples / series
    others = float(special.fdtr(1, left, left * np.expm1(limit / samples)))
    ends = [-special.lambertw(-np.exp(-1 - limit / each), branch).real for branch in (0, -1)]
    sigma = float(np.diff(special.chdtr(left / series, each * np.array(ends)))[0])
    found = Assessment(statistics={"profile_coverage": others, "sigma_coverage": sigma})
    short = [(1 - coverage) / (1 - level) for coverage in (others, sigma)]
    if max(short) <= 1.2:
        return found
    which = "sigma's is" if short[0] <= _TOLERATED_MISSES < short[1] else "they are"
    sentence = (
        f"With {samples} samples for {fitted} fitted values, the {100 * level:g}% profile "
        f"intervals cover about {others:.1%}, and sigma's {sigma:.1%}"
    )
    if max(short) > _TOLERATED_MISSES:
        doubt = f"{sentence}: {which} too narrow. Prefer the posterior's, which allow for this."
        return found + Assessment((doubt,))
    return found + Assessment(findings=(f"{sentence}. The posterior's allow for this.",))
