"""Posterior draws as ArviZ's labelled groups, and back as a matrix."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import xarray as xr

from bayesplank._inference.parameters import by_variable
from bayesplank._types import Floats

if TYPE_CHECKING:
    from bayesplank._inference.model import Model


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
    return {
        "posterior": with_separate_elements(model, posterior),
        "sample_stats": statistics.assign_coords(samples),
        "observed_data": observed_data(model),
    }


def with_separate_elements(model: Model, posterior: xr.Dataset) -> xr.Dataset:
    """PyMC takes the prior of any free variable that the posterior lacks, so it must lack none."""
    from bayesplank._inference.pymc_graph import separate_elements

    names = separate_elements(model)
    return posterior.assign(
        {
            names[p.name]: posterior[p.variable].sel({p.dim: p.coord}, drop=True)
            for p in model._free
            if p.name in names
        }
    )


def observed_data(model: Model) -> xr.Dataset:
    """The rows' labels are coordinates, since ArviZ expects a prediction of every variable."""
    columns = {name: ("row", column) for name, column in model._observed().items()}
    observed = columns.pop("observed")
    return xr.Dataset({"observed": observed}, coords={"row": model._rows, **columns})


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
