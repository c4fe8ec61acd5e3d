"""The check of a fast likelihood against the model's plain NumPy and SciPy one."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from bayesplank._types import Floats

if TYPE_CHECKING:
    from bayesplank._inference.model import Model


def check(
    model: Model, values: Floats, found: Mapping[str, float], sampled: float | None = None
) -> bool:
    """Raise unless each source `found` the log-likelihood at `values`. No result outlives that.

    The `sampled` one may be rougher. Where the plain likelihood cannot be computed, the others are
    still held to the compiled one, and the result is False.
    """
    expected = model._reference_loglik(values)
    independent = not math.isnan(expected)
    if not independent:
        expected = model._loglik_and_gradient(values)[0]
    sources = [(source, loglik, 0.0) for source, loglik in found.items()]
    if sampled is not None:
        sources.append(("The sampled log-likelihood", sampled, model._sampling_error))
    tolerance = model._tolerance(values)
    for source, loglik, slack in sources:
        if not math.isclose(loglik, expected, rel_tol=1e-7, abs_tol=tolerance + slack):
            _fail(model, values, source, loglik, expected)
    return independent


def _fail(model: Model, values: Floats, source: str, loglik: float, expected: float) -> None:
    pairs = zip(model._parameters, values, strict=True)
    where = ", ".join(f"{parameter.name} = {value:.10g}" for parameter, value in pairs)
    raise RuntimeError(
        f"The independent likelihood check failed, so no result is given. {source} is "
        f"{loglik:.10g} at {where}, but the plain formula gives {expected:.10g}. This is a fault "
        "in the model's code, not in your data: please report it."
    )
