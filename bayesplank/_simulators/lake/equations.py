"""The lake's deterministic limit, written as a `System`."""

import re

from bayesplank._equations.system import System
from bayesplank._errors import DataError
from bayesplank._simulators.lake.forcing import ROLES
from bayesplank._simulators.lake.kernels import records
from bayesplank._simulators.lake.layout import STATES, Layout, named

_MOST_BOXES = 8
_DEFINITIONS = {
    "warmth": "max(temperature, 0)",
    "brightness": "light*exp(-light_extinction*depth)/optimal_light",
    "births": "growth_rate*warmth*phytoplankton*brightness*exp(1 - brightness)"
    "*nutrient/(nutrient_half_saturation*volume + nutrient + 1e-150)",
    "grazed": "grazing_rate*warmth*zooplankton*phytoplankton/volume",
    "efficiency": "conversion_efficiency*food_half_saturation"
    "/(food_half_saturation + phytoplankton/volume)",
}
_RATES = {
    "phytoplankton": "births - grazed - (sinking_rate + respiration_rate)*warmth*phytoplankton",
    "zooplankton": "efficiency*grazed*phytoplankton_mass/zooplankton_mass"
    " - zooplankton_death_rate*warmth*zooplankton",
    "nutrient": "load + other_input - nutrient_loss_rate*nutrient"
    " + nutrient_fraction*phytoplankton_mass*((1 - efficiency)*grazed - births)",
}
_UNITS = {"temperature": "°C", "light": "W/m²", "load": "g/day", "warmth": "°C"}
_UNITS |= {"births": "cells/day", "grazed": "cells/day"}


def per_litre(state: str, box: str) -> str:
    return f"{named(state, box)}_per_litre"


def _in_box(text: str, box: str, constants: dict[str, str]) -> str:
    names = constants | {name: named(name, box) for name in (*STATES, *_DEFINITIONS, *ROLES)}
    return re.sub(r"[a-z_]+", lambda word: names.get(word[0], word[0]), text)


def system(layout: Layout) -> System:
    if len(layout.boxes) > _MOST_BOXES:
        raise DataError(
            f"The deterministic limit can be written for up to {_MOST_BOXES} boxes, not "
            f"{len(layout.boxes)}. Merge some, or simulate with larger volumes."
        )
    rates, definitions = {}, {}
    units = {name: kind.unit for name, kind in layout.kinds.items()}
    for box, constants in layout.boxes.items():
        for name, text in _DEFINITIONS.items():
            definitions[named(name, box)] = _in_box(text, box, constants)
        for state, unit in STATES.items():
            text = f"{_RATES[state]} - outflow*{state}/volume"
            rates[named(state, box)] = _in_box(text, box, constants)
            definitions[per_litre(state, box)] = _in_box(f"{state}/volume", box, constants)
            units |= {named(state, box): unit, per_litre(state, box): f"{unit}/L"}
        units |= {named(name, box): unit for name, unit in _UNITS.items()}

    for kind, source, target, water in layout.links:
        sunk = _in_box("sinking_rate*warmth*phytoplankton", source, layout.boxes[source])
        moving = {"phytoplankton": sunk} if kind == records.SINKING else {}
        for state in STATES if kind != records.SINKING else ():
            here, there = per_litre(state, source), per_litre(state, target)
            moving[state] = (
                f"{water}*{here}" if kind == records.FLOW else f"{water}*({here} - {there})"
            )
        for state, text in moving.items():
            if kind != records.SINKING:  # which the source's own equation already has
                rates[named(state, source)] += f" - {text}"
            rates[named(state, target)] += f" + {text}"
    return System(
        rates,
        forcings=layout.forcings,
        definitions=definitions,
        bounds={name: (0, 1) for name, kind in layout.kinds.items() if kind.unit == "fraction"},
        units=units,
        name="Lake",
    )
