"""One run of a noisy system in plain NumPy, for the checks of the compiled filter."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesplank._equations.noise import Noise
from bayesplank._equations.parsed import Equations
from bayesplank._families.family import Family
from bayesplank._families.lognormal import Lognormal
from bayesplank._processes.equations.reference import Run
from bayesplank._types import Floats

ABSENT = -600.0  # the logarithm that stands for a population of none


class Sample(NamedTuple):
    """The level is `factor` times an `output`. That and `own` have an entry for each point."""

    time: float
    output: str
    logged: bool
    family: Family
    lower: float
    upper: float
    rough: float
    factor: Floats
    own: Sequence[Floats]

    @property
    def lognormal(self) -> bool:
        return self.family == Lognormal() and self.lower == self.upper

    def width(self) -> float:
        """Roughly that of its errors, in the logarithm if it is `logged`, at the first point."""
        own, level = [float(each[0]) for each in self.own], max(abs(self.rough), 1e-300)
        if self.family == Lognormal():
            return own[0]
        return self.family.width(level, *own) * (1 if self.logged else level / self.factor[0])


@dataclass(frozen=True)
class NoisyRun:
    """At several points in the parameters. Arrays have the states first, and then the points.

    `initial` is the median start, and `variances` are those of its coordinates.
    """

    equations: Equations
    noise: Noise
    run: Run
    parameters: Mapping[str, Floats]
    sds: Floats
    initial: Floats
    variances: Floats
    samples: Sequence[Sample]

    def states(self, z: Any) -> Any:
        return [
            size * each if size else np.exp(each)
            for each, size in zip(z, self.noise.sizes, strict=True)
        ]

    @np.errstate(divide="ignore", invalid="ignore")
    def coordinates(self, x: Any) -> Floats:
        pairs = zip(x, self.noise.sizes, strict=True)
        return np.array([x / size if size else np.log(x + np.exp(ABSENT)) for x, size in pairs])

    def known(self, t: Any) -> dict[str, Any]:
        """To go with coordinates that are shaped (state, point, copy)."""
        return {name: each[:, None] for name, each in self.parameters.items()} | self.run.known(t)

    def drift(self, z: Floats, known: Mapping[str, Any]) -> Floats:
        """The coordinates' rates, without the noise."""
        x, out = self.states(z), np.empty_like(z)
        for i, rate in enumerate(self.equations.derivatives(x, known)):
            out[i] = rate / (self.noise.sizes[i] or x[i])
        return out

    def seen(self, z: Floats, sample: Sample) -> Any:
        """What the sample measures, or its logarithm."""
        value = self.equations.complete(self.states(z), self.known(sample.time))[sample.output]
        return np.log(value + 0 * z[0]) if sample.logged else value + 0 * z[0]

    def event(self, z: Floats, time: float) -> Floats:
        """The coordinates just after this time."""
        if self.run.events is None:
            return z
        events = self.run.events.acting(self.run.start, np.array([s.time for s in self.samples]))
        for i in np.flatnonzero(events.times == time):
            changes = zip(self.states(z), events.factors[i], events.additions[i], strict=True)
            z = self.coordinates([x * factor + addition for x, factor, addition in changes])
        return z

    def by_time(self) -> dict[float, list[Sample]]:
        found: dict[float, list[Sample]] = {}
        for sample in self.samples:
            found.setdefault(sample.time, []).append(sample)
        return found
