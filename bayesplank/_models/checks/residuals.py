"""The checks of residuals, for every model. Each model supplies its own fixes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesplank._inference.checks import consequence, serial
from bayesplank._inference.checks.assessment import Assessment, Fitted, finding
from bayesplank._inference.remedy import Fix
from bayesplank._processes.process import Joint
from bayesplank._text import p_value
from bayesplank._types import Floats, Integers

_WILD = 0.001  # the chance that a sound fit has a residual that counts as wild


def joint(fitted: Fitted) -> Joint:
    assert isinstance(fitted.likelihood.conditional, Joint)
    return fitted.likelihood.conditional


def of(fitted: Fitted) -> pd.DataFrame:
    return joint(fitted).residuals(fitted.drawn)


def samples(fitted: Fitted) -> pd.DataFrame:
    """The ``row``, ``population`` and ``elapsed`` time of each of the likelihood's terms.

    Without a clock, the rows' order stands for time.
    """
    rows, record = joint(fitted).rows, joint(fitted).design.record
    elapsed = record.elapsed[rows] if record.clock else 1.0 * rows
    return pd.DataFrame({"row": rows, "population": record.groups.index[rows], "elapsed": elapsed})


def error_names(fitted: Fitted) -> list[str]:
    """The free parameters that say how large the samples' errors are."""
    own = {each.variables[0] for each in joint(fitted).design.series if each.variables}
    return [p.name for p in fitted.likelihood.parameters.free if {p.name, p.variable} & own]


@dataclass(frozen=True)
class Part:
    """The residuals of one series or group.

    `suffix` ends its statistics' names, and `place` its words in a sentence. A doubt about it falls
    on the parameters that it `names`, or if that is None, on any.
    """

    table: pd.DataFrame
    suffix: str = ""
    place: str = ""
    names: tuple[str, ...] | None = None

    def runs(self) -> list[Floats]:
        """The centred scores of each population, cut off so that a few cannot hide the rest."""
        scores = self.table["expected"].clip(-5, 5)
        return [
            own.to_numpy() for _, own in (scores - scores.mean()).groupby(self.table["population"])
        ]


def independence(
    fitted: Fitted,
    parts: Sequence[Part],
    fixes: Sequence[Fix] | Callable[[Fitted, consequence.Consequence], Sequence[Fix]],
    advice: str = "",
    *,
    test: str = "",
    dynamics: bool = False,
    populations: Integers | None = None,
) -> Assessment:
    """Are the residuals correlated in time?

    Several parts are tested one by one, and together, since small ones may show nothing alone.
    With a name for the `test`, it is a row of ``mle.tests``. If the cause would be missing
    `dynamics`, which bias an estimate as well as narrow its interval, a doubt falls on all.
    `populations` has each row's, if they are other than the model's own groups.
    """
    own = samples(fitted)
    if populations is not None:
        own["population"] = populations[own["row"]]
        parts = [replace(p, table=p.table.assign(population=own["population"])) for p in parts]
    unequal = any((part.table["expected"] != part.table["residual"]).any() for part in parts)
    # Samples that alternate do not narrow an interval, but innovations that do misstate the noise.
    innovations = "before" in parts[0].table
    correlation = partial(serial.correlation, unequal=unequal, any_pattern=innovations)
    runs = [part.runs() for part in parts]
    each = [correlation(own) for own in runs]
    whole = each[0] if len(parts) == 1 else correlation([z for own in runs for z in own])
    statistics = {
        f"autocorrelation{p.suffix}": float(c.lagged[0]) for p, c in zip(parts, each, strict=True)
    }
    sentence = f"Correlation of consecutive residuals: {whole.lagged[0]:.2f} ({p_value(whole.p)})."
    result = finding(sentence, **statistics) + Assessment(
        tests={test: (whole.statistic, whole.p)} if test else {}
    )
    tests = 1 if len(parts) == 1 else 2 * len(parts)
    alike = [
        (part, found)
        for part, found in zip(parts, each, strict=True)
        if found.matters(tests)
        or (whole.matters(min(tests, 2)) and found.lagged[0] > serial.TOLERATED)
    ]
    if not alike:
        return result
    names = {name for part, _ in alike for name in part.names or fitted.estimates.index}
    caused = consequence.of_correlation(fitted, own["population"], own["elapsed"]).only(names)
    # Trends in the fit absorb much of a short record's correlation, and hide it from the sandwich.
    r = max(abs(found.lagged[0]) for _, found in alike)
    if dynamics or not caused.factors:
        factor = float(np.sqrt((1 + r) / max(1 - r, 1e-3)))
        caused |= consequence.Consequence(factors=dict.fromkeys(sorted(names), factor))
    shown = sorted(alike, key=lambda pair: pair[1].p)[:2]
    figures = "; ".join(
        f"{found.lagged[0]:.2f} between neighbours{part.place}, {p_value(found.p)} over many lags"
        for part, found in shown
    )
    figures += "; and others" if len(alike) > len(shown) else ""
    misfit, also = (
        f"The residuals are autocorrelated ({figures})",
        sorted(names) if dynamics else (),
    )
    fixes = fixes(fitted, caused) if callable(fixes) else fixes
    return result + consequence.judged(fitted, misfit, caused, fixes, advice=advice, also=also)


