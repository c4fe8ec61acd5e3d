"""One step in one well-mixed box of the lake, for `m` replicates.

The rates per individual are held at their values for the middle of the step, which makes the mean
accurate to second order. At those rates the phytoplankton's number is drawn from Kendall's exact
solution of the birth–death process, so the step's length matters only as far as the rates change.
"""

from typing import Any

import numpy as np

from bayesplank._jit.compiling import inner, merged
from bayesplank._jit.special import vector_exp
from bayesplank._simulators.lake.kernels import records as at
from bayesplank._simulators.lake.kernels.records import ANIMALS, CELLS, DISSOLVED
from bayesplank._simulators.lake.kernels.variates import binomial, offspring, poisson
from bayesplank._types import Floats

_TINY = 1e-150


@merged
def mean_growth(x: float) -> float:
    """(eˣ − 1)/x: the mean over a step of what grows by the factor eˣ."""
    y = x * x
    even = 1 + y * (1 / 6 + y * (1 / 120 + y * (1 / 5040 + y * (1 / 362880))))
    series = even + x * (1 / 2 + y * (1 / 24 + y * (1 / 720 + y * (1 / 40320))))
    return (vector_exp(x) - 1.0) / x if y > 0.01 else series


@merged
def _halfway(amount: float, x: float) -> float:
    """What grows by the factor eˣ in a step, at its middle, to first order and never negative."""
    return amount * max(1.0 + 0.5 * x, 0.0)


@merged
def _rates(c: Any, box: Any, k: int) -> tuple[float, float, float, float, float, float]:
    """Per cell, births and losses; per animal, the same; per gram, uptake; and the excretion."""
    cells, warmth = box.cells[k], box.warmth[k]
    scarce = 1.0 / (c.half_nutrient[k] + box.nutrient[k] + _TINY)
    efficiency = c.efficiency[k] * (c.half_food[k] / (c.half_food[k] + cells))
    cleared = c.clearance[k] * warmth
    grazing = cleared * box.animals[k]
    return (
        box.plenty[k] * box.nutrient[k] * scarce,
        grazing + (c.settling[k] + c.respiration[k]) * warmth + c.flushing[k],
        efficiency * cleared * cells * c.size[k],
        c.death[k] * warmth + c.flushing[k],
        box.plenty[k] * cells * c.quota[k] * scarce,
        (1.0 - efficiency) * grazing * cells * c.quota[k],
    )


@inner
def strain(
    c: Any, box: Any, m: int, h: float, tolerance: float, reach: float, worst: Floats
) -> None:
    """Raise `worst` to the square of how many times too long a step of `h` would be.

    Through the state, by drift or by chance, no rate per individual may change by more than
    tolerance/h. Through the forcing, which is averaged over the step, none may change by more than
    √tolerance/h. No more than `reach` of the nutrient may be used, nor a population grow by more.
    """
    per_tolerance, per_reach = 1.0 / tolerance, 1.0 / reach
    for k in range(m):
        birth, loss, breeding, death, uptake, excretion = _rates(c, box, k)
        cells, animals = box.cells[k], box.animals[k]
        any_cells, any_animals = min(cells, 1.0), min(animals, 1.0)
        used = uptake + c.loss[k] + c.flushing[k]
        inputs = box.supply[k] + c.other[k] + excretion + box.nutrient_drift[k]

        # How each rate responds to the state that it depends on, if it has anyone to act on.
        cleared, sated = c.clearance[k] * box.warmth[k], c.half_food[k] / (c.half_food[k] + cells)
        scarce = 1.0 / (c.half_nutrient[k] + box.nutrient[k] + _TINY)
        by_nutrient = box.plenty[k] * c.half_nutrient[k] * scarce * scarce * any_cells
        by_animals = cleared * any_cells
        by_cells = c.efficiency[k] * sated * sated * cleared * c.size[k] * any_animals
        drift = max(
            by_nutrient * abs(inputs - used * box.nutrient[k]),
            by_animals * abs((breeding - death) * animals + box.animal_drift[k]),
            by_cells * abs((birth - loss) * cells + box.cell_drift[k]),
        )
        chance = (
            (by_nutrient * c.quota[k]) ** 2 * birth * cells
            + by_animals**2 * (breeding + death) * animals
            + by_cells**2 * (birth + loss) * cells
        )
        pace = max(
            used * any_cells * (uptake > 0.0),
            max(birth - loss, 0.1 * loss) * any_cells,
            (breeding - death) * any_animals,
        )
        smooth = max(drift, box.swing[k] ** 2, chance * h * per_tolerance) * per_tolerance
        worst[k] = max(worst[k], h * h * max(smooth, (pace * per_reach) ** 2))


