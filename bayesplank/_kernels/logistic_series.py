"""The likelihood of a series under the stochastic logistic, and draws of the stock behind it.

`values` is (r, K, randomness, sigma). `data` holds five vectors end to end, each with an entry for
every distinct time: the gap since the time before; the number of samples, the mean of their
logarithms, and the sum of squares about it; and the times' positions in order of gap. The first
gap is infinite for a start from the gamma law, and zero for a start that is taken as given.
Densities are those of the samples' logarithms.
"""

import math

import numpy as np

from bayesplank._kernels import diffusion
from bayesplank._kernels.compiling import compiled, leaf
from bayesplank._kernels.logistic_transition import BATCH, SCRATCH, stationary, transitions
from bayesplank._types import Floats

# The least randomness, and the least f² × gap. Below it rounding errors would swamp the density.
LEAST_NOISE = 1e-8
LEAST_SIGMA = 1e-7
_GAP, _COUNT, _MEAN, _SQUARES, _BY_GAP = range(5)
_Model = tuple[Floats, Floats, Floats, Floats, Floats]  # values, data as rows, and scratch space


@compiled
def _model(values: Floats, data: Floats) -> _Model:
    return values, data.reshape(5, -1), np.zeros(SCRATCH), np.empty(BATCH), np.empty(BATCH)


@leaf
def _move(
    model: _Model, gap: float, before: Floats, after: Floats, count: int, out: Floats
) -> None:
    """Moves of the log stock over a gap, with slopes by log r, log K, log c and log sigma."""
    values, _, work, u, v = model
    pace, c = values[0] * gap, max(values[2], LEAST_NOISE)
    # How log c and log τ, as used, follow log r and log c.
    c_by_r, c_by_c, tau_by_r = 0.0, 1.0 * (values[2] >= LEAST_NOISE), 1.0
    if 0 < c * pace < LEAST_NOISE:  # more noise, on the same deterministic course
        c, tau_by_r, c_by_c = min(LEAST_NOISE / pace, 0.5), 0.0, 0.0
        c_by_r = -1.0 * (c < 0.5)
    b, scale = (1 - c) / c, math.log(values[1] * c)
    for k in range(count):
        u[k], v[k] = before[k] - scale, after[k] - scale
    if gap == np.inf:
        stationary(v, count, b, out)
    elif gap > 0:
        transitions(u, v, count, b, max(c * pace, LEAST_NOISE), work, out)
    for k in range(count):
        if gap == 0:
            out[0, k] = out[1, k] = out[2, k] = out[3, k] = out[4, k] = 0.0
        by_scale, by_tau = -out[1, k] - out[2, k], out[4, k]
        by_c = by_scale - out[3, k] / c
        out[3, k], out[4, k] = by_tau * tau_by_r + by_c * c_by_r, by_scale
        out[5, k], out[6, k] = (by_c + by_tau) * c_by_c, 0.0


@leaf
def _transition(
    model: _Model, i: int, before: Floats, after: Floats, count: int, out: Floats
) -> None:
    _move(model, model[1][_GAP, i], before, after, count, out)


@leaf
def _emission(model: _Model, i: int, state: Floats, count: int, out: Floats) -> None:
    sigma, rows = model[0][3], model[1]
    samples, precision = rows[_COUNT, i], 1 / sigma**2
    constant = 0.5 * samples * math.log(precision / (2 * math.pi))
    for k in range(count):
        error = rows[_MEAN, i] - state[k]
        squares = (rows[_SQUARES, i] + samples * error**2) * precision
        out[0, k], out[1, k] = constant - squares / 2, samples * error * precision
        out[2, k] = out[3, k] = out[4, k] = 0.0
        out[5, k] = squares - samples


@compiled
def _seen_exactly(model: _Model) -> tuple[Floats, Floats]:
    """Moves over equal gaps go together, which makes a regular series cheap."""
    rows, n = model[1], model[1].shape[1]
    terms, gradient = np.empty(n), np.zeros(4)
    before, after, out, first = np.empty(64), np.empty(64), np.empty((7, 64)), 0
    while first < n:
        gap, count = rows[_GAP, int(rows[_BY_GAP, first])], 0
        for i in rows[_BY_GAP, first : first + 64]:
            if rows[_GAP, int(i)] != gap:
                break
            before[count], after[count] = rows[_MEAN, int(i) - 1], rows[_MEAN, int(i)]
            count += 1
        _move(model, gap, before, after, count, out)
        for k in range(count):
            i = int(rows[_BY_GAP, first + k])
            terms[i] = out[0, k] if rows[_COUNT, i] == 1 else -np.inf
            for j in range(4):
                gradient[j] += out[3 + j, k]
        first += count
    return terms, gradient


