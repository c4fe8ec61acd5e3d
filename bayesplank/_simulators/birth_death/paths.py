"""Paths of a birth–death process: event by event, or in leaps."""

from functools import lru_cache, partial
from threading import Event
from typing import Any

import numpy as np

from bayesplank import _parallel as parallel
from bayesplank import _seeds as seeds
from bayesplank._errors import DataError
from bayesplank._processes.birth_death.sampling import leap
from bayesplank._simulators.birth_death import kernels as kernel
from bayesplank._simulators.birth_death.rates import Rates
from bayesplank._types import Floats, Integers

_CHUNK = 32  # replicates that share a stream of random numbers
_WINDOW = 4096  # sizes in one table of rates, so that memory never grows
MOST_EVENTS = 2e9  # in one path
_MOST_LEAPS = 1e6


def _paths(
    rates: Rates,
    initial: int,
    times: Floats,
    replicates: int,
    seed: int,
    stop: Event | None,
    first: int,
) -> tuple[Integers, int]:
    """One chunk's sizes and events. It gives up once `stop` is set."""

    @lru_cache(16)
    def table(base: int) -> tuple[Floats, Floats]:
        births, deaths = rates(base + np.arange(_WINDOW))
        with np.errstate(all="ignore"):
            return 1 / (births + deaths), births / (births + deaths)

    rng, total = seeds.stream(seed, "ensemble", first), 0
    out = np.empty((min(_CHUNK, replicates - first), len(times)), np.int64)
    for row in out:
        n, t, done, count = initial, 0.0, 0, 0
        while done < len(times) and not (stop and stop.is_set()):
            base = max(n // (_WINDOW // 4) - 2, 0) * (_WINDOW // 4)
            n, t, done, more = kernel.events(n, t, done, times, base, *table(base), row, rng)
            if (count := count + more) > MOST_EVENTS:
                raise DataError(
                    f"One path took over {MOST_EVENTS:.0e} events to reach time {t:.4g}, with "
                    f"{n} individuals. Use method='leap'."
                )
        total += count
    return out, total


def exact(
    rates: Rates, initial: int, times: Floats, replicates: int, seed: int, executor: Any = None
) -> tuple[Integers, int]:
    """The sizes as (replicate, time), and the number of events."""
    out, firsts = np.empty((replicates, len(times)), np.int64), range(0, replicates, _CHUNK)
    stop, total = Event() if executor is None else None, 0
    job = partial(_paths, rates, initial, times, replicates, seed, stop)
    for first, (part, events) in zip(
        firsts, parallel.in_order(job, firsts, executor, stop), strict=True
    ):
        out[first : first + _CHUNK], total = part, total + events
    return out, total


def _per_head(rates: Rates, sizes: Floats) -> tuple[Floats, Floats]:
    whole = np.clip(np.round(sizes), 1, 1e18).astype(np.int64)
    births, deaths = rates(whole)
    return births / whole, deaths / whole


def _pace(rates: Rates, sizes: Floats) -> float:
    """How fast the rates per individual can change, near any of these sizes."""
    if rates.constant:
        return 0.0
    nudge = np.ceil(0.01 * sizes) + 1
    below, above = (np.array(_per_head(rates, sizes + side * nudge)) for side in (-1, 1))
    derivatives = np.abs(above - below).sum(axis=0) / (2 * nudge)
    return float(np.max((sizes > 0) * (np.maximum(below, above).sum(axis=0) + derivatives * sizes)))


def leaping(
    rates: Rates, initial: int, times: Floats, replicates: int, step: float | None, seed: int
) -> tuple[Integers, float]:
    """The sizes, and the longest step's share of the time in which the rates can change.

    Each leap is exact for the rates per individual that are expected at its middle.
    """
    rng, out = seeds.stream(seed, "ensemble"), np.empty((replicates, len(times)), np.int64)
    sizes, t, leaps, coarsest = np.full(replicates, float(initial)), 0.0, 0, 0.0
    arrivals = rates(np.arange(1))[0][0]
    for j, end in enumerate(times):
        while t < end:
            g, d = _per_head(rates, sizes)
            pace = max(_pace(rates, sizes), arrivals * (sizes.min() == 0))
            h = min(end - t, step or (0.05 / pace if pace else np.inf))
            while True:  # the rates may be far faster a little way off, as below a hard cap
                middle = sizes * np.exp(np.clip((g - d) * h / 2, -30, 30))
                pace = max(pace, _pace(rates, middle))
                if step or pace * h < 0.1:
                    break
                h /= 2
            g, d = _per_head(rates, middle)
            sizes = leap(sizes, g, d, h, rng) + (sizes == 0) * rng.poisson(arrivals * h, replicates)
            t, leaps, coarsest = end if h == end - t else t + h, leaps + 1, max(coarsest, pace * h)
            if not sizes.max() <= 1e18 or leaps > _MOST_LEAPS + len(times):
                raise DataError(
                    f"By time {t:.4g} the population passed 1e18, or took over {_MOST_LEAPS:.0e} "
                    "leaps. Check that the rates and the times share a unit."
                )
        out[:, j] = sizes
    return out, coarsest
