"""A model's posterior as a density of the sampler's coordinates z.

It is near a round normal whatever the units and correlations of the parameters, so a jitter around
z = 0 scatters the chains around the mode.
"""

import math
from collections.abc import Sequence

import numpy as np
import xarray as xr

from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mcmc import nuts, posterior, prior_kernel
from bayesplank._inference.mcmc.densities import Density, prior_rows
from bayesplank._inference.mcmc.settings import Settings
from bayesplank._inference.mcmc.whitening import REACH, Whitening
from bayesplank._types import Floats

_PROBES = 200


class Target:
    """The fast route. Calling it gives the log-density of z and its gradient, with no Python.

    The likelihood must have a kernel, and every prior must be compiled.
    """

    def __init__(self, likelihood: Likelihood, priors: Sequence[Density], whitening: Whitening):
        self._objective = objective = likelihood.objective
        self.size, self.natural = len(objective.free), whitening.natural
        self._near = near = objective.complete(whitening.natural(whitening.centre))
        kernel, funnel = likelihood.for_sampling(near)
        assert kernel
        kernel(near)  # which raises unless the gradient has the length that compiled code trusts
        self._kernel, places = kernel, np.argsort(kernel.order)
        self._places = places[objective.free]
        self._priors = prior_rows(priors, places[objective.free])
        # What the kernel leaves out of PyMC's priors.
        full = sum(d.logp(near[[i]])[0] for i, d in zip(objective.free, priors, strict=True))
        self._constant = full - prior_kernel.total(self._priors, near[kernel.order], 0 * near)

        supports = dict(zip(objective.free, whitening.supports, strict=True))
        wide = supports.get(funnel.level) if funnel else None
        self._funnel = funnel if wide and (wide.lower, wide.upper) == (0, math.inf) else None
        self._widening = self._funnel.pack(places, near) if self._funnel else np.empty(0)
        self._use(whitening)

    def _use(self, whitening: Whitening) -> None:
        self._whitening = whitening
        self._map = whitening.pack(self._places, self._near[self._kernel.order])
        vectors = self._map, self._widening, self._priors, self._kernel.data
        self.plan = posterior.plan(self._kernel.function, *vectors)

    def __call__(self, z: Floats) -> tuple[float, Floats]:
        return posterior.density(np.array(z, dtype=float), self.plan)

    def run(self, settings: Settings, target_accept: float, seed: int) -> tuple[Floats, xr.Dataset]:
        """The draws of x, shaped (chain, draw, parameter), and the sampler's statistics."""
        z, statistics = nuts.run(self, settings, target_accept, seed)
        x, statistics["lp"][:] = self._unpack(z, statistics["lp"].to_numpy())
        return x, statistics

    def is_round(self, rng: np.random.Generator) -> bool:
        """Whether draws from the normal approximation hardly ever fall off a ridge."""
        points, top = rng.normal(size=(_PROBES, self.size)), self(np.zeros(self.size))[0]
        falls = [top - z @ z / 2 - self(z / REACH)[0] for z in points]
        return bool(np.quantile(np.nan_to_num(falls, nan=np.inf), 0.97) < 4)

    def learn(self, x: Floats) -> None:
        """Change to the coordinates that make these draws roundest."""
        self._use(self._whitening.learnt(x))

    def _unpack(self, z: Floats, logps: Floats) -> tuple[Floats, Floats]:
        """Draws on the priors' unconstrained scales x, and their log-densities as those of x."""
        x, jacobian = self._whitening.x(z)
        if funnel := self._funnel:
            k = self._objective.free.index(funnel.level)
            values = self._objective.complete(self._whitening.natural(x))
            factor = funnel.spread(values) / funnel.spread(self._near)
            centre = self._whitening.supports[k].unconstrained(self._near[funnel.level])
            x[..., k], jacobian = centre + factor * (x[..., k] - centre), jacobian + np.log(factor)
        return x, logps - jacobian + self._constant
