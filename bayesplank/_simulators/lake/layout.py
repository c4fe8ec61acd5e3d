"""A lake's boxes and links, with one name for each number that describes them."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from bayesplank._data import columns
from bayesplank._equations.expressions import NAME
from bayesplank._errors import DataError, choices
from bayesplank._simulators.lake import constants as lake_constants
from bayesplank._simulators.lake.constants import CONSTANTS, OF_A_BOX, OF_THE_LAKE, WATER, Constant
from bayesplank._simulators.lake.forcing import ROLES
from bayesplank._simulators.lake.kernels import records

STATES = {"phytoplankton": "cells", "zooplankton": "animals", "nutrient": "g"}
_MOST_BOXES = 1000


def named(name: str, box: str) -> str:
    return f"{name}_{box}" if box else name


class Link(NamedTuple):
    """`water` names its litres a day: a constant, or a series of the forcing."""

    kind: int
    source: str
    target: str
    water: str


def _mapping(name: str, given: Any, example: str) -> Mapping:
    if not isinstance(given, Mapping | None):
        raise DataError(f"{name} must be a dict such as {example}, not {given!r}.")
    return given or {}


def _own_constants(boxes: Any) -> dict[str, Mapping[str, Any]]:
    example = "{'volume': 4e9, 'depth': 2}"
    boxes = _mapping("boxes", boxes, f"{{'surface': {example}, ...}}")
    if not 1 <= len(boxes) <= _MOST_BOXES:
        raise DataError(f"boxes must name from 1 to {_MOST_BOXES} boxes, not {len(boxes)}.")
    for box, own in boxes.items():
        if not (isinstance(box, str) and NAME.fullmatch(box)) or box.endswith("litre"):
            raise DataError(f"{box!r} cannot name a box. Use a plain word, such as 'north_basin'.")
        if "volume" not in _mapping(f"The box {box!r}", own, example):
            raise DataError(f"The box {box!r} needs its volume, in litres.")
        for name in own:
            if name not in CONSTANTS:
                raise DataError(f"The box {box!r} names {name!r}. {choices(name, CONSTANTS)}")
            if name in OF_THE_LAKE:
                raise DataError(f"Plankton move between boxes, so give {name} to the whole lake.")
    return dict(boxes)


@dataclass(frozen=True)
class Layout:
    """`boxes` gives the name in `values` of each box's constants. A lone box is called ""."""

    boxes: dict[str, dict[str, str]]
    links: tuple[Link, ...]
    values: dict[str, float]
    kinds: dict[str, Constant]

    @classmethod
    def read(
        cls, shared: Mapping[str, Any], boxes: Any, exchange: Any, flow: Any, sinks_into: Any
    ) -> "Layout":
        own_constants = {"": {}} if boxes is None else _own_constants(boxes)
        names: dict[str, dict[str, str]] = {box: {} for box in own_constants}
        values: dict[str, float] = {}
        kinds: dict[str, Constant] = {}

        def enter(name: str, kind: Constant, value: Any) -> str:
            values[name], kinds[name] = columns.finite_number(name, value), kind
            lake_constants.check(name, kind, values[name])
            return name

        for constant, kind in CONSTANTS.items():
            for box, own in own_constants.items():
                name = named(constant, box * (constant in own or constant in OF_A_BOX))
                names[box][constant] = enter(name, kind, own.get(constant, shared[constant]))
        lake_constants.check_masses(values)

        def ends(option: str, pair: Any) -> tuple[str, str]:
            if boxes is None:
                raise DataError(f"{option}= links boxes. Name them in boxes=.")
            if not isinstance(pair, tuple) or len(pair) != 2 or pair[0] == pair[1]:
                raise DataError(f"{option} must link two different boxes, not {pair!r}.")
            for box in pair:
                if not isinstance(box, str) or box not in names:
                    raise DataError(f"{option} names {box!r}, no box. {choices(box, names)}")
            return pair

        links = []
        for option, code, given in (
            ("exchange", records.EXCHANGE, exchange),
            ("flow", records.FLOW, flow),
        ):
            for pair, water in _mapping(option, given, "{('upper', 'lower'): 1e7}").items():
                source, target = ends(option, pair)
                if code == records.EXCHANGE and (target, source) in given:
                    raise DataError(f"An exchange goes both ways: give {pair} in one order only.")
                name = f"{option}_{source}_{target}"
                if name in values:
                    raise DataError(f"Two links would be called {name}. Rename a box.")
                if not isinstance(water, str):
                    water = enter(name, WATER, water)
                elif not NAME.fullmatch(water) or water in values or water.startswith(ROLES):
                    raise DataError(
                        f"{water!r} cannot name the forcing's column for the {option} of {pair}. "
                        "Call it by a plain word of its own, such as 'mixing'."
                    )
                links.append(Link(code, source, target, water))
        below = _mapping("sinks_into", sinks_into, "{'surface': 'deep'}")
        links += [Link(records.SINKING, *ends("sinks_into", pair), "") for pair in below.items()]
        try:
            TopologicalSorter({box: [lower] for box, lower in below.items()}).prepare()
        except CycleError as error:
            raise DataError(f"sinks_into goes in a circle: {' -> '.join(error.args[1])}.") from None
        layout = cls(names, tuple(links), values, kinds)
        layout._require_distinct_names()
        layout.check_water({}, {})
        return layout

    def _require_distinct_names(self) -> None:
        """A box called "mass" would give its cells the name of the constant phytoplankton_mass."""
        states = [named(state, box) for box in self.boxes for state in STATES]
        counts = Counter([*self.values, *states, *self.forcings])
        for name, count in counts.items():
            if count > 1:
                raise DataError(
                    f"Two things in this lake would be called {name}. Rename the box or the "
                    "forcing's column that gives one of them that name."
                )

    def check_water(self, drawn: Mapping[str, Any], series: Mapping[str, Any]) -> None:
        """Rivers make up what a box loses, but nothing else can take away what it gains.

        A flow that is a series goes unchecked until `series` has it.
        """
        values = self.values | dict(drawn)
        for box, names in self.boxes.items():
            waters = [(names["outflow"], -1)] + [
                (link.water, 1 if link.target == box else -1)
                for link in self.links
                if link.kind == records.FLOW and box in (link.source, link.target)
            ]
            if all(name in values or name in series for name, _ in waters):
                parts = [
                    [sign * known[n] for n, sign in waters if n in known]
                    for known in (values, series)
                ]
                gained = sum(np.max(sum(part)) for part in parts)
                if gained > 1e-9 * max(np.max(np.abs(each)) for part in parts for each in part):
                    raise DataError(
                        f"The box {box!r} gains {gained:g} litres a day more from other boxes than "
                        "it loses. Give it an outflow, or a flow onwards."
                    )

    @property
    def linked(self) -> bool:
        return "" not in self.boxes

    @property
    def series(self) -> list[str]:
        """The links' series in the forcing."""
        waters = (link.water for link in self.links if link.water not in ("", *self.values))
        return list(dict.fromkeys(waters))

    @property
    def forcings(self) -> list[str]:
        return [*(named(role, box) for box in self.boxes for role in ROLES), *self.series]

    @property
    def volumes(self) -> list[float]:
        return [self.values[names["volume"]] for names in self.boxes.values()]

    def settles(self, box: str) -> bool:
        return not any(link.kind == records.SINKING and link.source == box for link in self.links)

    def for_kernel(self, drawn: Mapping[str, Any], lanes: int) -> tuple[np.ndarray, np.ndarray]:
        """The records of the boxes' constants and of the links, for a few replicates."""
        values, order, series = self.values | dict(drawn), list(self.boxes), self.series
        constants = np.zeros(len(order), records.CONSTANTS)
        for record, (box, names) in zip(constants, self.boxes.items(), strict=True):
            own = {constant: values[name] for constant, name in names.items()}
            lake_constants.for_kernel(own, self.settles(box), record, lanes)
        links = np.zeros(len(self.links), records.LINK)
        for record, (kind, source, target, water) in zip(links, self.links, strict=True):
            record["kind"], record["water"][:lanes] = kind, values.get(water, 1.0)
            record["source"], record["target"] = order.index(source), order.index(target)
            record["column"] = 3 * len(order) + series.index(water) if water in series else -1
        return constants, links
