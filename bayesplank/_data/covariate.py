"""An outside series through time: a driver of growth, or the forcing of equations."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from bayesplank._types import Floats


@dataclass(frozen=True)
class Covariate:
    """It runs in straight lines between `values` at the sorted, distinct `times`, its knots.

    A constant has one knot, at infinity. `gaps` counts the empty cells that the lines bridge.
    One that is `held` keeps its value before the first knot and after the last.
    """

    name: str
    times: Floats
    values: Floats
    gaps: int = 0
    held: bool = False

    @property
    def constant(self) -> bool:
        return bool(self.times[0] == np.inf)

    def at(self, times: Floats) -> Floats:
        return np.interp(times, self.times, self.values)

    def integral(self, ends: Floats, baseline: float) -> Floats:
        """That of its excess over the baseline, from time 0 to each end."""
        times = np.unique(np.r_[0.0, ends, self.times])
        excess = self.at(times) - baseline
        total = np.r_[0.0, np.cumsum(np.diff(times) * (excess[1:] + excess[:-1]) / 2)]
        return total[np.searchsorted(times, ends)] - total[np.searchsorted(times, 0.0)]


def stops(covariates: Iterable[Covariate], start: float, times: Floats) -> Floats:
    """Rows of a time and each covariate's value: at `start`, at `times`, and at knots between."""
    covariates, end = list(covariates), times.max()
    knots = [each.times[(start < each.times) & (each.times < end)] for each in covariates]
    moments = np.unique(np.concatenate([[start], times, *knots]))
    return np.column_stack([moments, *(each.at(moments) for each in covariates)])
