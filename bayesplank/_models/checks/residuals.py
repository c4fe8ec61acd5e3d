"""The checks of residuals, for every model. Each supplies the words for its own remedy."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesplank._inference.checks import serial
from bayesplank._inference.checks.assessment import Assessment, Fitted, finding
from bayesplank._processes.process import Joint
from bayesplank._text import p_value
from bayesplank._types import Floats

_WILD = 0.001  # the chance that a sound fit has a residual that counts as wild


def joint(fitted: Fitted) -> Joint:
    assert isinstance(fitted.likelihood.conditional, Joint)
    return fitted.likelihood.conditional


def of(fitted: Fitted) -> pd.DataFrame:
    return joint(fitted).residuals(fitted.drawn)


@dataclass(frozen=True)
class Part:
    """The residuals of one series or group.

    `suffix` ends its statistics' names, and `place` its words in a sentence. A doubt about it falls
    on the parameters that it `names`, or if that is None, on all.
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


def _figures(part: Part, found: serial.Correlation) -> str:
    r = float(found.lagged[0])
    figures = f"{r:.2f} between neighbours{part.place}, {p_value(found.p)} over many lags"
    factor = np.sqrt((1 + r) / max(1 - r, 1e-3))
    return (
        f"{figures}, which calls for intervals about {factor:.1f} times as wide"
        if factor > 1.1
        else figures
    )


def independence(fitted: Fitted, parts: Sequence[Part], doubt: str, test: str = "") -> Assessment:
    """Are the residuals correlated in time? `doubt` has a place for the {figures}.

    Several parts are tested one by one, and together, since small ones may show nothing alone.
    With a name for the `test`, it is a row of ``mle.tests``.
    """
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
    names = (
        name
        for part, _ in alike
        for name in (fitted.estimates.index if part.names is None else part.names)
    )
    figures = "; ".join(_figures(*pair) for pair in alike)
    return result + Assessment((doubt.replace("{figures}", figures),), tuple(dict.fromkeys(names)))


def outliers(fitted: Fitted, parts: Sequence[Part], doubt: str) -> Assessment:
    """Is any residual wild? `doubt` may name its {size}, {time}, {place} and the time {before}."""
    result = Assessment()
    clock = joint(fitted).design.record.clock
    count = sum(len(p.table) for p in parts)
    assert clock
    for part in parts:
        worst = part.table.iloc[np.nan_to_num(np.abs(part.table["expected"])).argmax()]
        if 2 * count * special.ndtr(-abs(worst["expected"])) < _WILD:
            time, before = clock.label(worst["elapsed"]), clock.label(worst.get("before", 0.0))
            result += fitted.doubt(
                doubt.format(
                    size=abs(worst["expected"]), time=time, before=before, place=part.place
                )
            )
    return result


def shape(fitted: Fitted, table: pd.DataFrame, remedy: str) -> Assessment:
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
    doubt = f"The residuals do not have the model's distribution: they have {figures}. {remedy}"
    return fitted.doubt(doubt) + Assessment(statistics=statistics)