def outliers(
    fitted: Fitted, parts: Sequence[Part], fixes: Sequence[Fix] = (), advice: str = ""
) -> Assessment:
    """Is any residual wild? The worst is named, and the wild ones' pull is summed."""
    own, clock = samples(fitted), joint(fitted).design.record.clock
    tables = [part.table.assign(place=part.place) for part in parts]
    table = pd.concat(tables).assign(size=lambda t: np.nan_to_num(np.abs(t["expected"])))
    wild = table[2 * len(table) * special.ndtr(-table["size"]) < _WILD]
    if wild.empty:
        return Assessment()
    assert clock
    worst = wild.iloc[wild["size"].argmax()]
    time, size = clock.label(worst["elapsed"]), f"{worst['size']:.1f} standard deviations"
    misfit = f"The sample{worst['place']} at time {time} is {size} from what the model expects"
    if "before" in wild:
        move = f"The move{worst['place']} from {clock.label(worst['before'])} to {time}"
        misfit = f"{move} is {size} from what the model expects"
    if len(wild) > 1:
        misfit += f", and {len(wild) - 1} more are wild"
    chosen = np.full(len(own), False)
    for population, elapsed in wild[["population", "elapsed"]].to_numpy():
        chosen |= (own["population"] == population) & np.isclose(own["elapsed"], elapsed, 1e-9, 0)
    caused = consequence.without(fitted, np.flatnonzero(chosen))
    advice = f"Check it for a slip. {advice}"
    return consequence.judged(fitted, misfit, caused, later(fixes), advice=advice)


def later(fixes: Sequence[Fix]) -> list[Fix]:
    """A missing term also distorts the residuals' distribution, so those are added first."""
    return [replace(each, rank=2, alone=True) for each in fixes]


def shape(
    fitted: Fitted, table: pd.DataFrame, fixes: Sequence[Fix], advice: str = ""
) -> Assessment:
    """Are the residuals skewed, or their tails too heavy or too light? By D'Agostino's tests."""
    scores = table["residual"].to_numpy().clip(-8, 8)
    if len(scores) < 20 or np.ptp(scores) == 0:
        return Assessment()
    skew, kurtosis = float(stats.skew(scores)), float(stats.kurtosis(scores))
    p = 2 * min(stats.skewtest(scores).pvalue, stats.kurtosistest(scores).pvalue, 0.5)
    figures = f"skewness {skew:.2f} and excess kurtosis {kurtosis:.2f} ({p_value(p)})"
    statistics = {"residual_skewness": skew, "residual_kurtosis": kurtosis}
    if p >= _WILD:
        return finding(f"The residuals have {figures}.", **statistics)
    misfit = f"The residuals do not have the model's distribution: they have {figures}"
    caused, fixes = consequence.of_shape(fitted), later(fixes)
    result = consequence.judged(fitted, misfit, caused, fixes, advice=advice)
    return result + Assessment(statistics=statistics)
