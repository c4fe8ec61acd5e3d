"""A column of standing stocks, some of which may lie below a detection limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._errors import DataError
from bayesplank._text import plural
from bayesplank._types import Booleans, Floats

_LEAST_VARIATION = 1e-4  # in range over size; beyond any measurement of plankton


@dataclass(frozen=True)
class Stocks:
    """`values` is NaN for a row without a sample, and `limits` is zero where there is none."""

    name: str
    values: Floats
    limits: Floats

    @classmethod
    def read(
        cls, column: pd.Series, limit: pd.Series | float | None, remedy: str | None
    ) -> "Stocks":
        """`remedy` is what to do about zeros, or None if they are allowed."""
        columns.refuse(
            column,
            np.array(
                [isinstance(c, str) and c.strip().startswith("<") for c in column.astype(object)]
            ),
            "is not a number",
            "Write 0 for a sample below detection, and give a model its detection_limit=. "
            "Leaving it out would bias the fit upwards.",
        )
        for each in (column, limit):
            if isinstance(each, pd.Series) and pd.api.types.infer_dtype(each) == "boolean":
                raise DataError(
                    f"Column {each.name!r} holds True and False, not amounts. Write 0 for a sample "
                    "below detection, and give the limit itself as detection_limit=."
                )
        values = columns.measurements(column)
        if np.isnan(values).all():
            raise DataError(f"Column {column.name!r} is empty. Check the name, and the filter.")
        limits = np.zeros(len(values))
        if isinstance(limit, pd.Series):
            limits = np.nan_to_num(columns.measurements(limit))
            columns.refuse(limit, limits < 0, "is negative", "Leave it empty if there is no limit.")
        elif limit is not None:
            limits += columns.positive_number("detection_limit", limit)
        # Subtracting a blank can leave a reading just below zero, but not by more than the limit.
        columns.refuse(
            column,
            (values < 0) & (values <= -limits),
            "is negative, which no stock can be",
            "Use NaN if it is a code for a missing value, or 0 if it was below detection.",
        )
        zeros = (values == 0) & (limits == 0)
        if remedy is not None and zeros.any():
            raise DataError(
                f"Column {column.name!r} has {plural(zeros.sum(), 'zero')} among "
                f"{np.isfinite(values).sum()} samples, the first in row "
                f"{column.index[zeros.argmax()]}, and this model gives a zero no probability. "
                f"{remedy}"
            )
        extreme = (values > 1e100) | ((values > limits) & (values < 1e-100))
        columns.refuse(column, extreme, "is beyond 1e±100", "Correct it, or change the unit.")
        return cls(column.name, values, limits)

    @property
    def sampled(self) -> Booleans:
        return ~np.isnan(self.values)

    @property
    def censored(self) -> Booleans:
        return self.values < self.limits

    def require_variation(self, rows: Booleans, place: str = "") -> None:
        """Raise unless the samples in `rows` can show both a level and a spread."""
        detected = self.values[rows & self.sampled & ~self.censored]
        limits, where = self.limits[rows & self.censored], f"Column {self.name!r}{place}"
        if len(detected) == 0:
            raise DataError(
                f"{where}: every sample is below the detection limit, so nothing can be "
                "estimated. Check the limit's unit, or leave these samples out."
            )
        if len(detected) + len(limits) == 1:
            raise DataError(
                f"{where} has one sample, which shows no variation. Pool it with others, or leave "
                "it out."
            )
        if (
            np.ptp(np.r_[detected, limits[limits < detected.max()]])
            <= _LEAST_VARIATION * detected.max()
        ):
            raise DataError(
                f"{where} has no variation: every measured value is {detected[0]:.4g}, so the "
                "randomness cannot be estimated. Use unrounded values, or more samples."
            )

    def describe(self) -> list[str]:
        unused, censored = np.sum(~self.sampled), self.censored
        lines = [f"{plural(self.sampled.sum(), 'sample')}."]
        if unused:
            lines[0] += f" {plural(unused, 'more row')} without a value went unused."
        if self.limits.any():
            low, high = self.limits[self.limits > 0].min(), self.limits.max()
            limit = f"{low:g}" if low == high else f"{low:g} to {high:g}"
            lines.append(
                f"Below the detection limit ({limit}), and known only to be so: "
                f"{plural(censored.sum(), 'sample')}, with "
                f"{plural(np.sum(self.values == 0), 'zero')} and "
                f"{plural(np.sum(self.values < 0), 'negative reading')}."
            )
        return lines
