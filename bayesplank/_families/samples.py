"""Samples whose levels and family's parameters are slots, and so may differ from row to row.

The slots begin with each sample's log level. `data` begins with what `pack` makes, and ends with
the samples' lower bounds and then their upper ones. Zeros that only an extra zero can explain
come last.

A family may have a ``batch(lower, upper, log_level, parameter, terms, by_log_level)``, for many
samples that share its one parameter. It returns their derivative by that. A continuous family's
takes only exact samples, and is given their logarithms in place of `lower`.
"""

import math
from collections.abc import Sequence

import numpy as np

from bayesplank._families import kernel as families
from bayesplank._jit import linking, sums
from bayesplank._jit.compiling import compiled, leaf
from bayesplank._jit.linking import NUMBER, VECTOR
from bayesplank._jit.special import vector_log
from bayesplank._types import Floats

BATCH_FORM = NUMBER(VECTOR, VECTOR, VECTOR, NUMBER, VECTOR, VECTOR)
SIZE, INFORMATIVE, LENGTH, PLACES = range(families.PACKED, families.PACKED + 4)
_batch = linking.caller(BATCH_FORM)


def pack(family: Sequence[float], size: int, informative: int, places: Sequence[tuple]) -> Floats:
    """The first so many samples are `informative` of their levels.

    `places` has each parameter's first slot, and 1 if it has a slot for each sample or else 0.
    """
    return np.r_[family, size, informative, PLACES + 2 * len(places), np.ravel(places)]


@leaf
def place(data: Floats, parameter: int, sample: int) -> int:
    return int(data[PLACES + 2 * parameter] + data[PLACES + 2 * parameter + 1] * sample)


@leaf
def has_zero(data: Floats, lower: float, upper: float) -> bool:
    """Whether a sample may be an extra zero."""
    return data[families.INFLATED] > 0 and lower <= 0.0 <= upper


@compiled
def extra_zeros(slots: Floats, data: Floats, terms: Floats, gradient: Floats) -> None:
    """Add the chance of an extra zero, or of none, for the samples that plainly are one or not."""
    if not data[families.INFLATED]:
        return
    size, informative, last = int(data[SIZE]), int(data[INFORMATIVE]), int(data[families.COUNT])
    first, by_row = place(data, last, 0), data[PLACES + 2 * last + 1] > 0
    zeros = slots[first : first + size] if by_row else np.full(size, slots[first])
    lower, slopes = data[len(data) - 2 * size :], np.empty(size)
    for i in range(size):
        sign = 1.0 if i >= informative else -1.0 if lower[i] > 0 else 0.0
        chance = zeros[i] if i >= informative else 1 + sign * zeros[i]
        terms[i] += vector_log(max(chance, 1e-300)) if chance > 0 else -np.inf
        slopes[i] = sign / chance
    if by_row:
        for i in range(size):
            gradient[first + i] += slopes[i]
    else:
        gradient[first] += sums.total(slopes)


@compiled
def independent(slots: Floats, data: Floats) -> tuple[Floats, Floats]:
    """The likelihood of samples that are independent given their slots.

    What `pack` makes is followed by the key of the family's batch, how many samples it takes, and
    its first argument.
    """
    size, count = int(data[SIZE]), int(data[families.COUNT] + data[families.INFLATED])
    key, batched = data[int(data[LENGTH])], int(data[int(data[LENGTH]) + 1])
    lower, upper = data[len(data) - 2 * size : len(data) - size], data[len(data) - size :]
    terms, gradient = np.zeros(size), np.zeros(len(slots))
    if batched:
        first, outputs = place(data, 0, 0), (terms[:batched], gradient[:batched])
        inputs = (
            data[int(data[LENGTH]) + 2 :][:batched],
            upper[:batched],
            slots[:batched],
            slots[first],
        )
        gradient[first] = _batch(linking.find(key), inputs + outputs)
    address, own = linking.find(data[families.KEY]), np.empty(count)
    out = np.empty(families.BY_PARAMETER + 2 * count)
    for i in range(batched, int(data[INFORMATIVE])):
        for j in range(count):
            own[j] = slots[place(data, j, i)]
        level, inflated = math.exp(slots[i]), has_zero(data, lower[i], upper[i])
        families.evaluate(address, inflated, lower[i], upper[i], level, own, out)
        terms[i], gradient[i] = out[families.LOGP], out[families.BY_LEVEL] * level
        for j in range(count):
            gradient[place(data, j, i)] += out[families.BY_PARAMETER + 2 * j]
    extra_zeros(slots, data, terms, gradient)
    if not math.isfinite(sums.total(terms)):
        return np.full(size, -np.inf), np.zeros(len(slots))
    return terms, gradient
