"""What may differ between a lake's replicates: the constants, the initial state, the weather."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from bayesplank._data import columns
from bayesplank._errors import DataError, choices, warn
from bayesplank._simulators.lake import constants as lake_constants
from bayesplank._simulators.lake.equations import per_litre
from bayesplank._simulators.lake.layout import STATES, Layout, named
from bayesplank._text import digits
from bayesplank._types import Floats

# Per litre on 1 January: near where the default lake settles.
WINTER = {"phytoplankton": 1.3e6, "zooplankton": 5.0, "nutrient": 1.6e-5}
_MOST = 1e40


def constants(
    layout: Layout, given: Any, replicates: int, rng: np.random.Generator
) -> dict[str, Floats]:
    """A row for each replicate: in order if there are as many, and otherwise drawn at random."""
    if given is None:
        return {}
    if isinstance(given, Mapping):
        arrays = {name: columns.finite_numbers(str(name), v) for name, v in given.items()}
        if len({len(values) for values in arrays.values()} - {1}) > 1:
            raise DataError("The lists in parameters differ in length. Give one row for each draw.")
        given = pd.DataFrame(dict(zip(arrays, np.broadcast_arrays(*arrays.values()), strict=True)))
    if not isinstance(given, pd.DataFrame) or given.empty:
        raise DataError(
            "parameters must be a fit of the lake's equations, or a DataFrame with a column for "
            "each constant that varies and a row for each draw."
        )
    for name in given.columns:
        if name not in layout.values:
            raise DataError(
                f"parameters names {name!r}, no constant of this lake. "
                f"{choices(name, layout.values)}"
            )
        if layout.kinds[name] is lake_constants.CONSTANTS["volume"]:
            raise DataError(f"{name} cannot vary between replicates. Give it to bp.Lake.")
    table = columns.select(given, given.columns)
    values = {name: columns.numbers(table[name]) for name in table}
    for name, column in values.items():
        lake_constants.check(name, layout.kinds[name], column)
    lake_constants.check_masses(layout.values | values)
    size = len(table)
    rows = np.arange(size) if size == replicates else rng.integers(size, size=replicates)
    return {name: column[rows] for name, column in values.items()}


def _amounts(name: str, given: Any, replicates: int, whole: bool) -> Floats:
    if isinstance(given, int) and not isinstance(given, bool):
        given = float(min(given, 10 * _MOST))  # a Python integer may be past int64
    values = columns.finite_numbers(f"The initial {name}", given)
    if len(values) not in (1, replicates):
        raise DataError(
            f"The initial {name} must be one value, or one for each of the {replicates} "
            f"replicates, not {len(values)}."
        )
    bad = (values < 0) | (values > _MOST) | (whole & (values % 1 != 0))
    if bad.any():
        form = f"a whole number (or give {name}_per_litre)" if whole else "a number"
        raise DataError(
            f"The initial {name} must be {form} from 0 to {_MOST:g}, not {digits(values[bad][0])}."
        )
    return values


def initial_names(layout: Layout, given: Any) -> dict[tuple[str, str], str]:
    """The key of `given` that sets each state of each box, for those that are set."""
    if not isinstance(given, Mapping):
        raise DataError(f"initial must be a dict such as {{'zooplankton': 10}}, not {given!r}.")
    found, known = {}, []
    for box in layout.boxes:
        for state in STATES:
            keys = [named(state, box), per_litre(state, box), per_litre(state, "")]
            known += keys
            if keys[0] in given and keys[1] in given:
                raise DataError(f"initial gives both {keys[0]} and {keys[1]}. Keep one.")
            if present := [key for key in keys if key in given]:
                found[state, box] = present[0]
    for key in given:
        if key not in known:
            raise DataError(f"initial names {key!r}, no state of this lake. {choices(key, known)}")
    return found


def initial(layout: Layout, given: Any, replicates: int) -> Floats:
    """The totals, shaped (replicate, box, state). What is not given is the default lake's."""
    given = {} if given is None else given
    keys, totals = initial_names(layout, given), np.empty((replicates, len(layout.boxes), 3))
    for i, (box, volume) in enumerate(zip(layout.boxes, layout.volumes, strict=True)):
        for j, state in enumerate(STATES):
            key, counted = keys.get((state, box)), state != "nutrient"
            if key == named(state, box):
                totals[:, i, j] = _amounts(key, given[key], replicates, counted)
                continue
            exact = volume * (
                _amounts(key, given[key], replicates, False) if key else WINTER[state]
            )
            totals[:, i, j] = np.rint(exact) if counted else exact
            if np.any((totals[:, i, j] == 0) & (exact > 0)):
                name = named(state, box)
                warn(
                    f"The initial {name} round to none in {volume:g} L. Give "
                    f"initial={{{name!r}: ...}}."
                )
    return totals


@dataclass(frozen=True)
class Weather:
    """Standard deviations of daily anomalies, in °C and in logarithms, and their memory in days."""

    temperature: float = 1.5
    light: float = 0.3
    load: float = 0.5
    memory: float = 10.0

    @classmethod
    def read(cls, given: Any) -> "Weather | None":
        if given is None or isinstance(given, bool | np.bool_):
            return cls() if given else None
        names = [field.name for field in fields(cls)]
        if not isinstance(given, Mapping):
            raise DataError(f"weather must be True or a dict of {', '.join(names)}, not {given!r}.")
        values = dict.fromkeys(names[:3], 0.0)
        for name, value in given.items():
            if name not in names:
                raise DataError(f"weather names {name!r}. {choices(name, names)}")
            values[name] = columns.finite_number(f"The weather's {name}", value)
            most, unit = {"temperature": (20, "°C"), "memory": (1e6, "days")}.get(
                name, (3, "as the sd of a logarithm: 0.3 is about 30%")
            )
            if not 0 <= values[name] <= most:
                raise DataError(
                    f"The weather's {name} must lie between 0 and {most:g} ({unit}), not "
                    f"{digits(value)}."
                )
        return cls(**values) if any(values[name] for name in names[:3]) else None

    def draw(self, days: float, replicates: int, rng: np.random.Generator) -> Floats:
        """Degrees to add, and factors of mean one for light and load: (day, series, replicate)."""
        kept = np.exp(-1 / self.memory) if self.memory else 0.0
        shocks = rng.standard_normal((int(days) + 2, 3, replicates))
        shocks[1:] *= np.sqrt(1 - kept**2)
        spread = np.array([[self.temperature], [self.light], [self.load]])
        anomalies = spread * signal.lfilter([1], [1, -kept], shocks, axis=0)
        anomalies[:, 1:] = np.exp(anomalies[:, 1:] - spread[1:] ** 2 / 2)
        return np.ascontiguousarray(anomalies)
