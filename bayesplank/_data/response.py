"""What is known of each sample, whatever form it was recorded in."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesplank._types import Booleans, Floats


class Response(ABC):
    """The samples of one quantity. Every array has an entry for each row of the table."""

    name: str

    @property
    def columns(self) -> Sequence[str]:
        """Those of the table that hold the samples."""
        return [self.name]

    @property
    def sampled(self) -> Booleans:
        return ~np.isnan(self.observed)

    @property
    @abstractmethod
    def observed(self) -> Floats:
        """One number for each sample, as ArviZ shows it. NaN where none was taken."""

    @property
    @abstractmethod
    def rough(self) -> Floats:
        """A plausible value for each sample, from which to work out priors and starts."""

    @property
    def positive(self) -> Floats:
        """The same, with half the least of the others in place of zero or less."""
        return np.where(self.rough <= 0, np.min(self.rough[self.rough > 0]) / 2, self.rough)

    @abstractmethod
    def bounds(self, discrete: bool) -> tuple[Floats, Floats]:
        """Inclusive bounds on each sample. They are equal where it is known exactly."""

    @abstractmethod
    def write(self, samples: Floats) -> dict[str, Floats]:
        """The columns that would have been written for these samples."""

    def as_recorded(self, samples: Floats) -> tuple[Floats, Floats]:
        """One number for each recorded sample, and for each of these, with the same censoring."""
        return self.observed, next(iter(self.write(samples).values()))


# In the functions below, `xp` is NumPy or ``pytensor.tensor``.


def censored_bounds(values: Any, limits: Any, discrete: bool, xp: Any = np) -> tuple[Any, Any]:
    below = values < limits
    lower, upper = (0.0, xp.ceil(limits) - 1) if discrete else (-np.inf, limits)
    return xp.where(below, lower, values), xp.where(below, upper, values)


def as_censored(values: Any, limits: Any, xp: Any = np) -> Any:
    """A value below its limit is written as zero, or as less if that is not below the limit."""
    return xp.where(values < limits, xp.where(limits > 0, 0.0, 2 * limits - 1), values)


def count_bounds(lower: Any, upper: Any, discrete: bool, xp: Any = np) -> tuple[Any, Any]:
    """Under a continuous family, a count is the sample rounded, and zero if that is negative."""
    if discrete:
        return lower, upper
    return xp.where(lower < 0.5, -np.inf, lower - 0.5), upper + 0.5


def interval_bounds(lower: Any, upper: Any, discrete: bool, xp: Any = np) -> tuple[Any, Any]:
    """Under a continuous family, an interval from zero has no lower bound."""
    return (lower if discrete else xp.where((lower <= 0) & (upper > 0), -np.inf, lower)), upper


def as_lower_bounds(counts: Any, lower: Floats, upper: Floats) -> Floats:
    """Each count as the lower bound of its class, for classes known only from the records.

    A count within its own row's bounds takes those. Any other takes the finest class that no
    recorded bound cuts through.
    """
    if np.array_equal(lower, upper, equal_nan=True):
        return counts
    starts = np.unique(np.r_[0, np.ravel(lower), np.ravel(upper) + 1])
    finest = starts[np.searchsorted(starts, counts, side="right") - 1]
    return np.where((lower <= counts) & (counts <= upper), lower, finest)


def as_counts(values: Any, xp: Any = np) -> Any:
    return xp.maximum(xp.floor(values + 0.5), 0)
