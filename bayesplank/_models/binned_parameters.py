"""`BinnedGrowth`'s parameters, with priors and first guesses that follow the data's units."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import signal

from bayesplank._data.record import Record
from bayesplank._errors import DataError
from bayesplank._inference.parameters import Parameter, Range
from bayesplank._inference.priors import Prior
from bayesplank._models.binned_likelihood import BinnedLikelihood
from bayesplank._types import Floats

HIDDEN = ("kappa", "mu_eq", "process_sd")


def _typical_counts(data: BinnedLikelihood) -> Floats:
    return np.sqrt(
        (data.lower + 0.5) * (np.where(np.isinf(data.upper), 4 * data.lower, data.upper) + 0.5)
    )


def typical_abundance(data: BinnedLikelihood) -> float:
    return float(np.exp(np.mean(np.log(_typical_counts(data)) - data.log_effort)))


def usual_gap(times: Floats) -> float:
    """The geometric mean, which lies between the two scales of a survey that samples in bursts."""
    return float(np.exp(np.log(np.diff(np.unique(times))).mean()))


def require_distinct_rates(data: BinnedLikelihood, record: Record, trend: bool) -> None:
    names = [f"driver {d.name!r}" for d in record.drivers] + ["the trend"] * trend
    span = np.ptp(record.elapsed)
    sizes = [np.ptp(d.values) * span for d in record.drivers] + [span] * trend
    design = data.design - data.design.mean(axis=0)
    for k, name in enumerate(names):
        if design[:, k].std() <= 1e-12 * sizes[k]:
            raise DataError(
                f"The effect of {name} cannot be estimated: its integral is the same at every "
                "sample. Use samples from more times, or leave it out."
            )
        scaled = design[:, : k + 1] / np.linalg.norm(design[:, : k + 1], axis=0)
        if np.linalg.matrix_rank(scaled, tol=1e-7) <= k:
            raise DataError(
                f"The effect of {name} cannot be told from that of {' and '.join(names[:k])}: "
                "at these samples it is a linear combination of them. Leave one out."
            )


def rate(variable: str, column: Floats, meaning: str, **element: str) -> Parameter:
    """A growth rate, scaled by the one that makes log abundance vary with an sd of one."""
    scale = 1 / float(column.std() or 1.0)
    prior = Prior("Normal", mu=0, sigma=5 * scale)
    return Parameter(variable, Range(scale=scale), prior, meaning, **element)  # type: ignore[arg-type]


def _fading(column: Floats, times: Floats) -> Floats:
    """An integral that forgets its past over some ten samples, as density dependence makes it."""
    distinct, firsts = np.unique(times, return_index=True)
    felt = np.minimum(10 * usual_gap(times) / np.diff(distinct), 1)
    return signal.lfilter([1], [1, -0.9], np.diff(column[firsts]) * felt)


def plain(
    data: BinnedLikelihood, record: Record, trend: bool, zero_inflated: bool, times: Floats | None
) -> list[Parameter]:
    """With process noise, the samples' `times` are given."""
    per, design = record.per_time(), data.design
    rates = [
        rate(
            "beta",
            column if times is None else _fading(column, times),
            f"growth {per} and driver unit",
            dim="driver",
            coord=driver.name,
        )
        for driver, column in zip(record.drivers, design.T, strict=False)
    ]
    if trend:
        column = design[:, -1] if times is None else np.sqrt(design[:, -1] * usual_gap(times))
        rates.append(rate("trend", column, f"growth {per} at mean drivers"))
    typical = typical_abundance(data)
    start = Parameter(
        "mu0",
        Range(0, scale=typical),
        Prior("LogNormal", mu=np.log(typical), sigma=5 if times is None else 2.5),
        "abundance at the first time" if rates or times is not None else "abundance",
    )
    patchiness = Parameter(
        "gamma",
        Range(0, scale=1 / max(float(np.median(_typical_counts(data))), 1.0)),
        Prior("LogNormal", mu=0, sigma=2.5),
        "patchiness; 0 is Poisson",
        edge="Poisson limit",
    )
    zeros = Parameter(
        "zero_probability",
        Range(0, 1),
        Prior("Beta", alpha=1, beta=1),
        "chance of an extra zero",
        edge="no extra zeros",
    )
    return [*rates, start, patchiness] + [zeros] * zero_inflated


