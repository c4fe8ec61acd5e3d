"""A run of the lake: its forcing, the length of its steps, and what is recorded.

A step is half of the transport, the events within each box, and the other half with the links in
reverse order. The symmetry keeps the whole of second order. The step's length is chosen before
anything is drawn for it, since rejecting a draw would bias the rest.
"""

import math
from typing import Any

import numpy as np

from bayesplank._jit.compiling import inner, leaf, merged
from bayesplank._jit.special import vector_exp
from bayesplank._simulators.lake.kernels import box as lake_box
from bayesplank._simulators.lake.kernels import links as lake_links
from bayesplank._simulators.lake.kernels import records as at
from bayesplank._types import Floats, Integers


@inner
def _arrive(
    box: Any, m: int, stops: Floats, row: int, i: int, weather: Floats, load: float
) -> None:
    """Read a row of box i's forcing, with each replicate's weather (day, series, replicate)."""
    days = stops[row, 0] - stops[0, 0]
    day = min(int(days), len(weather) - 2)
    late = days - day
    for j in range(3):
        value = stops[row, 1 + 3 * i + j] * (load if j == 2 else 1.0)
        for k in range(m):
            box.before[j, k], box.after[j, k] = box.after[j, k], value
        for k in range(m * (len(weather) > 0)):
            odd = (1.0 - late) * weather[day, j, k] + late * weather[day + 1, j, k]
            box.after[j, k] = value + odd if j == 0 else value * odd


@merged
def _between(box: Any, series: int, k: int, share: float) -> float:
    return box.before[series, k] + share * (box.after[series, k] - box.before[series, k])


@merged
def _steele(u: float) -> float:
    return max(u, 0.0) * vector_exp(1.0 - u)


@inner
def _force(c: Any, box: Any, m: int, first: float, last: float) -> None:
    """Average the forcing by Simpson's rule, between two shares of the way to the next stop."""
    for k in range(m):
        t0, t1 = _between(box, 0, k, first), _between(box, 0, k, last)
        t0, middle, t1 = max(t0, 0.0), max(0.5 * (t0 + t1), 0.0), max(t1, 0.0)
        u0, u1 = c.shade[k] * _between(box, 1, k, first), c.shade[k] * _between(box, 1, k, last)
        l0, l1, warmth = _steele(u0), _steele(u1), (t0 + 4.0 * middle + t1) * (1 / 6)
        lit = (t0 * l0 + 4.0 * middle * _steele(0.5 * (u0 + u1)) + t1 * l1) * (1 / 6)
        dimming = 2.0 - l0 - l1 if (u0 - 1.0) * (u1 - 1.0) < 0.0 else abs(l1 - l0)
        per_degree = c.growth[k] + c.sinking[k] + c.respiration[k] + c.death[k]
        per_degree += c.clearance[k] * box.animals[k]
        box.warmth[k], box.plenty[k] = warmth, c.growth[k] * lit
        box.supply[k] = max(_between(box, 2, k, 0.5 * (first + last)), 0.0)
        box.swing[k] = c.growth[k] * warmth * dimming + per_degree * abs(t1 - t0)
        box.cell_drift[k] = box.animal_drift[k] = box.nutrient_drift[k] = 0.0


@inner
def _propose(
    plan: Any,
    constants: Any,
    links: Any,
    boxes: Any,
    stops: Floats,
    row: int,
    left: float,
    h: float,
) -> float:
    """Prepare a step of `h`, with `left` to go to `row`. Returns its worst strain."""
    m, span = plan.lanes, stops[row, 0] - stops[row - 1, 0]
    first, last = 1.0 - left / span, 1.0 - (left - h) / span
    reach, worst = min(10.0 * math.sqrt(plan.tolerance), 0.5), 0.0
    for k in range(m):
        plan.strain[k] = 0.0
    for i in range(len(boxes)):
        _force(constants[i], boxes[i], m, first, last)
    for j in range(len(links)):
        link, forced = links[j], 1.0
        if link.column >= 0:
            before, after = stops[row - 1, 1 + link.column], stops[row, 1 + link.column]
            forced = before + 0.5 * (first + last) * (after - before)
        lake_links.set_rates(link, constants, boxes, m, forced)
        for k in range(m):
            moved = 2.0 * h * (link.forth[k] + link.back[k]) / reach
            plan.strain[k] = max(plan.strain[k], moved * moved)
    for i in range(len(boxes)):
        lake_box.strain(constants[i], boxes[i], m, h, plan.tolerance, reach, plan.strain)
    for k in range(m):
        worst = max(worst, plan.strain[k])
    return worst


