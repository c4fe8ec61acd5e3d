"""A series under the stochastic logistic, as one observed PyMC variable."""

from collections.abc import Sequence
from typing import Any

from bayesplank._inference import kernel_op
from bayesplank._models.logistic_likelihood import Series

# isort: split
import pytensor.tensor as pt


def logistic_series(parameters: Sequence[Any], series: Series) -> None:
    """Add the samples over "row" to the current model. Their log-density is one number."""
    size, zeros = len(parameters), pt.zeros(len(series.times))

    def logp(value: Any, values: Any) -> Any:
        logs = pt.log(value)
        means = zeros[series.index].inc(logs) / series.counts
        squares = zeros[series.index].inc((logs - means[series.index]) ** 2)
        gaps, counts, _, _, by_gap = series.data.reshape(5, -1)
        data = pt.concatenate([gaps, counts, means, squares, by_gap])
        return kernel_op.loglik(series.kernel(size), values, data) - (series.shares * logs).sum()

    kernel_op.jointly_observed([*parameters, 0.0][:4], series.samples, logp, series.replicate)
