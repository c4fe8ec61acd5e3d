"""From a lake to a `Calibration` of its equations, and from that fit back to the lake."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._equations.system import System, dynamics_of
from bayesplank._errors import DataError, choices, warn
from bayesplank._inference.results.fit import Fit, contents
from bayesplank._predictors.priors import Prior
from bayesplank._processes.equations.process import Trajectories
from bayesplank._simulators.lake import constants as lake_constants
from bayesplank._simulators.lake import inputs
from bayesplank._simulators.lake.equations import per_litre
from bayesplank._simulators.lake.forcing import has_nights
from bayesplank._simulators.lake.layout import STATES, Layout, named
from bayesplank._simulators.lake.schedule import Schedule
from bayesplank._text import digits
from bayesplank._types import Floats

_UNSOUND = ("sampler failed", "model doubtful")


def _first_sample(table: pd.DataFrame, options: Mapping[str, Any], name: str) -> float | None:
    """The earliest positive sample of a state or definition, in its own unit."""
    observed, conversion = options["observed"], options["conversion"]
    if not isinstance(observed, Mapping) or name not in observed:
        return None
    factor = conversion.get(name, 1.0) if isinstance(conversion, Mapping) else conversion or 1.0
    values = columns.numbers(columns.select(table, [observed[name]])[observed[name]])
    if isinstance(factor, str) or not np.any(values > 0):
        return None
    return values[values > 0][0] / columns.positive_number("conversion", factor)


def settings(
    layout: Layout, table: pd.DataFrame, estimate: Any, initial: Any, options: Mapping[str, Any]
) -> dict[str, Any]:
    """`fixed`, `start` and `priors`, for a table in the order of time."""
    if not isinstance(estimate, Iterable):
        raise DataError(f"estimate must list constants, such as ['growth_rate'], not {estimate!r}.")
    estimate = [estimate] if isinstance(estimate, str) else list(estimate)
    for name in estimate:
        if name not in layout.values:
            raise DataError(f"estimate names {name!r}. {choices(name, layout.values)}")
        if layout.kinds[name] is lake_constants.CONSTANTS["volume"]:
            raise DataError(f"{name} cannot be estimated. Give it to bp.Lake.")
        if layout.values[name] == 0:
            raise DataError(
                f"{name} is 0 in this lake. To estimate it, give bp.Lake a rough value."
            )
    start = {name: layout.values[name] for name in estimate}
    fixed = {name: value for name, value in layout.values.items() if name not in start}
    fractions = [name for name in estimate if layout.kinds[name].unit == "fraction"]
    priors = {
        name: Prior("LogNormal", mu=math.log(value), sigma=1.5)
        for name, value in start.items()
        if name not in fractions
    }
    start |= {name: min(start[name], 0.99) for name in fractions}

    known = inputs.initial_names(layout, {} if initial is None else initial)
    totals = inputs.initial(layout, initial, 1)[0] if known else np.empty(0)
    for i, (box, volume) in enumerate(zip(layout.boxes, layout.volumes, strict=True)):
        for j, state in enumerate(STATES):
            name = f"initial[{named(state, box)}]"
            if (state, box) in known:
                fixed[name] = totals[i, j]
                continue
            seen = _first_sample(table, options, per_litre(state, box))
            start[name] = _first_sample(table, options, named(state, box)) or volume * (
                seen or inputs.WINTER[state]
            )
            priors[name] = Prior("LogNormal", mu=math.log(start[name]), sigma=2.5)
    own = {} if options["priors"] is None else options["priors"]
    if not isinstance(own, Mapping):
        raise DataError(f"priors must be a dict of bp.Prior by name, not {own!r}.")
    priors = {name: prior for name, prior in priors.items() if name.split("[")[0] not in own}
    return {"fixed": fixed, "start": start, "priors": priors | dict(own)}


@dataclass(frozen=True)
class Posterior:
    """A draw for each replicate. `initial` is per litre at `t0`, if the fit has just one set."""

    constants: pd.DataFrame
    initial: dict[tuple[str, str], Floats] | None
    t0: Any
    nights: bool

    @classmethod
    def draw(
        cls, fit: Fit, layout: Layout, system: System, replicates: int, rng: np.random.Generator
    ) -> "Posterior":
        found = contents(fit)
        likelihood = found.subject.likelihood
        lines = likelihood.process.dynamics.lines() if isinstance(likelihood, Trajectories) else []
        if not isinstance(likelihood, Trajectories) or lines != dynamics_of(system).lines():
            raise DataError(
                "parameters is a fit of other equations than this lake's. Fit lake.calibration(...)"
                ", or give a DataFrame of draws."
            )
        clock, runs = likelihood.runs.clock, likelihood.runs
        if clock.unit not in (None, "day"):
            raise DataError(f"The fit's rates are per {clock.unit}. Refit it with time in days.")
        draws = pd.DataFrame(found.draws.as_dict())
        table = draws.iloc[rng.integers(len(draws), size=replicates)].reset_index(drop=True)
        free = [name for name in likelihood.parameters.free.names if name in layout.values]
        doubts = [
            f"The fit held {name} at {digits(table[name][0])}, but this lake has {digits(value)}, "
            "which is used."
            for name, value in layout.values.items()
            if name not in free and not math.isclose(table[name][0], value)
        ]
        if unsound := sorted(set(_UNSOUND) & set(fit.compare()["verdict"])):
            doubts.append(
                f"The fit's verdict is {unsound[0]!r}, so the spread of its draws may be wrong. "
                "Read fit.warnings."
            )
        warn(*doubts)
        nights = has_nights(runs.forcings[0])
        if f"initial[{system.states[0]}]" not in table:
            return cls(table[free], None, None, nights)
        initial = {}
        for box, names in layout.boxes.items():
            for state in STATES:
                totals = table[f"initial[{named(state, box)}]"] / table[names["volume"]]
                initial[state, box] = totals.to_numpy()
        return cls(table[free], initial, clock.moments(np.array([runs.starts[0]]))[0], nights)

    def check_light(self, schedule: Schedule) -> None:
        if any(has_nights(each.series) != self.nights for each in schedule.forcings):
            fitted, used = ("days and nights", "daily means")[:: 1 if self.nights else -1]
            warn(
                f"The fit's light has {fitted}, but this run's has {used}. Growth is not "
                "linear in light, so the constants do not carry over. Use one kind of forcing "
                "for both."
            )
