"""The check of a fast likelihood against the model's plain NumPy and SciPy one."""

import math
from collections.abc import Mapping

from bayesplank._inference.likelihood import Likelihood
from bayesplank._types import Floats


def check(
    likelihood: Likelihood, values: Floats, found: Mapping[str, float], sampled: float | None = None
) -> bool:
    """Raise unless each source `found` the log-likelihood at `values`. No result outlives that.

    The `sampled` one may be rougher. Where the plain likelihood cannot be computed, the others are
    still held to the compiled one, and the result is False.
    """
    expected = likelihood.recalled_reference(values)
    independent = not math.isnan(expected)
    if not independent:
        expected = likelihood(values)[0]
    sources = [(source, loglik, 0.0) for source, loglik in found.items()]
    if sampled is not None:
        sources.append(("The sampled log-likelihood", sampled, likelihood.sampling_error))
    tolerance = likelihood.tolerance(values)
    for source, loglik, slack in sources:
        if not math.isclose(loglik, expected, rel_tol=1e-7, abs_tol=tolerance + slack):
            named = likelihood.parameters.named(values).as_dict()
            where = ", ".join(f"{name} = {value:.10g}" for name, value in named.items())
            raise RuntimeError(
                f"The independent likelihood check failed, so no result is given. {source} is "
                f"{loglik:.10g} at {where}, but the plain formula gives {expected:.10g}. This is a "
                "fault in the model's code, not in your data: please report it."
            )
    return independent