@inner
def _chances(c: Any, box: Any, m: int, h: float) -> None:
    for k in range(m):
        birth, loss, breeding, death, uptake, excretion = _rates(c, box, k)
        supply, leak = box.supply[k] + c.other[k], c.loss[k] + c.flushing[k]
        cells = _halfway(box.cells[k], (birth - loss) * h)
        animals = _halfway(box.animals[k], (breeding - death) * h)
        nutrient = _halfway(box.nutrient[k], -(uptake + leak) * h) + 0.5 * h * (supply + excretion)

        unsunk = c.respiration[k] * box.warmth[k] + c.flushing[k]
        ungrazed = c.settling[k] * box.warmth[k] + unsunk
        grazing = c.clearance[k] * box.warmth[k] * animals
        loss = grazing + ungrazed
        birth = box.plenty[k] * nutrient / (c.half_nutrient[k] + nutrient + _TINY)
        birth = min(birth, loss + 50.0 / h)
        exposure = h * mean_growth((birth - loss) * h)
        box.extra[k] = birth * exposure
        box.doomed[k] = min(loss * exposure / (1.0 + birth * exposure), 1.0)
        box.to_grazing[k] = grazing / max(loss, _TINY)
        box.to_sinking[k] = min(c.settling[k] * box.warmth[k] / max(ungrazed, _TINY), 1.0)
        box.to_outflow[k] = c.flushing[k] / max(unsunk, _TINY)
        box.assimilated[k] = c.efficiency[k] * c.half_food[k] / (c.half_food[k] + cells)

        # A newborn animal is at risk for only a part of the step. Likewise inputs and uptake are
        # spread over the step, during which the nutrient leaks away.
        spared, kept = mean_growth(-death * h), mean_growth(-leak * h)
        box.dying[k], box.dying_young[k] = min(death * h * spared, 1.0), 1.0 - spared
        box.to_flushing[k] = c.flushing[k] / max(death, _TINY)
        box.kept[k] = kept
        box.remaining[k] = box.nutrient[k] * max(1.0 - leak * h * kept, 0.0) + supply * h * kept


@inner
def _draw(c: Any, box: Any, m: int, rng: np.random.Generator) -> None:
    # Lines of descent end, or grow geometrically. The cells that are both born and lost within the
    # step change no number, but do carry nutrient: with them, each event's mean is exact too.
    binomial(box.cells, box.doomed, box.ended, m, rng)
    for k in range(m):
        box.pool[k] = box.cells[k] - box.ended[k]
        box.mean[k] = box.cells[k] * box.extra[k] * box.doomed[k]
    offspring(box.pool, box.extra, box.lasting, m, rng)
    poisson(box.mean, box.fleeting, m, rng)
    for k in range(m):
        affordable = np.floor(box.remaining[k] / (c.quota[k] * box.kept[k]))
        box.lasting[k] = min(box.lasting[k], affordable)
        box.fleeting[k] = min(box.fleeting[k], affordable - box.lasting[k])
        box.pool[k] = box.ended[k] + box.fleeting[k]

    # The cells lost are shared among the competing causes, and respiration has the rest.
    binomial(box.pool, box.to_grazing, box.grazed, m, rng)
    for k in range(m):
        box.pool[k] -= box.grazed[k]
        box.mean[k] = box.assimilated[k] * box.grazed[k] * c.size[k]
    binomial(box.pool, box.to_sinking, box.sunk, m, rng)
    for k in range(m):
        box.pool[k] -= box.sunk[k]
    binomial(box.pool, box.to_outflow, box.washed, m, rng)

    poisson(box.mean, box.born, m, rng)
    binomial(box.animals, box.dying, box.dead, m, rng)
    binomial(box.born, box.dying_young, box.dead_young, m, rng)
    for k in range(m):
        box.dead[k] += box.dead_young[k]
    binomial(box.dead, box.to_flushing, box.flushed, m, rng)


@inner
def _settle(c: Any, box: Any, m: int, h: float) -> None:
    """Apply the events drawn to the state, and enter them in the ledger."""
    for k in range(m):
        quota, kept, leak = c.quota[k], box.kept[k], c.loss[k] + c.flushing[k]
        taken, eaten = (box.lasting[k] + box.fleeting[k]) * quota, box.grazed[k] * quota
        assimilated = box.assimilated[k] * eaten
        added = (box.supply[k] + c.other[k]) * h + (eaten - assimilated) - taken
        leaked = leak * h * kept * box.nutrient[k] + (1.0 - kept) * added
        drained = leaked * (c.flushing[k] / max(leak, _TINY))
        animals = box.animals[k] + box.born[k]
        each = (box.held[k] + assimilated) / max(animals, 1.0)

        box.cells[k] = (box.cells[k] - box.ended[k]) + box.lasting[k]
        box.animals[k] = max(animals - box.dead[k], 0.0)
        box.nutrient[k] = max(box.remaining[k] + (eaten - assimilated - taken) * kept, 0.0)
        box.held[k] = each * box.animals[k]

        box.ledger[at.LOAD, DISSOLVED, k] += box.supply[k] * h
        box.ledger[at.OTHER, DISSOLVED, k] += c.other[k] * h
        box.ledger[at.UPTAKE, DISSOLVED, k] -= taken
        box.ledger[at.UPTAKE, CELLS, k] += taken
        box.ledger[at.GRAZING, DISSOLVED, k] += eaten - assimilated
        box.ledger[at.GRAZING, CELLS, k] -= eaten
        box.ledger[at.GRAZING, ANIMALS, k] += assimilated
        box.ledger[at.SEDIMENT, DISSOLVED, k] -= leaked - drained
        box.ledger[at.SUNK_OUT, CELLS, k] -= box.sunk[k] * quota
        box.ledger[at.RESPIRED, CELLS, k] -= (box.pool[k] - box.washed[k]) * quota
        box.ledger[at.DEATHS, ANIMALS, k] -= (box.dead[k] - box.flushed[k]) * each
        box.ledger[at.OUTFLOW, DISSOLVED, k] -= drained
        box.ledger[at.OUTFLOW, CELLS, k] -= box.washed[k] * quota
        box.ledger[at.OUTFLOW, ANIMALS, k] -= box.flushed[k] * each


@merged
def step(c: Any, box: Any, m: int, h: float, rng: np.random.Generator) -> None:
    _chances(c, box, m, h)
    _draw(c, box, m, rng)
    _settle(c, box, m, h)
