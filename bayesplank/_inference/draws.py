"""Posterior draws as ArviZ's labelled groups, and back as a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesplank import _parallel as parallel
from bayesplank._errors import DataError
from bayesplank._inference.parameters import by_variable
from bayesplank._types import Floats

if TYPE_CHECKING:
    from bayesplank._inference.model import Model

_MOST_VALUES = 5e8


def check_size(draws: int, rows: int) -> None:
    if draws * rows > _MOST_VALUES:
        raise DataError(
            f"{draws} draws for each of {rows} rows are over {_MOST_VALUES:.0e} values. Use fewer "
            "draws or rows; model.mle() has no such limit."
        )


def groups(model: Model, free: Floats, statistics: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups for draws shaped (chain, draw, free parameter)."""
    values = model._surface.complete(free)
    samples = {"chain": np.arange(free.shape[0]), "draw": np.arange(free.shape[1])}
    posterior = xr.Dataset(coords=samples, attrs=model._units())
    for variable, positions in by_variable(model._parameters).items():
        elements = [model._parameters[i] for i in positions]
        if all(element.fixed is not None for element in elements):
            continue
        if (dim := elements[0].dim) is None:
            posterior[variable] = ("chain", "draw"), values[..., positions[0]]
        else:
            posterior.coords[dim] = [element.coord for element in elements]
            posterior[variable] = ("chain", "draw", dim), values[..., positions]
    positions_of = by_variable(model._parameters)
    for quantity in model._derived:
        if known := [name for name in quantity.inputs if name in posterior]:
            derived = quantity(*(values[..., positions_of[name]] for name in quantity.inputs))
            like = posterior[known[0]]
            posterior[quantity.variable] = like.dims, derived.reshape(like.shape)
    observed = {name: ("row", column) for name, column in model._observed().items()}
    return {
        "posterior": posterior,
        "sample_stats": statistics.assign_coords(samples),
        "observed_data": xr.Dataset(observed, coords={"row": model._rows}),
    }


def matrix(model: Model, posterior: xr.Dataset) -> Floats:
    """Every parameter's value in every draw, chain after chain."""
    free = [
        (posterior[p.variable].sel({p.dim: p.coord}) if p.dim else posterior[p.variable])
        .transpose("chain", "draw")
        .to_numpy()
        .ravel()
        for p in model._free
    ]
    return model._surface.complete(np.column_stack(free))


def log_likelihood(model: Model, posterior: xr.Dataset) -> xr.Dataset:
    values = matrix(model, posterior)
    terms = np.empty((len(values), len(model._rows)))

    def fill(i: int) -> None:
        terms[i] = model._pointwise(values[i])

    rows = range(len(values))
    list(parallel.in_order(fill, rows, None) if model._costly else map(fill, rows))
    shaped = terms.reshape(posterior.sizes["chain"], posterior.sizes["draw"], -1)
    coords = {"chain": posterior["chain"], "draw": posterior["draw"], "row": model._rows}
    return xr.Dataset({"observed": (("chain", "draw", "row"), shaped)}, coords=coords)
