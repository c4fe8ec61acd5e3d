"""ArviZ's groups for any PyMC model."""

import contextlib
import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank._pymc import stack

# isort: split
import pymc as pm
import pytensor
from pymc.backends.arviz import find_observations

SAMPLES = ("chain", "draw")


@contextlib.contextmanager
def interpreting() -> Iterator[None]:
    """Within this, PyMC compiles nothing and logs nothing, which suits a few thousand calls."""
    logger = logging.getLogger("pymc")
    flags = pytensor.config.change_flags(mode="FAST_COMPILE", cxx="")
    with stack.BUSY, flags, np.errstate(all="ignore"):
        level = logger.level
        logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            logger.setLevel(level)


def dimensions(graph: Any, name: str, shape: Sequence[int]) -> dict[str, np.ndarray]:
    """The name and labels of each dimension of an array that belongs to a variable."""
    named, found = graph.named_vars_to_dims.get(name, ()), {}
    for i, size in enumerate(shape):
        dim = named[i] if i < len(named) and named[i] not in found else None
        labels = graph.coords.get(dim)
        if labels is not None and len(labels) != size:
            dim = labels = None
        values = np.arange(size) if labels is None else pd.Index(labels).to_flat_index().to_numpy()
        found[dim or f"{name}_dim_{i}"] = (
            np.array(list(map(str, values))) if values.dtype == object else values
        )
    return found


def dataset(graph: Any, arrays: Mapping[str, Any], sampled: bool = True) -> xr.Dataset:
    """Labelled as in the model. Arrays that are `sampled` begin with the chain and the draw."""
    found, lead = {}, SAMPLES if sampled else ()
    for name, values in arrays.items():
        shape = np.shape(values)
        coords = {dim: np.arange(size) for dim, size in zip(lead, shape, strict=False)}
        coords |= dimensions(graph, name, shape[len(lead) :])
        found[name] = xr.DataArray(np.asarray(values), coords, list(coords))
    return xr.Dataset(found)


def observed_data(graph: Any) -> xr.Dataset:
    return dataset(graph, find_observations(graph), sampled=False)


def constant_data(graph: Any) -> xr.Dataset:
    found = {
        each.name: each.get_value() if hasattr(each, "get_value") else each.data
        for each in graph.data_vars
        if each.name not in graph.coords
    }
    return dataset(graph, found, sampled=False)


def _free(graph: Any, posterior: xr.Dataset) -> Any:
    return stack.pack({"posterior": posterior[[each.name for each in graph.free_RVs]]})


def predictive(graph: Any, posterior: xr.Dataset, rng: np.random.Generator) -> dict[str, Any]:
    """New values of the observed variables, for each draw."""
    options = {"model": graph, "random_seed": rng, "progressbar": False}
    found = pm.sample_posterior_predictive(_free(graph, posterior), **options)
    drawn = stack.unpack(found)["posterior_predictive"]
    return {each.name: drawn[each.name].to_numpy() for each in graph.observed_RVs}


def log_prior(graph: Any, posterior: xr.Dataset, without: Sequence[str]) -> xr.Dataset:
    names = [each.name for each in graph.free_RVs if each.name not in without]
    options = {"model": graph, "extend_inferencedata": False, "progressbar": False}
    found = pm.stats.compute_log_prior(_free(graph, posterior), var_names=names, **options)
    return dataset(graph, {name: found[name].to_numpy() for name in names})
