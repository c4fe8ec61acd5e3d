"""The form that every model's predictions take."""

from collections.abc import Mapping

import numpy as np
import xarray as xr

from bayesplank._data.columns import whole_number
from bayesplank._errors import DataError, warn
from bayesplank._types import Floats

_USUAL, _FEWEST = 1000, 100  # draws
_ROOMY, _MOST = 25_000_000, 200_000_000  # draws × rows


def size(draws: int | None, rows: int, most: float) -> int:
    """How many draws to predict with, out of at `most`."""
    wanted = int(min(_USUAL if draws is None else whole_number("draws", draws, 1), most))
    chosen = min(wanted, max(_ROOMY // max(rows, 1), _FEWEST)) if draws is None else wanted
    if chosen * rows > _MOST:
        raise DataError(
            f"{chosen} draws for each of {rows} rows are over {_MOST:.0e} values. Use fewer draws, "
            "or predict a table of fewer rows."
        )
    if chosen < wanted:
        warn(
            [
                f"To save memory, {rows} rows are predicted with {chosen} draws, so the bands are "
                "rough. Ask for more with draws=, or predict a table of fewer rows."
            ]
        )
    return chosen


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
