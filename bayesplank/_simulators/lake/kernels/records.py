"""The records that the lake's kernels work on.

Up to `LANES` replicates take each step together. Every field holds a value for each, so that the
loops over them become vector instructions.
"""

import numpy as np

LANES = 32

POOLS = ("dissolved", "phytoplankton", "zooplankton")
DISSOLVED, CELLS, ANIMALS = range(3)
ENTRIES = (
    "stock at start",
    "load",
    "other input",
    "uptake",
    "grazing",
    "loss to sediment",
    "sinking out",
    "respiration",
    "zooplankton deaths",
    "outflow",
    "exchange",
    "flow from boxes",
    "flow to boxes",
    "sinking in",
    "stock at end",
)
OPENING, LOAD, OTHER, UPTAKE, GRAZING, SEDIMENT, SUNK_OUT, RESPIRED, DEATHS, OUTFLOW = range(10)
EXCHANGED, FLOW_IN, FLOW_OUT, SUNK_IN, CLOSING = range(10, len(ENTRIES))


def _lanes(*names: str) -> list[tuple]:
    return [(name, float, (LANES,)) for name in " ".join(names).split()]


# For the whole box, in days, grams and individuals. `shade` turns the surface light into a multiple
# of the optimal, `quota` is a cell's nutrient, and `size` is a cell's mass in animals. `settling`
# is the sinking that leaves the lake.
CONSTANTS = np.dtype(
    _lanes(
        "volume shade growth half_nutrient sinking settling respiration clearance efficiency",
        "half_food death quota size animal_quota loss other flushing",
    )
)
BOX = np.dtype(
    [
        # The state. `held` is the nutrient in the animals.
        *_lanes("cells animals nutrient held"),
        # Temperature, light and load at the stops before and after.
        *((name, float, (3, LANES)) for name in ("before", "after")),
        # Over the step: the mean temperature, birth rate with plenty of nutrient, and load; how far
        # the forcing moves any rate; and the derivatives that transport gives the state.
        *_lanes("warmth plenty supply swing cell_drift animal_drift nutrient_drift"),
        # The step's chances and means, and the counts drawn from them.
        *_lanes(
            "assimilated doomed extra kept remaining to_grazing to_sinking to_outflow pool mean"
        ),
        *_lanes("dying dying_young to_flushing ended lasting fleeting grazed sunk washed"),
        *_lanes("born dead dead_young flushed"),
        # The watched state's threshold, last and highest values, and days above the threshold.
        *_lanes("level last peak days_above"),
        ("ledger", float, (len(ENTRIES), len(POOLS), LANES)),
    ]
)

EXCHANGE, FLOW, SINKING = range(3)
# A link's litres a day are its `water` times the forcing's `column`, or times one if that is -1.
LINK = np.dtype(
    [(name, np.int64) for name in ("kind", "source", "target", "column")]
    + _lanes("water forth back leaving returning going coming")
)
# `watched` is 0, 1 or 2 for cells, animals or nutrient, or -1. The last four fields are results.
PLAN = np.dtype(
    [(name, float) for name in ("step", "shortest", "tolerance", "load")]
    + [(name, np.int64) for name in ("lanes", "watched", "steps", "shortened")]
    + _lanes("strain too_long")
)
