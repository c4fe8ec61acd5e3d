"""A model's posterior as a density of the sampler's coordinates z.

It is near a round normal whatever the units and correlations of the parameters, so a jitter around
z = 0 scatters the chains around the mode.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesplank._inference.densities import Density
from bayesplank._inference.whitening import REACH, Whitening
from bayesplank._kernels import coordinates, linking, posterior
from bayesplank._kernels import priors as prior_kernel
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    from bayesplank._inference.model import Model

_NONE = np.empty(0)
_PROBES = 200


class JointPrior:
    """The joint prior of the values at some `places`, up to a constant."""

    def __init__(self, densities: Sequence[Density], places: Sequence[int]) -> None:
        pairs = list(zip(places, densities, strict=True))
        self.rows = np.array([(i, *d.compiled) for i, d in pairs if d.compiled], float).ravel()
        self.others = [(i, d) for i, d in pairs if not d.compiled]

    def __call__(self, values: Floats, gradient: Floats) -> float:
        """Its logarithm. The slopes are added to `gradient`."""
        height = prior_kernel.total(self.rows, values, gradient)
        for i, density in self.others:
            own, slope = density.with_slope(values[i])
            height, gradient[i] = height + own, gradient[i] + slope
        return height


class Target:
    """Calling it gives the log-density of z and its gradient.

    With a `plan`, `_kernels/posterior.py` does all of that with no Python. There is none for a
    model without a kernel, or for a prior of a rare family.
    """

    def __init__(self, model: Model, priors: Sequence[Density], whitening: Whitening) -> None:
        self._surface = surface = model._surface
        self.size, self.natural = len(surface.free), whitening.natural
        supports = dict(zip(surface.free, whitening.supports, strict=True))
        self._near = near = surface.complete(whitening.natural(whitening.centre))
        self._total = total = model._total(near)
        gap = len(near) + 1 if total is None or total.gap is None else total.gap
        places = [i + (i >= gap) for i in range(len(near))]
        self._places = [places[i] for i in surface.free]
        self._held = np.insert(near, gap, 0.0) if gap <= len(near) else near
        if total and len(total.kernel(self._held, total.data)[1]) != len(self._held):
            raise TypeError("A likelihood's kernel must give one slope for each value.")
        self._prior = JointPrior(priors, self._places)
        # What the kernels leave out of PyMC's priors, and of the likelihood.
        full = sum(d.logp(near[[i]])[0] for i, d in zip(surface.free, priors, strict=True))
        self._constant = full - self._prior(self._held, np.zeros(len(self._held)))
        self._constant += total.constant if total else 0.0

        funnel = model._funnel()
        wide = supports.get(funnel.level) if funnel else None
        self._funnel = funnel if wide and (wide.lower, wide.upper) == (0, math.inf) else None
        self._widening = self._funnel.pack(places, near) if self._funnel else _NONE
        self._use(whitening)

    def _use(self, whitening: Whitening) -> None:
        self._whitening, self._map = whitening, whitening.pack(self._places, self._held)
        self.plan: Integers | None = None
        if self._total and not self._prior.others:
            vectors = self._map, self._widening, self._prior.rows, self._total.data
            places = [(vector.ctypes.data, len(vector)) for vector in vectors]
            self.plan = np.r_[linking.address(self._total.kernel), np.ravel(places), 0]

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        z = np.array(z, dtype=float)
        if self.plan is not None:
            return posterior.density(z, self.plan)
        narrow, steps = coordinates.transform(z, self._map)
        both = coordinates.widen(narrow, self._widening, _NONE)
        with np.errstate(all="ignore"):
            if self._total:
                terms, gradient = self._total.kernel(both[:-1], self._total.data)
            else:
                terms, gradient = self._surface.function(both[:-1])
            wanted = np.append(gradient, 1.0)
            height = float(np.sum(terms) + self._prior(both, wanted) + both[-1])
        wanted = coordinates.widen(narrow, self._widening, wanted)
        return height, coordinates.pull_back(z, self._map, steps, wanted)

    def is_round(self, rng: np.random.Generator) -> bool:
        """Whether draws from the normal approximation hardly ever fall off a ridge."""
        points, top = rng.normal(size=(_PROBES, self.size)), self(np.zeros(self.size))[0]
        falls = [top - z @ z / 2 - self(z / REACH)[0] for z in points]
        return bool(np.quantile(np.nan_to_num(falls, nan=np.inf), 0.97) < 4)

    def learn(self, x: Floats) -> None:
        """Change to the coordinates that make these draws roundest."""
        self._use(self._whitening.learnt(x))

    def unpack(self, z: Floats, heights: Floats) -> tuple[Floats, Floats]:
        """Draws on the priors' unconstrained scales x, and their log-densities as those of x."""
        x, jacobian = self._whitening.x(z)
        if funnel := self._funnel:
            k = self._surface.free.index(funnel.level)
            values = self._surface.complete(self._whitening.natural(x))
            factor = funnel.spread(values) / funnel.spread(self._near)
            centre = self._whitening.supports[k].unconstrained(self._near[funnel.level])
            x[..., k], jacobian = centre + factor * (x[..., k] - centre), jacobian + np.log(factor)
        return x, heights - jacobian + self._constant
