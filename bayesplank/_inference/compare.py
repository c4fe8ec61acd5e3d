"""The two paths side by side, and the verdict on each parameter."""

import numpy as np
import pandas as pd

from bayesplank._inference.mle import MLE
from bayesplank._inference.parameters import Range
from bayesplank._inference.sampling import Posterior

_SENSITIVE = 0.1
_DISAGREEMENTS = {
    "prior matters": (
        "The two intervals differ for {}, and the posterior is sensitive to the prior. Report the "
        "prior with the result, and check that it says what you mean."
    ),
    "few data": (
        "The two intervals differ for {} though the prior has little influence: the likelihood is "
        "far from quadratic, as happens with few data. Report both intervals."
    ),
}


def compare(mle: MLE, posterior: Posterior) -> tuple[pd.DataFrame, list[str]]:
    """The comparison, and a sentence for each kind of disagreement in it."""
    classical, diagnostics, tail = mle.summary(), posterior.diagnostics, (1 - mle.level) / 2
    median, lower, upper = np.quantile(posterior.values, [0.5, tail, 1 - tail], axis=(0, 1))
    table = pd.DataFrame(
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
    # Power-scaling cannot move a prior's hard bounds, so those are looked at directly.
    bounded = (diagnostics["prior_lower"] > classical["lower"]) | (
        diagnostics["prior_upper"] < classical["upper"]
    )
    sensitive = (diagnostics["sensitivity"] > _SENSITIVE) | bounded.any()
    table["verdict"] = [
        verdict(
            table.loc[parameter.name],
            parameter.range,
            sampler_failed=bool(posterior.problems),
            doubtful=bool(mle._assessment.doubts),
            sensitive=sensitive[parameter.name],
        )
        for parameter in mle._model._free
    ]
    sentences = [
        sentence.format(", ".join(table.index[table["verdict"] == kind]))
        for kind, sentence in _DISAGREEMENTS.items()
        if (table["verdict"] == kind).any()
    ]
    return table, sentences


def verdict(
    row: pd.Series, limits: Range, *, sampler_failed: bool, doubtful: bool, sensitive: bool
) -> str:
    """The first verdict that applies."""
    classical = limits.unconstrained([row["mle_lower"], row["mle_upper"]])
    bayesian = limits.unconstrained([row["posterior_lower"], row["posterior_upper"]])
    if np.isnan(classical).any():
        return "optimiser failed"
    if sampler_failed:
        return "sampler failed"
    if doubtful:
        return "model doubtful"
    if np.isinf(classical).any():
        return "no limit"
    if np.all(np.abs(bayesian - classical) < np.ptp(classical) / 4):
        return "agree"
    return "prior matters" if sensitive else "few data"