@inner
def _watch(box: Any, m: int, watched: int, h: float) -> None:
    """Count the time above the level, with a straight line across the step."""
    now = box.cells if watched == 0 else box.animals if watched == 1 else box.nutrient
    for k in range(m):
        high, low = max(now[k], box.last[k]), min(now[k], box.last[k])
        share = 1.0 if low >= box.level[k] else (high - box.level[k]) / (high - low)
        box.days_above[k] += h * share if high > box.level[k] else 0.0
        box.peak[k], box.last[k] = max(box.peak[k], now[k]), now[k]


@inner
def _count_stock(constants: Any, boxes: Any, m: int, entry: int, sign: float) -> None:
    for i in range(len(boxes)):
        box = boxes[i]
        for k in range(m):
            box.ledger[entry, at.DISSOLVED, k] = sign * box.nutrient[k]
            box.ledger[entry, at.CELLS, k] = sign * box.cells[k] * constants[i].quota[k]
            box.ledger[entry, at.ANIMALS, k] = sign * box.held[k]


@leaf
def run(
    plans: Any,
    constants: Any,
    links: Any,
    boxes: Any,
    stops: Floats,
    recorded: Integers,
    weather: Floats,
    states: Floats,
    rng: np.random.Generator,
) -> None:
    """Advance `boxes` through `stops`, whose rows are a time and the forcing then.

    Fills `states` (state, replicate, time, box) at the rows `recorded`. `plans` has one record.
    """
    plan, n, written = plans[0], len(boxes), 0
    m, wanted = plan.lanes, plan.step
    _count_stock(constants, boxes, m, at.OPENING, 1.0)
    for row in range(len(stops)):
        for i in range(n):
            _arrive(boxes[i], m, stops, row, i, weather, plan.load)
        span = left = stops[row, 0] - stops[max(row - 1, 0), 0]
        while left > 0.0:
            h = left / max(np.ceil(left / wanted - 1e-6), 1.0)
            worst = _propose(plan, constants, links, boxes, stops, row, left, h)
            if worst > 1.0 and min(h, wanted) > plan.shortest:
                wanted = max(0.9 * h / math.sqrt(worst), plan.shortest)
                continue
            for j in range(len(links)):
                lake_links.carry(links[j], boxes, constants[0].quota, m, h / 2, rng)
            for i in range(n):
                lake_box.step(constants[i], boxes[i], m, h, rng)
            for j in range(len(links) - 1, -1, -1):
                lake_links.carry(links[j], boxes, constants[0].quota, m, h / 2, rng)
            for i in range(n * (written > 0 and plan.watched >= 0)):
                _watch(boxes[i], m, plan.watched, h)

            for k in range(m * (worst > 1.0)):
                plan.too_long[k] += h * (plan.strain[k] > 1.0)
            plan.steps += m
            plan.shortened += m * (wanted < min(plan.step, span) * (1 - 1e-6))
            left -= h
            if worst < 0.6:
                wanted = min(2.0 * wanted if worst < 0.2 else 1.2 * wanted, plan.step)
        if row == recorded[written]:
            for i in range(n):
                for k in range(m):
                    states[0, k, written, i] = boxes[i].cells[k]
                    states[1, k, written, i] = boxes[i].animals[k]
                    states[2, k, written, i] = boxes[i].nutrient[k]
                if written == 0 and plan.watched >= 0:
                    _watch(boxes[i], m, plan.watched, 0.0)
            written += 1
    _count_stock(constants, boxes, m, at.CLOSING, -1.0)