def hidden(typical: float, times: Floats, per: str) -> list[Parameter]:
    gap = usual_gap(times)
    return [
        Parameter(
            "kappa",
            Range(0, scale=0.01 / gap),
            Prior("LogNormal", mu=np.log(0.05 / gap), sigma=2),
            f"density dependence: the rate of return to mu_eq, {per}",
            edge="no density dependence",
        ),
        Parameter(
            "mu_eq",
            Range(0, scale=typical),
            Prior("LogNormal", mu=np.log(typical), sigma=2.5),
            "the abundance to which it returns, at the baseline drivers",
        ),
        Parameter(
            "process_sd",
            Range(0, scale=0.1 / gap**0.5),
            Prior("LogNormal", mu=np.log(0.3 / gap**0.5), sigma=1.5),
            f"process noise: its square is the variance added to log abundance {per}",
            edge="no process noise",
        ),
    ]


def guess(data: BinnedLikelihood, parameters: Sequence[Parameter]) -> Floats:
    """The plain model's: regress the log of each class's typical count, and match the mean."""
    log_density = np.log(_typical_counts(data)) - data.log_effort
    sd = data.design.std(axis=0)
    rates = np.linalg.lstsq((data.design - data.design.mean(axis=0)) / sd, log_density)[0] / sd
    for i in range(len(rates)):
        held = parameters[i].fixed
        rates[i] = rates[i] if held is None else held
    log_mu0 = np.logaddexp.reduce(log_density - data.design @ rates) - np.log(len(log_density))
    zeros = [0.1] * any(p.variable == "zero_probability" for p in parameters)
    return np.r_[rates, np.exp(np.clip(log_mu0, -600, 600)), 1.0, zeros]


def hidden_starts(best: Floats, rates: int, typical: float, times: Floats) -> list[Floats]:
    """From the plain model's `best` values: nearly that model, and three lengths of memory."""
    gap, starts = usual_gap(times), []
    level = np.clip(best[rates], typical / 1e4, typical * 1e4)
    gamma, zeros = np.clip(best[rates + 1], 0.05, 30), np.clip(best[rates + 2 :], 0.02, 0.9)
    starts.append(np.r_[best[:rates], level, gamma, zeros, 1e-3 / gap, level, 0.03 / gap**0.5])
    for memory, sd in ((30, 1.2), (6, 1.5), (1.5, 1.5)):
        kappa = 1 / (memory * (gap if memory < 30 else np.ptp(times) / (len(np.unique(times)) - 1)))
        noise = kappa, typical, sd * np.sqrt(2 * kappa)
        starts.append(np.r_[0 * best[:rates], typical, max(gamma / 2, 0.05), zeros, noise])
    return starts


def held(fixed: Mapping[str, float] | None, priors: object, trend: bool, typical: float) -> Any:
    """`fixed`, with mu_eq too where kappa = 0 makes it drop out."""
    if not isinstance(fixed, Mapping | None):
        return fixed
    given = dict(fixed or {})
    if given.get("kappa") == 0 and "mu_eq" not in given:
        if isinstance(priors, Mapping) and "mu_eq" in priors:
            raise DataError("With kappa fixed at 0, mu_eq has no effect. Leave out its prior.")
        given["mu_eq"] = typical
    if trend and not {"mu_eq", "trend"} & set(given):
        raise DataError(
            "With process_noise=True, mu_eq already does the work of an estimated baseline. Leave "
            "out baseline='estimate', or use fixed={'kappa': 0} for a random walk with a trend."
        )
    return given
