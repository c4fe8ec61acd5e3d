"""The binned negative binomial as a likelihood inside any PyMC model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesplank._errors import DataError
from bayesplank._inference import kernel_op, stack
from bayesplank._kernels import binned_rows, linking
from bayesplank._models.binned_counts import checked_bounds
from bayesplank._models.binned_likelihood import BinnedLikelihood
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op, Variable
from pytensor.link.numba.dispatch import basic as numba_backend


class _BinTerms(Op, stack.PullbackOp):
    """`bin_terms` in a PyTensor graph: four vectors in; log P and its two slopes out."""

    __props__ = ()
    gufunc_signature = "(n),(n),(n),(n)->(n),(n),(n)"

    def make_node(self, *inputs: Any) -> Apply:
        vectors = [pt.as_tensor(vector).astype("float64") for vector in inputs]
        return Apply(self, vectors, [vectors[2].type() for _ in range(3)])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        terms = binned_rows.bin_terms(*(np.array(vector) for vector in inputs))
        for output, term in zip(outputs, terms, strict=True):
            output[0] = term

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [arguments[-1][2]] * 3  # the input shapes come last on both stacks

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[False] * 3, [False] * 3, [True] * 3, [True] * 3]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list:
        bounds = [DisconnectedType()(), DisconnectedType()()]
        if not all(isinstance(other.type, DisconnectedType) for other in cotangents[1:]):
            reason = "BinnedNegativeBinomial has no second derivatives."
            return [*bounds, *(grad_not_implemented(self, i, inputs[i], reason) for i in (2, 3))]
        gamma = pt.maximum(inputs[3], 1e-100)
        return [*bounds, cotangents[0] * outputs[1], cotangents[0] * outputs[2] / gamma]


@numba_backend.register_funcify_default_op_cache_key(_BinTerms)
def _compile_for_numba(op: _BinTerms, **options: Any) -> tuple[Any, int]:
    bin_terms = linking.by_name(binned_rows.bin_terms, 4)

    @numba_backend.numba_njit
    def binned_terms(lower: Floats, upper: Floats, log_mu: Floats, gamma: Floats) -> tuple:
        # Copies have one type whatever the inputs' layout, so the kernel is compiled only once.
        terms = bin_terms((lower.copy(), upper.copy(), log_mu.copy(), gamma.copy()))
        return terms[0], terms[1], terms[2]

    return binned_terms, kernel_op.cache_key(binned_rows.__name__, _compile_for_numba)


kernel_op.refuse_jax(_BinTerms, "BinnedNegativeBinomial")


def _logp(value: Any, mu: Any, gamma: Any, lower: Any, upper: Any, zeros: Any = None) -> Any:
    """The probability of the row's class, for any count inside it."""
    value, log_mu, spread, low, high = pt.broadcast_arrays(value, pt.log(mu), gamma, lower, upper)
    logp = _BinTerms()(low.ravel(), high.ravel(), log_mu.ravel(), spread.ravel())[0]
    logp = logp.reshape(log_mu.shape, ndim=log_mu.ndim)
    if zeros is not None:
        logp = pt.log1p(-zeros) + logp
        logp = pt.switch(pt.eq(low, 0), pt.logaddexp(pt.log(zeros), logp), logp)
        logp = check_parameters(logp, zeros >= 0, zeros <= 1, msg="0 <= zero_probability <= 1")
    logp = pt.switch((value >= low) & (value <= high), logp, -np.inf)
    return check_parameters(logp, mu >= 0, gamma >= 0, msg="mu >= 0, gamma >= 0")


def _counts(mu: Any, gamma: Any, lower: Any, upper: Any, *rest: Any) -> Any:
    *zeros, size = rest
    spread = pt.maximum(gamma, 1e-30)
    rate = mu * pm.Gamma.dist(alpha=1 / spread, beta=1 / spread, size=size)
    if zeros:
        rate = rate * pm.Bernoulli.dist(1 - zeros[0], size=size)
    return pm.Poisson.dist(pt.minimum(rate, 1e18), size=size)  # the most that int64 draws allow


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
    return pm.CustomDist(
        name,
        *tensors,
        dist=_counts,
        logp=_logp,
        observed=low,
        dims=dims,
        class_name="BinnedNegativeBinomial",
    )


def add_growth(variables: Mapping[str, Any], data: BinnedLikelihood, k: int) -> None:
    """Add the samples of a `BinnedGrowth` with `k` drivers and no process noise."""
    log_mean = pm.math.log(variables["mu0"]) + pm.Data("log_effort", data.log_effort, dims="row")
    if k:
        integral = pm.Data("integral", data.design[:, :k].T.copy(), dims=("driver", "row"))
        log_mean += sum(variables["beta"][i] * integral[i] for i in range(k))
    if "trend" in variables:
        log_mean += variables["trend"] * pm.Data("elapsed", data.design[:, k].copy(), dims="row")
    BinnedNegativeBinomial(
        "observed",
        mu=pm.math.exp(log_mean),
        gamma=variables["gamma"],
        lower=pm.Data("lower", data.lower, dims="row"),
        upper=pm.Data("upper", data.upper, dims="row"),
        zero_probability=variables.get("zero_probability"),
        dims="row",
    )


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
