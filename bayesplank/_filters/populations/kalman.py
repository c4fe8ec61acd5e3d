"""The Kalman filter and its reverse-mode derivative, for the Gompertz equation.

Every sample must be exact or an extra zero, and its error lognormal. The process's parameters are
r, a K of 1, and process_sd.
"""

import math

import numpy as np

from bayesplank._families import samples
from bayesplank._filters.linear.step import step_with_slope
from bayesplank._filters.populations import series as layout
from bayesplank._filters.populations.series import Series
from bayesplank._jit import sums
from bayesplank._jit.compiling import compiled, leaf
from bayesplank._jit.special import vector_log
from bayesplank._types import Floats

# For each time: the autoregressive coefficient, the innovation variance for unit noise and its
# derivative by r, and the filtered mean and variance.
_RHO, _UNIT, _UNIT_BY_R, _MEAN, _VARIANCE = range(5)
# For each sample: its log less its slot, its innovation, and the variances of state and innovation.
_SEEN, _INNOVATION, _PRIOR, _SPREAD = range(4)


@compiled
def _forwards(slots: Floats, data: Floats, series: Series) -> tuple[Floats, Floats, Floats]:
    """Each sample's term, and the rows that are named above."""
    size, head = int(data[samples.INFORMATIVE]), series.head
    by_time, by_sample = np.empty((5, len(series.gaps))), np.ones((4, size))
    terms = np.zeros(len(series.lower))
    for i in range(size):
        log = vector_log(series.upper[i])
        terms[i], by_sample[_SEEN, i] = -log, log - slots[i]
    for population in range(len(series.times) - 1):
        r, sd = slots[layout.slot(head, 0, population)], slots[layout.slot(head, 2, population)]
        mean, variance, last, moved = 0.0, 0.0, -1.0, (0.0, 0.0, 0.0)
        for t in range(int(series.times[population]), int(series.times[population + 1])):
            if series.gaps[t] != last:
                last, moved = series.gaps[t], step_with_slope(r, series.gaps[t])
            by_time[_RHO, t], by_time[_UNIT, t], by_time[_UNIT_BY_R, t] = moved
            mean, variance = moved[0] * mean, moved[0] ** 2 * variance + sd * sd * moved[1]
            for i in range(int(series.first[t]), int(series.first[t + 1])):
                error = slots[samples.place(data, 0, i)] ** 2
                if last == 0 and i == series.first[t]:  # a flat prior
                    mean, variance = by_sample[_SEEN, i], error
                    by_sample[_INNOVATION, i] = 0.0
                    terms[i] += layout.given_start(series, t) + 0.5 * math.log(2 * math.pi)
                    continue
                innovation, spread = by_sample[_SEEN, i] - mean, variance + error
                by_sample[_INNOVATION, i], by_sample[_PRIOR, i] = innovation, variance
                by_sample[_SPREAD, i], share = spread, variance / spread
                mean, variance = mean + share * innovation, share * error
            by_time[_MEAN, t], by_time[_VARIANCE, t] = mean, variance
    innovations, spreads = by_sample[_INNOVATION], by_sample[_SPREAD]
    for i in range(size):
        terms[i] -= (vector_log(2 * math.pi * spreads[i]) + innovations[i] ** 2 / spreads[i]) / 2
    return terms, by_time, by_sample


@leaf
def _backwards(
    slots: Floats, data: Floats, series: Series, by_time: Floats, by_sample: Floats, out: Floats
) -> None:
    for population in range(len(series.times) - 1):
        rate, noise = (
            layout.slot(series.head, 0, population),
            layout.slot(series.head, 2, population),
        )
        first, sd, by_mean, by_variance = int(series.times[population]), slots[noise], 0.0, 0.0
        for t in range(int(series.times[population + 1]) - 1, first - 1, -1):
            for i in range(int(series.first[t + 1]) - 1, int(series.first[t]) - 1, -1):
                place = samples.place(data, 0, i)
                if series.gaps[t] == 0 and i == series.first[t]:
                    out[i] = -by_mean
                    out[place] += 2 * slots[place] * by_variance
                    continue
                inverse = 1 / by_sample[_SPREAD, i]
                pull, share = by_sample[_INNOVATION, i] * inverse, by_sample[_PRIOR, i] * inverse
                by_spread = (pull * pull - inverse) / 2 - by_mean * pull * share
                out[i] = pull - by_mean * share
                out[place] += 2 * slots[place] * (by_spread + by_variance * share**2)
                by_variance = by_spread + by_mean * pull + by_variance * (1 - share) ** 2
                by_mean += out[i]
            rho = by_time[_RHO, t]
            out[noise] += 2 * sd * by_time[_UNIT, t] * by_variance
            out[rate] += sd * sd * by_time[_UNIT_BY_R, t] * by_variance
            if t > first:
                by_rho = by_mean * by_time[_MEAN, t - 1]
                by_rho += 2 * rho * by_variance * by_time[_VARIANCE, t - 1]
                out[rate] -= series.gaps[t] * rho * by_rho
            by_mean, by_variance = rho * by_mean, rho * rho * by_variance


@compiled
def terms(slots: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Each sample's log-density given those before it, and the gradient of their sum."""
    series, gradient = layout.unpack(data), np.zeros(len(slots))
    found, by_time, by_sample = _forwards(slots, data, series)
    _backwards(slots, data, series, by_time, by_sample, gradient)
    samples.extra_zeros(slots, data, found, gradient)
    if not (math.isfinite(sums.total(found)) and np.all(by_sample[_SPREAD] > 0)):
        return np.full(len(found), -np.inf), np.zeros(len(slots))
    return found, gradient


@compiled
def innovations(slots: Floats, data: Floats) -> Floats:
    """Each informative sample's one-step residual, in sds."""
    by_sample = _forwards(slots, data, layout.unpack(data))[2]
    return by_sample[_INNOVATION] / np.sqrt(by_sample[_SPREAD])


@compiled
def draw(slots: Floats, data: Floats, normals: Floats) -> Floats:
    """The state at every time given all the samples, from a standard normal for each."""
    series, path = layout.unpack(data), np.empty(len(normals))
    by_time = _forwards(slots, data, series)[1]
    for population in range(len(series.times) - 1):
        sd, end = slots[layout.slot(series.head, 2, population)], int(series.times[population + 1])
        for t in range(end - 1, int(series.times[population]) - 1, -1):
            mean, variance = by_time[_MEAN, t], by_time[_VARIANCE, t]
            if t < end - 1:
                rho, added = by_time[_RHO, t + 1], sd * sd * by_time[_UNIT, t + 1]
                spread = rho * rho * variance + added
                mean += rho * variance / spread * (path[t + 1] - rho * mean)
                variance *= added / spread
            path[t] = mean + math.sqrt(variance) * normals[t]
    return path
