"""A series under the stochastic logistic, as one observed PyMC variable."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesplank._inference import kernel_op
from bayesplank._models.logistic_likelihood import Series
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor.tensor as pt


def logistic_series(name: str, parameters: Sequence[Any], series: Series) -> Any:
    """Add the samples over "row" to the current model. Their log-density is one number."""
    size, zeros = len(parameters), pt.zeros(len(series.times))

    def logp(value: Any, values: Any, elapsed: Any) -> Any:
        logs = pt.log(value)
        means = zeros[series.index].inc(logs) / series.counts
        squares = zeros[series.index].inc((logs - means[series.index]) ** 2)
        gaps, counts, _, _, by_gap = series.data.reshape(5, -1)
        data = pt.concatenate([gaps, counts, means, squares, by_gap])
        return kernel_op.loglik(series.kernel(size), values, data) - (series.shares * logs).sum()

    def random(values: Floats, elapsed: Floats, rng: np.random.Generator, size: Any) -> Floats:
        rows = np.broadcast_to(values, (*(values.shape[:-1] if size is None else size), 4))
        return np.apply_along_axis(series.replicate, -1, rows, rng)

    return pm.CustomDist(
        name,
        pt.stack([*parameters, *[np.float64(0)] * (4 - size)]),
        series.elapsed,
        logp=logp,
        random=random,
        signature="(p),(n)->(n)",
        observed=series.samples,
        dims="row",
        class_name="StochasticLogistic",
    )
