"""What a check is given, and what it returns."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle.optimise import Optimum
from bayesplank._inference.origin import Origin
from bayesplank._inference.remedy import Change, Fix
from bayesplank._predictors.parameters import Values
from bayesplank._types import Floats

# The sizes of warnings that have no measure of their own, for putting the worst first.
UNMEASURED, SAMPLER_FAILED, OPTIMISER_FAILED = 10.0, 1e3, 1e4


@dataclass(frozen=True)
class Assessment:
    """What a model's own checks found at the optimum.

    `doubts` are warnings, and make the verdict "model doubtful" for the parameters named in
    `doubtful`; `findings` only inform. `tests` maps a name to a test's statistic and its
    p-value. Each of `modes` is a lesser maximum: its log-likelihood, then the free values.

    `sizes` say how grave each warning is, as a multiple of what is tolerated. `offers` hold each
    doubt with its fixes, best first, which in the end become the `changes` that a user sees.
    """

    doubts: tuple[str, ...] = ()
    doubtful: tuple[str, ...] = ()
    findings: tuple[str, ...] = ()
    statistics: Mapping[str, float] = field(default_factory=dict)
    tests: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    modes: tuple[Sequence[float], ...] = ()
    sizes: Mapping[str, float] = field(default_factory=dict)
    offers: tuple[tuple[str, tuple[Fix, ...]], ...] = ()
    changes: tuple[Change, ...] = ()

    def __post_init__(self) -> None:
        usual = dict.fromkeys(self.doubts, UNMEASURED if self.doubtful else 0.0)
        vars(self).update(sizes=usual | dict(self.sizes))

    def offering(self, *fixes: Fix) -> Assessment:
        """With these answers to its first doubt."""
        if not (fixes and self.doubts):
            return self
        return replace(self, offers=(*self.offers, (self.doubts[0], fixes)))

    def __add__(self, other: Assessment) -> Assessment:
        return Assessment(
            self.doubts + other.doubts,
            self.doubtful + other.doubtful,
            self.findings + other.findings,
            {**self.statistics, **other.statistics},
            {**self.tests, **other.tests},
            self.modes + other.modes,
            {**self.sizes, **other.sizes},
            self.offers + other.offers,
            self.changes + other.changes,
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
    origin: Origin | None = None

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

    @cached_property
    def influence(self) -> pd.DataFrame:
        """How far each sample pulls each estimate, in standard errors.

        That is its score times the covariance. A parameter on its boundary has no column. If the
        information is singular, the scores' own products stand in for it.
        """
        objective, best = self.likelihood.objective, self.optimum.values
        scores, names = [], []
        for position in objective.free:
            limits, own = objective.parameters[position].range, best[position]
            if limits.lower < own < limits.upper:
                error = self.estimates["se"].get(objective.parameters[position].name, np.nan)
                step = np.fmin(
                    0.01 * error, 0.01 * abs(limits.derivative(limits.unconstrained(own)))
                )
                move = step * (np.arange(len(best)) == position)
                ahead, behind = map(self.likelihood.pointwise, (best + move, best - move))
                scores.append(np.nan_to_num((ahead - behind) / (2 * step), posinf=0, neginf=0))
                names.append(objective.parameters[position].name)
        if not names:
            return pd.DataFrame(index=range(len(self.likelihood.pointwise(best))))
        matrix, inside = np.array(scores), self.likelihood.parameters.positions(names)
        covariance = objective.covariance(self.optimum)[np.ix_(inside, inside)]
        if np.isnan(covariance).any():
            sizes = np.linalg.norm(matrix, axis=1) + 1e-300
            matrix = matrix / sizes[:, None]
            covariance = np.linalg.inv(matrix @ matrix.T + 1e-6 * np.eye(len(names)))
        return pd.DataFrame((covariance @ matrix).T / np.sqrt(np.diag(covariance)), columns=names)

    def free(self, name: str) -> bool:
        return name in self.estimates.index

    def reaches(self, name: str, side: str, end: float) -> bool:
        """Whether the "lower" or "upper" side of a free parameter's interval is at this end."""
        return self.free(name) and self.estimates.loc[name, side] == end

    def doubt(self, sentence: str) -> Assessment:
        """A warning that makes every parameter doubtful."""
        return Assessment((sentence,), tuple(self.estimates.index))
