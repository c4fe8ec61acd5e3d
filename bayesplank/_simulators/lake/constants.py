"""The lake's constants: their units and ranges, and the form in which the kernel takes them."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from bayesplank._errors import DataError
from bayesplank._simulators.lake.kernels import records
from bayesplank._text import digits


class Constant(NamedTuple):
    unit: str
    source: str  # its name in the source, whose rates are per hour
    lowest: float = 0.0
    highest: float = 1e30


_PER_DEGREE = "1/(day·°C)"
CONSTANTS = {
    "volume": Constant("L", "volume", 1e-9, 1e22),
    "depth": Constant("m", "depth", highest=11_000),
    "light_extinction": Constant("1/m", "kext"),
    "optimal_light": Constant("W/m²", "klight", 1e-30),
    "growth_rate": Constant(_PER_DEGREE, "pbirthrate"),
    "nutrient_half_saturation": Constant("g/L", "knut"),
    "sinking_rate": Constant(_PER_DEGREE, "ksink"),
    "respiration_rate": Constant(_PER_DEGREE, "kphytoresp"),
    "grazing_rate": Constant("L/(animal·day·°C)", "kgraze"),
    "conversion_efficiency": Constant("fraction", "zooconveff", highest=1),
    "food_half_saturation": Constant("cells/L", "kmp", 1e-30),
    "zooplankton_death_rate": Constant(_PER_DEGREE, "zdeathrate"),
    "phytoplankton_mass": Constant("g", "pmass", 1e-18, 1),
    "zooplankton_mass": Constant("g", "zmass", 1e-18, 1e3),
    "nutrient_fraction": Constant("fraction", "npratio", 1e-12, 1),
    "nutrient_loss_rate": Constant("1/day", "nutlossrate"),
    "other_input": Constant("g/day", "nother"),
    "outflow": Constant("L/day", ""),
}
WATER = Constant("L/day", "")
# Each box has its own of the first, since they add up. Plankton carry the second from box to box.
OF_A_BOX = ("volume", "other_input", "outflow")
OF_THE_LAKE = ("phytoplankton_mass", "zooplankton_mass", "nutrient_fraction")


def check(name: str, kind: Constant, values: Any) -> None:
    """`values` is a number, or an array of draws."""
    values = np.atleast_1d(values)
    bad = ~((kind.lowest <= values) & (values <= kind.highest))
    if bad.any():
        where = f" in row {bad.argmax()} of the parameters" * (len(values) > 1)
        raise DataError(
            f"{name} is {digits(values[bad][0])}{where}, but must lie between {kind.lowest:g} and "
            f"{kind.highest:g}. Its unit is {kind.unit}."
        )


def check_masses(values: Mapping[str, Any]) -> None:
    if np.any(values["zooplankton_mass"] < values["phytoplankton_mass"]):
        raise DataError(
            "zooplankton_mass is below phytoplankton_mass, so one cell eaten would make several "
            "animals. Give both in grams for one individual."
        )


def for_kernel(c: Mapping[str, Any], settles: bool, into: np.void, lanes: int) -> None:
    """Fill one box's record. `settles` is whether its sinking cells leave the lake."""
    volume = c["volume"]
    fields = {
        "volume": volume,
        "shade": np.exp(-c["light_extinction"] * c["depth"]) / c["optimal_light"],
        "growth": c["growth_rate"],
        "half_nutrient": c["nutrient_half_saturation"] * volume,
        "sinking": c["sinking_rate"],
        "settling": c["sinking_rate"] * settles,
        "respiration": c["respiration_rate"],
        "clearance": c["grazing_rate"] / volume,
        "efficiency": c["conversion_efficiency"],
        "half_food": c["food_half_saturation"] * volume,
        "death": c["zooplankton_death_rate"],
        "quota": c["nutrient_fraction"] * c["phytoplankton_mass"],
        "size": c["phytoplankton_mass"] / c["zooplankton_mass"],
        "animal_quota": c["nutrient_fraction"] * c["zooplankton_mass"],
        "loss": c["nutrient_loss_rate"],
        "other": c["other_input"],
        "flushing": c["outflow"] / volume,
    }
    for name in records.CONSTANTS.names or ():
        into[name][:lanes] = fields[name]
