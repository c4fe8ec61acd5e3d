"""Transport between the lake's boxes. Over a step each link is solved exactly."""

from typing import Any

import numpy as np

from bayesplank._jit.compiling import inner
from bayesplank._simulators.lake.kernels import records as at
from bayesplank._simulators.lake.kernels.box import mean_growth
from bayesplank._simulators.lake.kernels.variates import binomial
from bayesplank._types import Floats


@inner
def _drift(link: Any, here: Floats, there: Floats, lost: Floats, gained: Floats, m: int) -> None:
    for k in range(m):
        moving = link.forth[k] * here[k] - link.back[k] * there[k]
        lost[k] -= moving
        gained[k] += moving


@inner
def set_rates(link: Any, constants: Any, boxes: Any, m: int, forced: float) -> None:
    """Set the rates of moving each way, and add their effect to the boxes' drift."""
    source, target = boxes[link.source], boxes[link.target]
    here, there = constants[link.source], constants[link.target]
    for k in range(m):
        link.forth[k] = forced * link.water[k] / here.volume[k]
        link.back[k] = forced * link.water[k] / there.volume[k] * (link.kind == at.EXCHANGE)
        if link.kind == at.SINKING:
            link.forth[k] = here.sinking[k] * source.warmth[k]
    _drift(link, source.cells, target.cells, source.cell_drift, target.cell_drift, m)
    if link.kind != at.SINKING:
        _drift(link, source.animals, target.animals, source.animal_drift, target.animal_drift, m)
        _drift(
            link, source.nutrient, target.nutrient, source.nutrient_drift, target.nutrient_drift, m
        )


@inner
def _swap(link: Any, here: Floats, there: Floats, m: int) -> None:
    for k in range(m):
        here[k] = (here[k] - link.going[k]) + link.coming[k]
        there[k] = (there[k] - link.coming[k]) + link.going[k]


@inner
def _enter(link: Any, source: Any, target: Any, pool: int, m: int) -> None:
    """Enter the grams going and coming in both ledgers."""
    sent, received = at.EXCHANGED, at.EXCHANGED
    if link.kind == at.FLOW:
        sent, received = at.FLOW_OUT, at.FLOW_IN
    elif link.kind == at.SINKING:
        sent, received = at.SUNK_OUT, at.SUNK_IN
    for k in range(m):
        source.ledger[sent, pool, k] -= link.going[k] - link.coming[k]
        target.ledger[received, pool, k] += link.going[k] - link.coming[k]


@inner
def carry(link: Any, boxes: Any, quota: Floats, m: int, h: float, rng: np.random.Generator) -> None:
    source, target = boxes[link.source], boxes[link.target]
    for k in range(m):
        exposure = h * mean_growth(-(link.forth[k] + link.back[k]) * h)
        link.leaving[k] = min(link.forth[k] * exposure, 1.0)
        link.returning[k] = min(link.back[k] * exposure, 1.0)
    binomial(source.cells, link.leaving, link.going, m, rng)
    binomial(target.cells, link.returning, link.coming, m, rng)
    _swap(link, source.cells, target.cells, m)
    for k in range(m):
        link.going[k] *= quota[k]
        link.coming[k] *= quota[k]
    _enter(link, source, target, at.CELLS, m)
    if link.kind == at.SINKING:
        return

    binomial(source.animals, link.leaving, link.going, m, rng)
    binomial(target.animals, link.returning, link.coming, m, rng)
    for k in range(m):
        going = link.going[k]
        coming = link.coming[k]
        here = source.animals[k]
        there = target.animals[k]
        source.animals[k], target.animals[k] = (here - going) + coming, (there - coming) + going
        link.going[k] = source.held[k] * (going / max(here, 1.0))
        link.coming[k] = target.held[k] * (coming / max(there, 1.0))
    _swap(link, source.held, target.held, m)
    _enter(link, source, target, at.ANIMALS, m)

    for k in range(m):
        link.going[k] = link.leaving[k] * source.nutrient[k]
        link.coming[k] = link.returning[k] * target.nutrient[k]
    _swap(link, source.nutrient, target.nutrient, m)
    _enter(link, source, target, at.DISSOLVED, m)
