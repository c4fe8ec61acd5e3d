"""The compiled likelihood of binned counts with process noise, and draws of the hidden state."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesplank import _parallel as parallel
from bayesplank._data.drivers import Driver
from bayesplank._kernels import hidden_growth as kernel
from bayesplank._models.binned_likelihood import BinnedLikelihood
from bayesplank._types import Floats, Integers

# The filter's tolerance, the depth to which it follows small weights, and whether it is bold.
Setting = tuple[float, float, bool]
BOLD, ROUGH = (2e-3, 60.0, True), (2e-3, 60.0, False)
FINE, DEEP = (1e-6, 80.0, False), (1e-7, 300.0, False)


@dataclass(frozen=True)
class HiddenLikelihood:
    """Its argument is that of `counts`, followed by kappa, mu_eq and process_sd.

    `times` are the samples', from the earliest row. `typical` is an abundance like theirs.
    """

    counts: BinnedLikelihood
    times: Floats
    drivers: Sequence[Driver]
    trend: bool
    typical: float

    def with_drivers(self, drivers: Sequence[Driver], times: Floats) -> "HiddenLikelihood":
        return replace(self, drivers=drivers)

    def only(self, rows: Integers) -> "HiddenLikelihood":
        return replace(self, counts=self.counts.only(rows), times=self.times[rows])

    @cached_property
    def order(self) -> Integers:
        return np.argsort(self.times, kind="stable")

    def forcing(self, drivers: Sequence[Driver], times: Floats) -> tuple[Floats, Floats]:
        """Knots from time 0 that include `times`, and what each rate multiplies at them."""
        knots = np.unique(np.concatenate([[0.0], times, *(driver.times for driver in drivers)]))
        knots = knots[(knots >= 0) & (knots <= times.max())]
        parts = [np.interp(knots, d.times, d.values) - d.baseline for d in drivers]
        parts += [np.ones(len(knots))] * self.trend
        return knots, np.reshape(parts, (len(parts), len(knots))).T

    @cached_property
    def _packed(self) -> dict[Setting, Floats]:
        return {}

    def data(self, precision: Setting) -> Floats:
        if precision not in self._packed:
            counts, order = self.counts, self.order
            knots, forcing = self.forcing(self.drivers, self.times)
            bounds = np.column_stack([counts.lower, counts.upper])[order]
            at, level = np.searchsorted(knots, self.times[order]), np.log(self.typical)
            packed = kernel.pack(knots, forcing, at, bounds, counts.log_effort[order], level)
            packed[[kernel.TOLERANCE, kernel.DEEPEST, kernel.BOLD]] = precision
            self._packed[precision] = packed
        return self._packed[precision]

    @property
    def size(self) -> int:
        """How many values the kernel takes: a zero probability is always among them."""
        return len(self.drivers) + self.trend + 6

    def full(self, values: Floats) -> Floats:
        if values.shape[-1] == self.size:
            return np.ascontiguousarray(values)
        return np.concatenate([values[..., :-3], 0 * values[..., -1:], values[..., -3:]], axis=-1)

    def __call__(self, values: Floats) -> tuple[float, Floats]:
        terms, gradient = kernel.evaluate(self.full(values), self.data(FINE))
        if len(values) < self.size:
            gradient = np.concatenate([gradient[:-4], gradient[-3:]])
        return float(terms.sum()), gradient

    def pointwise(self, values: Floats, precision: Setting = FINE) -> Floats:
        """Each sample's log-probability given those before it."""
        terms = np.empty(len(self.times))
        terms[self.order] = kernel.evaluate(self.full(values), self.data(precision))[0]
        return terms

    def resolves(self, values: Floats, precision: Setting = FINE, error: float = 1e-3) -> bool:
        data = self.data(precision).copy()
        data[kernel.REPORT] = 1
        terms, report = kernel.evaluate(self.full(values), data)
        return bool(np.isfinite(terms).all() and report[0] < error)

    def cheapest(self, near: Floats) -> Setting:
        """The first setting whose error is under 0.02 at some values, and around them.

        A long record is allowed more, since its posterior is narrower and sees less of the error.
        """
        probes = np.tile(near, (5, 1))
        probes[:, -3] *= 1, 0.6, 1.6, 1, 1
        probes[:, -1] *= 1, 1, 1, 0.7, 1.4

        def heights(precision: Setting) -> Floats:
            return np.array([self.pointwise(values, precision).sum() for values in probes])

        fine, error = heights(FINE), 0.02 * max(len(self.times) / 1250, 1) ** 0.5
        good = (s for s in (BOLD, ROUGH) if np.allclose(heights(s), fine, rtol=0, atol=error))
        return next(good, FINE)

    def levels(self, values: Floats) -> tuple[float, float]:
        """log mu0 and log mu_eq as they act: no further than e²⁵ from the typical abundance."""
        centre = np.log(self.typical)
        start, rest = (
            kernel.within_reach(x)[0] for x in np.log(self.full(values)[[-6, -2]]) - centre
        )
        return centre + start, centre + rest

    def course(self, draws: Floats, drivers: Sequence[Driver], times: Floats) -> Floats:
        """The log-abundance without noise, shaped (draw, time)."""
        knots, forcing = self.forcing(drivers, times)
        at, found = np.searchsorted(knots, times), np.empty((len(draws), len(times)))
        for row, values in zip(found, draws, strict=True):
            start, rest = self.levels(values)
            growth = forcing @ values[: forcing.shape[1]]
            row[:] = rest + kernel.course(knots, growth, values[-3], start - rest)[0, at]
        return found

    def states(self, draws: Floats, rng: np.random.Generator) -> Floats:
        """The unit process at each distinct time given the samples, shaped (draw, time)."""
        size, seed, data = len(np.unique(self.times)), int(rng.integers(2**63)), self.data(ROUGH)

        def one(i: int) -> Floats:
            uniforms = np.random.default_rng([seed, i]).random((2, size))
            return kernel.draw(self.full(draws[i]), data, uniforms)

        return np.array(list(parallel.in_order(one, range(len(draws)), None)))

    def noise(
        self, draws: Floats, times: Floats, rng: np.random.Generator, *, given: bool
    ) -> Floats:
        """What the process noise adds to the log-abundance, `given` the samples or not."""
        known, states = np.empty(0), np.empty((len(draws), 0))
        if given:
            known, states = np.unique(self.times), self.states(draws, rng)
        wanted, index = np.unique(times, return_inverse=True)
        kappa, now, state = draws[:, -3], 0.0, np.zeros(len(draws))
        found = np.empty((len(draws), len(wanted)))
        for j, (time, after) in enumerate(
            zip(wanted, np.searchsorted(known, wanted, "right"), strict=True)
        ):
            if after and known[after - 1] >= now:
                now, state = known[after - 1], states[:, after - 1]
            if time > now:
                kept, variance = step(kappa, time - now)
                state = kept * state
                if after < len(known):  # a bridge to the next known state
                    kept, onward = step(kappa, known[after] - time)
                    gain = kept * variance / (kept**2 * variance + onward)
                    state = state + gain * (states[:, after] - kept * state)
                    variance = variance * onward / (kept**2 * variance + onward)
                now, state = time, state + np.sqrt(variance) * rng.standard_normal(len(draws))
            found[:, j] = state
        return draws[:, -1:] * found[:, index]


def step(kappa: Floats | float, gap: Floats | float) -> tuple[Floats, Floats]:
    """What a gap keeps of the unit process, and the variance that it adds."""
    return np.exp(-kappa * gap), gap * special.exprel(-2 * kappa * gap)


def merged_times(elapsed: Floats) -> Floats:
    """Times within a ten-thousandth of the mean gap of an earlier one become that one.

    A finer step would need a grid of many thousand nodes.
    """
    distinct, index = np.unique(np.r_[0.0, elapsed], return_inverse=True)
    least = 1e-4 * distinct[-1] / len(distinct)
    for i in np.flatnonzero(np.diff(distinct) < least) + 1:
        if distinct[i] - distinct[i - 1] < least:
            distinct[i] = distinct[i - 1]
    return distinct[index[1:]]
