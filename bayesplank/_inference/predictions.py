"""The form that every model's predictions take."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank._data.clock import unzoned
from bayesplank._data.columns import whole_number
from bayesplank._data.names import make_way
from bayesplank._errors import DataError, warn
from bayesplank._types import Floats

_USUAL, _FEWEST = 1000, 100  # draws
_ROOMY, _MOST = 25_000_000, 200_000_000  # draws × rows


def affordable(rows: int) -> int:
    """The draws that so many rows are predicted with by default."""
    return min(_USUAL, max(_ROOMY // max(rows, 1), _FEWEST))


def draw_count(draws: int | None, rows: int, most: float) -> int:
    """How many draws to predict with, out of at `most`."""
    wanted = int(min(_USUAL if draws is None else whole_number("draws", draws, 1), most))
    chosen = min(wanted, affordable(rows)) if draws is None else wanted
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


@dataclass(frozen=True)
class Request:
    """Predictions at a new `table`'s rows, or else at the model's.

    Those from the priors are not `given` the samples, which matters if there is a hidden state.
    """

    table: pd.DataFrame | None
    level: float
    rng: np.random.Generator
    given: bool = True

    def band(self, draws: Floats, method: Any = "linear") -> Floats:
        """The lower limit, median and upper limit along the first axis."""
        tails = [(1 - self.level) / 2, 0.5, (1 + self.level) / 2]
        return np.quantile(draws, tails, axis=0, method=method)

    def result(
        self,
        drawn: Mapping[str, Floats],
        bands: Mapping[str, Floats] | None = None,
        times: pd.Series | None = None,
    ) -> xr.Dataset:
        """Variables over draw and row, and each band as name_lower, name_median and name_upper.

        By default there is a band for every variable.
        """
        size, rows = next(iter(drawn.values())).shape
        result = xr.Dataset(
            {name: (("draw", "row"), values) for name, values in drawn.items()},
            coords={"draw": np.arange(size), "row": np.arange(rows)},
            attrs={"level": self.level},
        )
        for name, ends in (bands or {n: self.band(v) for n, v in drawn.items()}).items():
            for end, values in zip(("lower", "median", "upper"), ends, strict=True):
                result[make_way(f"{name}_{end}", drawn)] = "row", values
        if times is not None:
            result.coords["time"] = "row", unzoned(times).to_numpy()
        return result