@compiled
def _seen_with_error(model: _Model) -> tuple[Floats, Floats, Floats, Floats]:
    frame = diffusion.locate(_transition, _emission, model, model[1][_MEAN], 4)
    terms, gradient, kept = diffusion.integrate(_transition, _emission, model, frame, 4)
    return terms, gradient, frame, kept


@compiled
def _possible(values: Floats) -> bool:
    r, capacity, c, sigma = values[0], values[1], values[2], values[3]
    return 0 < r < np.inf and 0 < capacity < np.inf and 0 < c < 1 and 0 <= sigma < 1e3


@compiled
def _finished(values: Floats, terms: Floats, gradient: Floats) -> tuple[Floats, Floats]:
    """Slopes by the parameters themselves, and nothing but -inf where anything went wrong."""
    total = terms.sum() + gradient.sum()
    for j in range(4):
        gradient[j] = gradient[j] / max(values[j], 1e-300) if math.isfinite(total) else 0.0
    return terms if math.isfinite(total) else np.full(len(terms), -np.inf), gradient


@compiled
def exact_terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Without error: each time's log-density given the one before, and the gradient of the sum."""
    if not _possible(values):
        return np.full(len(data) // 5, -np.inf), np.zeros(4)
    terms, gradient = _seen_exactly(_model(values, data))
    return _finished(values, terms, gradient)


@compiled
def hidden_terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """The same with observation error. It is apart so that only its users wait for it."""
    if not _possible(values) or values[3] < LEAST_SIGMA:
        return exact_terms(values, data)
    terms, gradient, _, _ = _seen_with_error(_model(values, data))
    return _finished(values, terms, gradient)


@compiled
def log_density(values: Floats, gap: float, before: float, after: Floats) -> Floats:
    """The log-density of each log stock in `after`, a gap later than `before`."""
    model, out = _model(values, np.zeros(5)), np.empty((7, BATCH))
    start, result = np.full(BATCH, before), np.empty(len(after))
    for first in range(0, len(after), BATCH):
        count = min(BATCH, len(after) - first)
        _move(model, gap, start, after[first:], count, out)
        for k in range(count):
            result[first + k] = out[0, k]
    return result


@compiled
def draw_states(values: Floats, data: Floats, rng: np.random.Generator) -> Floats:
    """The log stock at every time, drawn given all the samples."""
    model = _model(values, data)
    if values[3] < LEAST_SIGMA:
        return model[1][_MEAN].copy()
    frame, kept = _seen_with_error(model)[2:]
    return diffusion.draw(_transition, model, frame, kept, 4, rng)


@compiled
def draw_between(
    values: Floats, times: Floats, first: float, last: float, rng: np.random.Generator
) -> Floats:
    """The log stock at increasing `times`, drawn given that at the first and last of them."""
    model, path = _model(values, np.zeros(5)), np.full(len(times), first)
    states, start, end = np.empty(16), np.empty(16), np.full(16, last)
    into, onward, sd = np.empty((7, 16)), np.empty((7, 16)), 1.0
    path[-1] = last
    for i in range(1, len(times) - 1):
        since, until = times[i] - times[i - 1], times[-1] - times[i]
        start[:] = path[i - 1]
        centre = (path[i - 1] * until + last * since) / (since + until)
        for _ in range(60):  # Newton steps to the mode
            states[0], states[1] = centre, centre + 1e-4
            _move(model, since, start, states, 2, into)
            _move(model, until, states, end, 2, onward)
            slope = into[2, 0] + onward[1, 0]
            sd = 1 / math.sqrt(max((slope - into[2, 1] - onward[1, 1]) / 1e-4, 0.01))
            centre += min(max(slope * sd * sd, -1.0), 1.0)
            if abs(slope * sd) < 0.3:
                break
        sd *= 1 + 0.3 * min(sd, 3.0)  # a wide law has a long lower tail
        diffusion.propose(centre, sd, states, rng)
        _move(model, since, start, states, 16, into)
        _move(model, until, states, end, 16, onward)
        path[i] = diffusion.choose(centre, sd, states, into[0], onward[0], rng)
    return path
