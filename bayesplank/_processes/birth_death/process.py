"""Each individual gives birth at the rate birth × max(0, 1 − n/ceiling), and dies at death."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesplank._inference.mle.optimise import EXACT, NUMERICAL
from bayesplank._processes.birth_death import density, reference
from bayesplank._processes.birth_death.sampling import leap, logistic_events
from bayesplank._processes.design import Design
from bayesplank._processes.markov import Emission, Exact, Markov
from bayesplank._processes.populations import Populations
from bayesplank._processes.process import Joint
from bayesplank._types import Floats, Integers


@dataclass(frozen=True)
class BirthsAndDeaths(Markov):
    """Its `variables` are birth, death and any ceiling."""

    title, kernel, outputs, discrete = "BirthDeath", density.kernel, ("count",), True

    def advance(
        self, own: Floats, starts: Floats, gaps: Floats, rng: np.random.Generator
    ) -> Floats:
        """A population that grows too large to follow is infinite."""
        found, sizes = np.empty((len(own), len(gaps))), starts.copy()
        for j, gap in enumerate(gaps):
            if "ceiling" in self.variables:
                found[:, j] = sizes = logistic_events(sizes, own, float(gap), rng)
            else:
                found[:, j] = sizes = leap(sizes, own[:, 0], own[:, 1], gap, rng)
        return found

    def reference(self, own: Floats, gaps: Floats, emission: Emission) -> float:
        return reference.loglik(gaps[1:], emission.states, *own)

    def innovations(self, own: Floats, gaps: Floats, states: Floats) -> Floats:
        """Each step's departure from its mean in sds, on the root scale. NaN from under five.

        With a ceiling the mean is the logistic curve's, and the variance is that near the step's
        middle.
        """
        n, m, t = states[:-1], states[1:], gaps
        g, d, ceiling = (*own, np.inf)[:3]
        mean = n * np.exp((g - d) * t) / (1 + n * g / ceiling * t * special.exprel((g - d) * t))
        crowding = np.minimum((n + mean) / 2 / ceiling, 1)
        rate = g * (1 - 2 * crowding) - d
        variance = n * (g * (1 - crowding) + d) * t * np.exp(rate * t) * special.exprel(rate * t)
        with np.errstate(all="ignore"):
            shifted = mean + variance / (mean + 1) + 1  # which tames the skew of small counts
            scores = (
                2 * (np.sqrt(m + shifted - mean) - np.sqrt(shifted)) * np.sqrt(shifted / variance)
            )
        return np.where(np.isfinite(scores) & (n >= 5), scores, np.nan)

    def likelihood(self, design: Design) -> Joint:
        census = (_Censuses if design.varies else _Census)(self, design)
        census.precision = replace(NUMERICAL, stride=2.0) if "ceiling" in self.variables else EXACT
        return census


class _Census(Exact):
    before_start = "is before the first census"

    @property
    def rows(self) -> Integers:
        """In order of time, and without the first census, which is taken as given."""
        return self.design.rows[np.argsort(self.index)][1:]

    def tolerance(self, values: Floats) -> float:
        crowded = "ceiling" in self.process.variables
        return 1e-5 + 1e-4 * crowded + 1e-13 * float(self.rough_states.sum())


class _Censuses(Populations):
    before_start, costly, sampling_error = _Census.before_start, False, 0.0

    @property
    def counted(self) -> Integers:
        """Each population's first census is taken as given."""
        return self.order[self.gaps > 0]

    def tolerance(self, values: Floats) -> float:
        crowded = "ceiling" in self.process.variables
        return 1e-5 + 1e-4 * crowded + 1e-13 * float(self.design.bounds[0].sum())
