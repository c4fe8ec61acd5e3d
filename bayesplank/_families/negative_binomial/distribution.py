"""The binned negative binomial as a likelihood inside any PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesplank._errors import DataError
from bayesplank._families import distributions
from bayesplank._families.negative_binomial.binned import checked_bounds
from bayesplank._families.negative_binomial.family import NegativeBinomial
from bayesplank._families.zero_inflation import ZeroInflated

# isort: split
import pytensor.tensor as pt
from pytensor.graph import Variable


def BinnedNegativeBinomial(
    name: str,
    *,
    mu: Any,
    gamma: Any,
    lower: Any,
    upper: Any,
    zero_probability: Any = None,
    dims: str | Sequence[str] | None = None,
) -> Any:
    """Add counts known only to lie in [lower, upper] to the current PyMC model.

    The variable is observed already, so it takes no ``observed=``. Its pointwise log-likelihood
    is the log-probability of each class. Its predictive draws are whole counts, which
    ``scale.classify`` turns into classes; ArviZ's ``observed_data`` holds the lower bounds.
    It runs under nutpie and PyMC's own samplers, but not under JAX.

    Parameters
    ----------
    name
        The variable's name.
    mu, gamma
        The mean and the overdispersion (variance mu + gamma mu²), shared or one for each row.
    lower, upper
        Inclusive bounds, as arrays or ``pm.Data``. `upper` may be infinite.
    zero_probability
        The chance of an extra zero, for a zero-inflated model.
    dims
        The names of the rows' dimensions.

    Examples
    --------
    >>> import pymc as pm
    >>> with pm.Model() as model:
    ...     mu = pm.LogNormal("mu", 1, 1)
    ...     y = BinnedNegativeBinomial("y", mu=mu, gamma=0.5, lower=[0, 4], upper=[3, np.inf])
    >>> model.observed_RVs
    [y]
    """
    bounds = [lower, upper]
    checked = checked_bounds(*map(_current, bounds))
    low, high = (
        given if isinstance(given, Variable) else np.array(values)
        for given, values in zip(bounds, checked, strict=True)
    )
    inputs = [mu, gamma, low, high] + ([] if zero_probability is None else [zero_probability])
    tensors = [pt.as_tensor(x if isinstance(x, Variable) else np.array(x, float)) for x in inputs]
    for label, tensor in zip(
        ("mu", "gamma", "lower", "upper", "zero_probability"), tensors, strict=False
    ):
        _require_shape(label, tensor.type.shape, checked[0].shape)
    family = NegativeBinomial() if zero_probability is None else ZeroInflated(NegativeBinomial())
    return distributions.in_classes(name, family, [*tensors[:2], *tensors[4:]], low, high, dims)


def _current(bound: Any) -> Any:
    if not isinstance(bound, Variable):
        return bound
    if bound.owner:
        raise DataError("lower and upper are data: give arrays or pm.Data, not expressions.")
    return bound.get_value() if hasattr(bound, "get_value") else bound.data


def _require_shape(name: str, shape: tuple[int | None, ...], rows: tuple[int, ...]) -> None:
    """Broadcasting beyond the rows would count each sample several times."""
    sizes = zip(reversed(shape), reversed(rows), strict=False)
    if len(shape) > len(rows) or any(size not in (None, 1, wanted) for size, wanted in sizes):
        raise DataError(
            f"{name} has shape {shape}, but the bounds have {rows}. Give one value, or one for "
            "each row, indexing a group effect as in effect[group]."
        )
