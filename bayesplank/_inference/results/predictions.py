"""What a prediction is asked for, and how many draws it may use."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data.columns import finite_number, whole_number
from bayesplank._errors import DataError, warn
from bayesplank._text import digits
from bayesplank._types import Floats

_USUAL, _FEWEST = 1000, 100  # draws
_ROOMY, _MOST = 25_000_000, 200_000_000  # draws × rows


def affordable(rows: int) -> int:
    """The draws that so many rows are predicted with by default."""
    return min(_USUAL, max(_ROOMY // max(rows, 1), _FEWEST))


def require_room(draws: int, rows: int) -> None:
    if draws * rows > _MOST:
        raise DataError(
            f"{draws} draws for each of {rows} rows are over {_MOST:.0e} values. Use fewer draws, "
            "or predict a table of fewer rows."
        )


def draw_count(draws: int | None, table: Any, fitted: pd.DataFrame, most: float) -> int:
    """How many draws to predict with, out of at `most`, at a new table or the fitted one."""
    rows = len(table if isinstance(table, pd.DataFrame) else fitted)
    wanted = int(min(_USUAL if draws is None else whole_number("draws", draws, 1), most))
    chosen = min(wanted, affordable(rows)) if draws is None else wanted
    require_room(chosen, rows)
    if chosen < wanted:
        warn(
            f"To save memory, {rows} rows are predicted with {chosen} draws, so the bands are "
            "rough. Ask for more with draws=, or predict a table of fewer rows."
        )
    return chosen


@dataclass(frozen=True)
class Request:
    """Predictions at a new `table`'s rows, or else at the model's.

    Those from the priors are not `given` the samples, which matters if there is a latent state.
    """

    table: pd.DataFrame | None
    level: float
    rng: np.random.Generator
    given: bool = True

    def band(self, draws: Floats, method: Any = "linear") -> Floats:
        """The lower limit, median and upper limit along the first axis."""
        tails = [(1 - self.level) / 2, 0.5, (1 + self.level) / 2]
        with np.errstate(invalid="ignore"):
            return np.quantile(draws, tails, axis=0, method=method)


def checked_level(level: float) -> float:
    if not 0 < finite_number("level", level) < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {digits(level)}.")
    return float(level)
