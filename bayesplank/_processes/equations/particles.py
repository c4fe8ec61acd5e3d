"""A particle filter for a noisy system, which shares no approximation with the Gaussian filter.

Particles take Runge–Kutta steps with exact random kicks between them, whose variances have the
weights of Simpson's rule. Precise samples would leave none of them alive, so the kicks are steered
towards the next sample, by the system's linearisation about the particles' mean. The weights undo
the steering, which therefore changes only the variance.

Arrays are shaped (state, point, particle). Every point gets the same random numbers, so that the
differences between points are more precise than their values.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from bayesplank._processes.equations import reference
from bayesplank._processes.equations.plain import ABSENT, NoisyRun, Sample
from bayesplank._types import Booleans, Floats

_SHARE = 0.5  # of the fastest time scale, for each cell of two steps
_MOST_CELLS, _MOST_STEPS = 10, 400  # between two breaks
_WILD = 2.0  # standard deviations from the forecast
_LEAST_ERROR, _NUDGE = 1e-4, 1e-5


class _Step(NamedTuple):
    """A kick with the variance of so much time, or None for the initial one; an event at
    `event`, if that is a time; and then so many Runge–Kutta steps over `length` from `start`."""

    kick: Floats | None
    event: float | None
    start: Floats
    length: Floats
    pieces: int


@dataclass
class _Swarm:
    own: NoisyRun
    rng: np.random.Generator
    repeats: int
    z: Floats
    weights: Floats  # their logarithms

    @property
    def _logged(self) -> Booleans:
        return np.array(self.own.noise.sizes)[:, None, None] == 0

    def _random(self, draw: str, *shape: int) -> Floats:
        """Shaped (point, ...). The points of one repeat are adjacent, and share their numbers."""
        drawn = getattr(self.rng, draw)((self.repeats, *shape))
        return drawn.repeat(self.z.shape[1] // self.repeats, axis=0)

    def _flow(self, z: Floats, step: _Step) -> Floats:
        own, h = self.own, step.length[:, None] / max(step.pieces, 1)
        z = z if step.event is None else own.event(z, step.event)
        gone = self._logged & (z < ABSENT + 100)
        for i in range(step.pieces):
            t = step.start[:, None] + i * h  # the ends are avoided, since the rates may jump there
            early, middle, late = (own.known(t + share * h) for share in (1e-9, 0.5, 1 - 1e-9))
            k1 = own.drift(z, early)
            k2 = own.drift(z + h / 2 * k1, middle)
            k3 = own.drift(z + h / 2 * k2, middle)
            z = z + h / 6 * (k1 + 2 * (k2 + k3) + own.drift(z + h * k3, late))
        return np.where(gone, ABSENT, z) if gone.any() else z

    def _spread(self, step: _Step) -> Floats:
        """The sd of each state's kick, as (state, point)."""
        if step.kick is None:
            return np.sqrt(self.own.variances)[:, None] + 0 * self.own.sds
        return self.own.sds * np.sqrt(step.kick)

    def _kick(self, z: Floats, step: _Step, normals: Floats | float) -> Floats:
        spread = self._spread(step)[..., None]
        if step.kick is None:
            return z + spread * normals
        change = spread * (normals - spread / 2)
        return (
            z + change
            if self._logged.all()
            else np.where(self._logged, z + change, z * np.exp(change))
        )

    def _mean(self) -> Floats:
        weights = special.softmax(self.weights, axis=1)
        return np.sum(np.where(weights > 0, self.z, 0) * weights, axis=2, keepdims=True)

    def _nudged(self, z: Floats) -> Floats:
        return z + _NUDGE * np.eye(len(z), len(z) + 1, 1)[:, None]

    @staticmethod
    def _slopes(found: Floats) -> Floats:
        """From the results at `_nudged` coordinates, as (point, result, coordinate)."""
        return np.nan_to_num((found[..., 1:] - found[..., :1]) / _NUDGE).swapaxes(0, 1)

    def steps(self, breaks: Floats, jumps: Floats) -> Iterator[_Step]:
        """`jumps` has each point's own further breaks. The last step is only a kick."""
        z, left = self._mean(), np.zeros(len(jumps))
        for begin, end in pairwise(breaks):
            z, fastest = self.own.event(z, begin), 0.0
            for known in map(self.own.known, (begin + 1e-9 * (end - begin), (begin + end) / 2)):
                slopes = self._slopes(self.own.drift(self._nudged(z), known))
                rates = np.sqrt(np.abs(slopes * slopes.swapaxes(1, 2)).sum(axis=(1, 2)))
                fastest = max(fastest, float(np.median(rates)))
            wanted = min((end - begin) * fastest / _SHARE, _MOST_STEPS / _SHARE)
            cells = int(np.clip(np.ceil(wanted), 2 if len(breaks) < 4 else 1, _MOST_CELLS))
            inside = jumps[:, ((begin < jumps) & (jumps < end)).any(axis=0)].clip(begin, end)
            even = np.tile(np.linspace(begin, end, cells + 1), (len(jumps), 1))
            grid, count = np.sort(np.c_[even, inside]), int(np.ceil(_SHARE * wanted / cells)) or 1
            for i, (start, length) in enumerate(zip(grid.T, np.diff(grid).T, strict=False)):
                if i == 0 and self.own.run.events:  # the kicks on either side of it are apart
                    yield _Step(left, begin, start, 0 * left, 0)
                    left = 0 * left
                yield _Step(left + length / 6, None, start, length / 2, count)
                yield _Step(2 * length / 3, None, start + length / 2, length / 2, count)
                left = length / 6
        yield _Step(left, None, left, 0 * left, 0)

    def _targets(self, samples: Sequence[Sample]) -> tuple[Floats, Floats]:
        """Where the samples suggest that their outputs are, and variances, as (point, sample)."""
        targets, variances = [], []
        for each in samples:
            rough = (
                max(each.rough, 0.5 * each.family.discrete, 1e-300) if each.logged else each.rough
            )
            targets.append(np.log(rough / each.factor) if each.logged else rough / each.factor)
            ends = (
                np.log(np.maximum([each.lower, each.upper], 0))
                if each.logged
                else [each.lower, each.upper]
            )
            span = (
                np.ptp(ends) / (1 if each.logged else each.factor[0])
                if each.lower < each.upper
                else 0
            )
            variance: Any = (2 + 4 * each.family.heavy) * each._replace(
                rough=rough
            ).width() ** 2 + span**2 / 4
            if each.lognormal:
                variance = np.maximum(each.own[0], _LEAST_ERROR) ** 2
            variances.append(np.fmin(variance, 1e12) + 0 * each.factor)
        return np.transpose(targets), np.transpose(variances)

    def _steering(self, steps: Sequence[_Step], samples: Sequence[Sample]) -> list[Any]:
        """For each step: the mean path, and the samples' gap from where that would end, its
        derivatives by the coordinates and by the kick, and its variance."""
        z, path, slopes = self._mean(), [], []
        for step in steps:
            path.append(z)
            found = self._flow(self._kick(self._nudged(z), step, 0.0), step)
            slopes.append(self._slopes(found))
            z = found[..., :1]
        ends = np.array([self.own.seen(self._nudged(z), each) for each in samples])
        (targets, variances), back = self._targets(samples), self._slopes(ends)
        gaps = np.nan_to_num(targets - ends[..., 0].T, posinf=0, neginf=0)[..., None]
        variance, steering = variances[:, None] * np.eye(len(samples)), []
        for step, centre, slope in zip(steps[::-1], path[::-1], slopes[::-1], strict=True):
            back = back @ slope
            units = np.where(self._logged | (step.kick is None), 1.0, centre)[..., 0]
            by_kick = back * (self._spread(step) * units).T[:, None]
            variance = variance + by_kick @ by_kick.swapaxes(1, 2)
            steering.append((centre, gaps, back, by_kick, variance))
        # With heavy tails, a sample that is far off is more likely wild than a guide.
        total, heavy = np.diagonal(variance, 0, 1, 2), [each.family.heavy for each in samples]
        wild = heavy * total * (gaps[..., 0] ** 2 / total / _WILD**2) ** 2
        added = np.fmin(wild, 1e12)[:, None] * np.eye(len(samples))
        return [(*rest, variance + added) for *rest, variance in steering[::-1]]

    def _resample(self, foresight: Floats) -> None:
        """Systematically, by the weights times what the particles are expected to gain."""
        logs = np.nan_to_num(self.weights + foresight, nan=-np.inf, neginf=-np.inf)
        points, count = logs.shape
        total, rows = special.logsumexp(logs, axis=1, keepdims=True), np.arange(points)[:, None]
        ends = np.nan_to_num(np.exp(logs - total), nan=1 / count).cumsum(axis=1).clip(max=1) + rows
        marks = (self._random("random", 1) + np.arange(count)) / count + rows
        chosen = (np.searchsorted(ends.ravel(), marks) - count * rows).clip(0, count - 1)
        self.z = self.z[:, rows, chosen]
        self.weights = total - np.log(count) - foresight[rows, chosen]

    def advance(self, steps: Sequence[_Step], samples: Sequence[Sample]) -> None:
        """To the time of these samples, whose probabilities then join the weights."""
        n, _, count = self.z.shape
        for i, (step, steering) in enumerate(
            zip(steps, self._steering(steps, samples), strict=True)
        ):
            centre, gaps, back, by_kick, variance = steering
            inverse = np.linalg.inv(variance)
            if i == 0:
                missed = gaps - back @ (self.z - centre).swapaxes(0, 1)
                self._resample(-np.sum(missed * (inverse @ missed), axis=1) / 2)
            missed = gaps - back @ (self.z - centre).swapaxes(0, 1)
            if i == len(steps) - 1:  # the last kick must not miss a precise sample
                ends = [self.own.seen(self._kick(self.z, step, 0.0), each) for each in samples]
                missed = np.nan_to_num(
                    self._targets(samples)[0][..., None] - np.stack(ends, axis=1),
                    posinf=0,
                    neginf=0,
                )
            gain = by_kick.swapaxes(1, 2) @ inverse
            sizes, axes = np.linalg.eigh(np.eye(n) - gain @ by_kick)
            sds, plain = np.sqrt(sizes.clip(1e-14)), self._random("standard_normal", n, count)
            normals = gain @ missed + (axes * sds[:, None]) @ (axes.swapaxes(1, 2) @ plain)
            self.weights = self.weights + np.sum(plain**2 - normals**2, axis=1) / 2
            self.weights += np.log(sds).sum(axis=1, keepdims=True)
            self.z = self._flow(self._kick(self.z, step, normals.swapaxes(0, 1)), step)
        for each in samples:
            self.weights += self._logp(each)
        self.weights[np.isnan(self.weights + self.z.sum(axis=0))] = -np.inf

    def _logp(self, sample: Sample) -> Floats:
        seen, own = self.own.seen(self.z, sample), [each[:, None] for each in sample.own]
        if sample.lognormal:
            sigma = np.maximum(own[0], _LEAST_ERROR)
            errors = (np.log(sample.upper / sample.factor)[:, None] - seen) / sigma
            return -(errors**2) / 2 - np.log(sigma * sample.upper * np.sqrt(2 * np.pi))
        level = sample.factor[:, None] * (np.exp(seen) if sample.logged else seen)
        arrays = np.broadcast_arrays(sample.lower, sample.upper, level, *own)
        return sample.family.terms(*map(np.ravel, arrays))[0].reshape(level.shape)


