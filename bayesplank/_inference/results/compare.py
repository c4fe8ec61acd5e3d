"""The two paths side by side, and the verdict on each parameter."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from bayesplank._inference.mcmc.sampling import Posterior, convergence
from bayesplank._inference.mle.quantities import Quantity
from bayesplank._inference.results.mle import MLE
from bayesplank._predictors.ranges import Range
from bayesplank._types import Floats

BAD = ("optimiser failed", "sampler failed", "model doubtful")
_SENSITIVE = 0.1
_PRIOR_MATTERS = (
    "The two intervals differ for {}, and the posterior is sensitive to the prior. Report the "
    "priors with the result, and check that they say what you mean."
)
_FEW_DATA = (
    "The two intervals differ for {} though the prior has little influence: the likelihood is "
    "far from quadratic, as happens with few data. Report both intervals."
)


def _side_by_side(
    classical: pd.DataFrame, draws: Floats, diagnostics: pd.DataFrame, level: float
) -> pd.DataFrame:
    tail = (1 - level) / 2
    median, lower, upper = np.quantile(draws, [0.5, tail, 1 - tail], axis=(0, 1))
    return pd.DataFrame(
        {
            "mle": classical["estimate"],
            "mle_lower": classical["lower"],
            "mle_upper": classical["upper"],
            "posterior": median,
            "posterior_lower": lower,
            "posterior_upper": upper,
            "r_hat": diagnostics["r_hat"],
            "ess": diagnostics["ess"],
        },
        index=classical.index,
    )


def compare(mle: MLE, posterior: Posterior) -> tuple[pd.DataFrame, list[str]]:
    """The comparison, and a sentence for each kind of disagreement in it."""
    classical, diagnostics = mle.summary(), posterior.diagnostics
    table = _side_by_side(classical, posterior.values, diagnostics, mle.level)
    free = mle._subject.parameters.free
    differ = np.array([_differ(table.loc[p.name], p.range) for p in free])
    sensitive = diagnostics["sensitivity"].to_numpy() > _SENSITIVE
    # Power-scaling cannot move a prior's hard bounds, nor a prior that pins its parameter down.
    # Yet either carries the other parameters along.
    bounded = (diagnostics["prior_lower"] > classical["lower"]) | (
        diagnostics["prior_upper"] < classical["upper"]
    )
    sensitive |= bounded.any() or (differ & sensitive).any()
    table["verdict"] = [
        verdict(
            table.loc[parameter.name],
            parameter.range,
            sampler_failed=bool(posterior.problems),
            doubtful=parameter.name in mle._assessment.doubtful,
            sensitive=flag,
        )
        for parameter, flag in zip(free, sensitive, strict=True)
    ]
    # These are said even where an earlier verdict applies, unless the draws cannot be trusted.
    sentences = [
        sentence.format(", ".join(table.index[rows]))
        for sentence, rows in (
            (_PRIOR_MATTERS, differ & sensitive),
            (_FEW_DATA, differ & ~sensitive),
        )
        if rows.any() and not posterior.problems
    ]
    return table, sentences


def compare_quantities(
    mle: MLE,
    parameters: pd.DataFrame,
    quantities: Sequence[Quantity],
    classical: pd.DataFrame,
    draws: Floats,
) -> pd.DataFrame:
    """The comparison for functions of the parameters, whose doubts they inherit.

    `parameters` is the parameters' comparison, and `draws` is (chain, draw, quantity).
    """
    r_hat, ess, _ = convergence(draws)
    diagnostics = pd.DataFrame({"r_hat": r_hat, "ess": ess}, index=classical.index)
    table, verdicts = _side_by_side(classical, draws, diagnostics, mle.level), []
    for quantity in quantities:
        names = [mle._subject.parameters[i].name for i in quantity.positions]
        inherited = set(parameters["verdict"][parameters.index.isin(names)])
        verdicts.append(
            verdict(
                table.loc[quantity.name],
                quantity.limits(mle._values),
                sampler_failed=(parameters["verdict"] == "sampler failed").any(),
                doubtful=not set(names).isdisjoint(mle._assessment.doubtful),
                sensitive=bool(inherited & {"prior matters", "no limit"}),
            )
        )
    table.attrs = classical.attrs
    return table.assign(verdict=verdicts)


def _ends(row: pd.Series, path: str, limits: Range) -> Floats:
    return limits.unconstrained([row[f"{path}_lower"], row[f"{path}_upper"]])


def _differ(row: pd.Series, limits: Range) -> bool:
    """An open interval has no width, so there the posterior median must lie outside it."""
    classical = _ends(row, "mle", limits)
    if not np.isfinite(classical).all():
        return bool(row["posterior"] < row["mle_lower"] or row["posterior"] > row["mle_upper"])
    return not np.all(np.abs(_ends(row, "posterior", limits) - classical) <= np.ptp(classical) / 4)


def verdict(
    row: pd.Series, limits: Range, *, sampler_failed: bool, doubtful: bool, sensitive: bool
) -> str:
    """The first verdict that applies."""
    classical = _ends(row, "mle", limits)
    if np.isnan(classical).any():
        return "optimiser failed"
    if sampler_failed:
        return "sampler failed"
    if doubtful:
        return "model doubtful"
    if np.isinf(classical).any():
        return "no limit"
    if not _differ(row, limits):
        return "agree"
    return "prior matters" if sensitive else "few data"
