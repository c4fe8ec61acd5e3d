"""The result of a backtest."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from bayesplank._errors import DataError, choices
from bayesplank._text import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORECASTERS = ("model", "climatology", "persistence")


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Summarised):
    """Forecasts of a record's later samples from its past alone, as ``model.backtest()`` returns.

    Attributes
    ----------
    forecasts
        A row for each ``forecaster`` and sample: its ``column``, ``population``, ``time``, the
        ``origin`` up to which the past was known, the ``observed`` value, the forecast's ``lower``,
        ``median`` and ``upper``, and its ``coverage``, ``crps`` and ``log_score``.
    level
        That of the bands.
    warnings
        Sentences on any forecasts that could not be made.
    """

    forecasts: pd.DataFrame
    level: float
    warnings: tuple[str, ...]
    _title: str
    _notes: tuple[str, ...]

    def summary(self, column: str | None = None) -> pd.DataFrame:
        """The mean scores of the model, of seasonal climatology, and of persistence.

        ``coverage`` is the share of samples within the band, which should be near `level`. ``crps``
        is the continuous ranked probability score, in the samples' unit: lower is better.
        ``log_score`` is the log predictive density or probability: higher is better.

        Parameters
        ----------
        column
            One of several observed columns. If they are taken together, each one's ``crps`` is
            relative to its samples' mean size.
        """
        table, names = self.forecasts, list(self.forecasts["column"].unique())
        if column is not None:
            if column not in names:
                raise DataError(f"{column!r} was not forecast. {choices(column, names)}")
            table = table[table["column"] == column]
        elif len(names) > 1:
            sizes = table["observed"].abs().groupby(table["column"]).transform("mean")
            table = table.assign(crps=table["crps"] / sizes)
        means = table.groupby("forecaster")[["coverage", "crps", "log_score"]].mean()
        return means.loc[list(FORECASTERS)]

    def plot(self) -> Figure:
        """The model's forecasts among the samples, and its running log score over each baseline."""
        from bayesplank._display import backtest

        return backtest.draw(self, self._title)

    def _summary(self) -> Summary:
        sections = {
            f"Mean scores, with {100 * self.level:g}% bands": self.summary(),
            "Warnings": self.warnings,
            "Forecasts": self._notes,
        }
        return Summary(self._title, sections)
