"""The likelihood of observations of a system, with its gradient and Fisher information.

`values` holds the system's parameters, then initial states, conversions and sigmas. `data` holds,
end to end:

- the tolerance, the step budget, and the lengths of the header, runs, stops and samples;
- the system's header;
- a size for each value: zero if it is fixed, or else the least weight for its sensitivity;
- for each run: its first and last stop, its first and last sample, and where its initial states
are; - the stops of all the runs; - for each sample: its stop within the run, output, family,
sigma's place, conversion's place (or
  -1), and detection limit (or -inf);
- each sample's value.
"""

import math

import numpy as np

from bayesplank._kernels import binned, ode
from bayesplank._kernels import ode_layout as layout
from bayesplank._kernels.compiling import compiled, leaf
from bayesplank._types import Floats

LOGNORMAL, NORMAL, NEGATIVE_BINOMIAL = range(3)
HEAD = 6
_HALF_LOG_TWO_PI = 0.5 * math.log(2 * math.pi)
# A log-density; its slope and information by the mean; and the same by log sigma.
_Term = tuple[float, float, float, float, float]


@leaf
def _normal(z: float, sigma: float, censored: bool) -> _Term:
    """Without the -log sigma of a density, and with the mean on the errors' own scale."""
    if not censored:
        return -z * z / 2 - _HALF_LOG_TWO_PI, z / sigma, 1 / sigma**2, z * z - 1, z * z + 1
    if z > -30:
        below = math.log(math.erfc(-z / math.sqrt(2)) / 2)
        hazard = math.exp(-z * z / 2 - _HALF_LOG_TWO_PI - below)
    else:
        w = 1 / (z * z)
        hazard = -z / (1 - w * (1 - 3 * w * (1 - 5 * w)))
        below = -z * z / 2 - _HALF_LOG_TWO_PI - math.log(hazard)
    if hazard == 0:
        return below, 0.0, 0.0, 0.0, 0.0
    bend = min(abs(hazard * (hazard + z)), 1.0)
    return below, -hazard / sigma, bend / sigma**2, -hazard * z, 2 * bend * z * z


@leaf
def _term(family: float, y: float, limit: float, mean: float, sigma: float) -> _Term:
    censored, known = y < limit, max(y, limit)
    if family == NORMAL:
        value, slope, weight, by_sigma, spread = _normal((known - mean) / sigma, sigma, censored)
        return value - (0.0 if censored else math.log(sigma)), slope, weight, by_sigma, spread
    if mean < 1e-150:  # as good as nothing, which explains only a sample that found nothing
        possible = mean >= 0 and (censored or y == 0)
        return 0.0 if possible else -np.inf, 0.0, 0.0, 0.0, 0.0
    if family == LOGNORMAL:
        z = math.log(known / mean) / sigma
        value, slope, weight, by_sigma, spread = _normal(z, sigma, censored)
        value -= 0.0 if censored else math.log(sigma * y)
        return value, slope / mean, weight / mean**2, by_sigma, spread
    low, high = (0.0, math.ceil(limit) - 1.0) if censored else (y, y)
    value, slope, by_gamma = binned.class_term(low, high, math.log(mean), sigma * sigma)
    share = 1 / (1 + sigma * sigma * mean)
    return value, slope / mean, share / mean, 2 * by_gamma, (1 - share) ** 2 + 2 * by_gamma**2


@compiled
def evaluate(
    values: Floats,
    data: Floats,
    sizes: Floats,
    tolerance: float,
    horizon: float,
    information: Floats,
) -> tuple[Floats, Floats]:
    """Each sample's term and the gradient, over the first `horizon` of each run's time.

    Without `sizes` there is no gradient. `information` is added to, unless it is empty.
    """
    count, total, slopes = int(data[5]), len(values), len(sizes) > 0
    header = data[HEAD : HEAD + int(data[2])]
    n, size, columns = (
        int(header[layout.STATES]),
        int(header[layout.PARAMETERS]),
        int(header[layout.FORCINGS]) + 1,
    )
    runs = HEAD + len(header) + total
    stops = runs + 5 * int(data[3])
    samples = stops + columns * int(data[4])
    terms, gradient = np.zeros(count), np.zeros(total)
    local, weights = np.empty(size + n), np.empty((size + n) * slopes)
    places, row = np.empty(size + n + 1, np.int64), np.zeros(size + n + 1)
    inverse = np.zeros(size + n)
    for run in range(runs, stops, 5):
        for k in range(size + n):
            places[k] = k if k < size else int(data[run + 4]) + k - size
            local[k] = values[places[k]]
            if slopes:
                weights[k] = max(abs(local[k]), sizes[places[k]]) if sizes[places[k]] else 0.0
                inverse[k] = 1 / weights[k] if weights[k] else 0.0
        own = data[stops + columns * int(data[run]) : stops + columns * int(data[run + 1])].reshape(
            -1, columns
        )
        last = len(own)
        while horizon < 1 and own[last - 1, 0] - own[0, 0] > horizon * (own[-1, 0] - own[0, 0]):
            last -= 1
        out, ending = ode.solve(
            header, local, weights, own[:last], tolerance, data[1] + 10.0 * last
        )
        if ending[0] != layout.SOLVED:
            return np.full(count, -np.inf), np.zeros(total)
        width = out.shape[1] // int(header[layout.OUTPUT_COUNT])
        for i in range(int(data[run + 2]), int(data[run + 3])):
            at = samples + 6 * i
            stop, first, noise, converter = (
                int(data[at]),
                int(data[at + 1]) * width,
                int(data[at + 3]),
                int(data[at + 4]),
            )
            if stop >= last:
                continue
            factor, sigma = values[converter] if converter >= 0 else 1.0, values[noise]
            terms[i], slope, weight, by_sigma, spread = _term(
                data[at + 2],
                data[samples + 6 * count + i],
                data[at + 5],
                factor * out[stop, first],
                sigma,
            )
            if not slopes:
                continue
            gradient[noise] += by_sigma / sigma
            used = size + n + (converter >= 0)
            places[size + n], row[size + n] = converter, out[stop, first]
            for k in range(size + n):
                row[k] = factor * out[stop, first + 1 + k] * inverse[k]
            for k in range(used):
                gradient[places[k]] += slope * row[k]
            if len(information):
                information[noise, noise] += spread / sigma**2
                for k in range(used):
                    if row[k]:
                        for j in range(used):
                            information[places[k], places[j]] += weight * row[k] * row[j]
    if not math.isfinite(terms.sum() + gradient.sum()):
        return np.full(count, -np.inf), np.zeros(total)
    return terms, gradient


@compiled
def terms(values: Floats, data: Floats) -> tuple[Floats, Floats]:
    """Each sample's log-likelihood, and the gradient of their sum."""
    start = HEAD + int(data[2])
    return evaluate(values, data, data[start : start + len(values)], data[0], 1.0, np.empty((0, 0)))
