"""The form that every model's predictions take."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesplank._types import Floats


def band(draws: Floats, level: float) -> Floats:
    """The lower limit, median and upper limit along the first axis."""
    return np.quantile(draws, [(1 - level) / 2, 0.5, (1 + level) / 2], axis=0)


def dataset(
    draws: Mapping[str, Floats], bands: Mapping[str, Floats], level: float, units: Mapping[str, str]
) -> xr.Dataset:
    """Variables over draw and row, and each band as name_lower, name_median and name_upper."""
    size, rows = next(iter(draws.values())).shape
    result = xr.Dataset(
        {name: (("draw", "row"), values) for name, values in draws.items()},
        coords={"draw": np.arange(size), "row": np.arange(rows)},
        attrs={"level": level, **units},
    )
    for name, ends in bands.items():
        for end, values in zip(("lower", "median", "upper"), ends, strict=True):
            result[f"{name}_{end}"] = "row", values
    return result
