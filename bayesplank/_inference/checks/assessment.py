"""What a check is given, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle.optimise import Optimum
from bayesplank._predictors.parameters import Values
from bayesplank._types import Floats


@dataclass(frozen=True)
class Assessment:
    """What a model's own checks found at the optimum.

    `doubts` are warnings, and make the verdict "model doubtful" for the parameters named in
    `doubtful`; `findings` only inform. `tests` maps a name to a test's statistic and its
    p-value. Each of `modes` is a lesser maximum: its log-likelihood, then the free values.
    """

    doubts: tuple[str, ...] = ()
    doubtful: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)
    tests: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    modes: tuple[Sequence[float], ...] = ()

    def __add__(self, other: Assessment) -> Assessment:
        return Assessment(
            self.doubts + other.doubts,
            self.doubtful + other.doubtful,
            self.findings + other.findings,
            {**self.statistics, **other.statistics},
            {**self.tests, **other.tests},
            self.modes + other.modes,
        )


def finding(sentence: str, **statistics: float) -> Assessment:
    return Assessment(findings=(sentence,), statistics=statistics)


def caution(sentence: str) -> Assessment:
    """A warning that changes no verdict."""
    return Assessment((sentence,))


@dataclass(frozen=True)
class Fitted:
    """A likelihood at its maximum. `estimates` has the profile intervals, at this `level`."""

    likelihood: Likelihood
    optimum: Optimum
    estimates: pd.DataFrame
    level: float

    @property
    def values(self) -> Values:
        return self.likelihood.parameters.named(self.optimum.values)

    @cached_property
    def mode(self) -> Floats:
        """The values with the groups' most likely deviations."""
        return self.likelihood.completed(self.optimum.values)

    @cached_property
    def drawn(self) -> Floats:
        """The same with one draw of them. Residuals from the mode would be too small."""
        return self.likelihood.completed(self.optimum.values, np.random.default_rng(0))

    def free(self, name: str) -> bool:
        return name in self.estimates.index

    def reaches(self, name: str, side: str, end: float) -> bool:
        """Whether the "lower" or "upper" side of a free parameter's interval is at this end."""
        return self.free(name) and self.estimates.loc[name, side] == end

    def doubt(self, sentence: str) -> Assessment:
        """A warning that makes every parameter doubtful."""
        return Assessment((sentence,), tuple(self.estimates.index))