def _jumps(own: NoisyRun, end: float) -> Floats:
    """The times at which each point's steps switch, as (point, jump)."""

    def of_point(i: int) -> list[float]:
        values = {name: each[i] for name, each in own.parameters.items()}
        return reference.jumps(
            own.equations, lambda t: values | own.run.known(t), own.run.start, end
        )

    found = [sorted(of_point(i)) for i in range(own.sds.shape[1])]
    return np.array([[*each, *[end] * (max(map(len, found)) - len(each))] for each in found])


@np.errstate(all="ignore")
def logliks(
    own: NoisyRun, breaks: Floats, repeats: int, count: int, rng: np.random.Generator
) -> Floats:
    """An estimate at each point, whose exponential is unbiased, from `count` particles.

    The points are the same ones so many `repeats` over. `breaks` are the solver's stops.
    """
    first, points = own.coordinates(own.initial), own.sds.shape[1]
    weights = np.full((points, count), -np.log(count))
    swarm = _Swarm(own, rng, repeats, first[..., None].repeat(count, axis=2), weights)
    jumps, now, none = _jumps(own, breaks[-1]), breaks[0], np.zeros(points)
    steps = [_Step(None, None, none, none, 0)]
    for time, samples in own.by_time().items():
        if time > now:
            steps += swarm.steps(breaks[(now <= breaks) & (breaks <= time)], jumps)
        try:
            swarm.advance(steps, samples)
        except np.linalg.LinAlgError:
            return np.full(points, np.nan)
        steps, now = [], time
    return special.logsumexp(swarm.weights, axis=1)
