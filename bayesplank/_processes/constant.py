"""An abundance with no dynamics, though it may differ between groups and with covariates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayesplank._families.gamma import density
from bayesplank._families.gamma.family import StationaryGamma
from bayesplank._inference.likelihood import Kernel
from bayesplank._predictors.predictor import Named, Predictor
from bayesplank._processes.design import Design
from bayesplank._processes.deterministic import Deterministic, Independent
from bayesplank._processes.log_linear import LogLinear
from bayesplank._processes.varying import Input
from bayesplank._types import Floats


@dataclass(frozen=True)
class Constant(Deterministic):
    """With effects, the level is worth predicting."""

    level: Predictor
    outputs: tuple[str, ...] = ()

    def states(self, values: Named, record: Any, xp: Any = np) -> dict[str, Any]:
        return {"level": self.level(values, record, xp)}

    def likelihood(self, design: Design) -> Independent:
        special = design.series[0].family == StationaryGamma() and not design.varies
        return (GammaStatistics if special else Regression)(self, design)


class Regression(LogLinear):
    def level(self) -> Input:
        return Input(self.process.level, self.order, level=True)


class GammaStatistics(Independent):
    """Gamma samples by their sufficient statistics, whose cost does not grow with their number."""

    @cached_property
    def kernel(self) -> Kernel:
        design, rows = self.design, []
        (lower, upper), index = design.bounds, design.record.groups.index[design.rows]
        for group in range(len(design.record.groups.names)):
            values = upper[(index == group) & (lower == upper)]
            ratios = values / values.mean()
            rows.append(
                [group, len(values), values.mean(), np.mean(ratios - 1 - np.log(ratios)), 0]
            )
            limits = np.unique(upper[(index == group) & (lower < upper)], return_counts=True)
            rows += [[group, count, limit, 0, 1] for limit, count in zip(*limits, strict=True)]
        order = self.parameters.positions([self.process.level.variable, "randomness"])
        return Kernel(density.from_statistics, np.ravel(rows), order)

    def tolerance(self, values: Floats) -> float:
        """SciPy's density loses digits in proportion to the shape."""
        return 1e-5 + 1e-13 * len(self.rows) / float(
            np.min(self.parameters.named(values)["randomness"])
        )
