"""From the arguments of `Lake.simulate` to an ensemble that is ready to run."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Protocol

import pandas as pd

from bayesplank import _seeds as seeds
from bayesplank._data import columns
from bayesplank._data.clock import read_moments, unzoned
from bayesplank._equations.system import System
from bayesplank._errors import DataError
from bayesplank._inference.results.fit import Fit
from bayesplank._simulators.lake import inputs
from bayesplank._simulators.lake.calibration import Posterior
from bayesplank._simulators.lake.ensemble import Ensemble, Steps, check_size
from bayesplank._simulators.lake.equations import per_litre
from bayesplank._simulators.lake.layout import STATES, Layout
from bayesplank._simulators.lake.schedule import Schedule


class Source(Protocol):
    """What a run needs of a `Lake`."""

    _layout: Layout

    @property
    def system(self) -> System: ...

    def seasons(self, days: float) -> pd.DataFrame: ...


_LOAD = 3e-7  # grams a day into each litre
_MOST_REPLICATES = 10_000_000


@dataclass(frozen=True)
class Options:
    forcing: Any
    times: Any
    initial: Any
    t0: Any
    replicates: int
    parameters: Any
    weather: Any
    step: Any
    shortest_step: Any
    tolerance: float
    seed: Any
    executor: Any

    @classmethod
    def of(cls, given: Mapping[str, Any]) -> Options:
        return cls(**{field.name: given[field.name] for field in fields(cls)})


def default_load(layout: Layout) -> float:
    return _LOAD * sum(layout.volumes)


def or_seasons(lake: Source, forcing: Any, times: Any, t0: Any) -> Any:
    """The forcing, or else enough of the built-in one."""
    if forcing is not None:
        return forcing
    last = read_moments([0 if t0 is None else t0] if times is None else times).max()
    if not isinstance(last, float):
        raise DataError(
            "The built-in seasons count days from 1 January, and have no dates. Give forcing=, or "
            "times as numbers of days."
        )
    return lake.seasons(max(last, 1) if times is not None else last + 365)


def ensemble(lake: Source, options: Options, scenarios: int) -> Ensemble:
    layout, replicates = lake._layout, columns.whole_number("replicates", options.replicates, 1)
    if replicates > _MOST_REPLICATES:
        raise DataError(f"There can be {_MOST_REPLICATES:.0e} replicates. Simulate in batches.")
    steps = Steps.read(options.step, options.shortest_step, options.tolerance)
    seed = seeds.resolve(options.seed)
    rng = seeds.stream(seed, "prediction")
    parameters, initial, t0 = options.parameters, options.initial, options.t0
    given = inputs.initial_names(layout, {} if initial is None else initial)
    inherited = isinstance(parameters, Fit) and len(given) < len(STATES) * len(layout.boxes)
    if isinstance(parameters, Fit):
        posterior = Posterior.draw(parameters, layout, lake.system, replicates, rng)
        parameters = None if posterior.constants.empty else posterior.constants
        if inherited:
            starts = [each for each in (t0, posterior.t0) if each is not None]
            moved = len({unzoned(read_moments([each]))[0] for each in starts}) > 1
            if posterior.initial is None or moved or isinstance(options.forcing, list | tuple):
                raise DataError(
                    "The fit has no one set of initial states for the start of this run. Give "
                    "every state in initial=, for example from fit.predict() or from the end of "
                    "another run."
                )
            rest = {per_litre(*key): v for key, v in posterior.initial.items() if key not in given}
            initial, t0 = rest | dict(initial or {}), posterior.t0
    try:
        forcing = or_seasons(lake, options.forcing, options.times, t0)
        schedule = Schedule.read(layout, forcing, options.times, t0)
        schedule.stops(daily=False)
    except DataError as error:
        if not inherited:
            raise
        when = t0 if isinstance(t0, pd.Timestamp | pd.Timedelta) else f"day {t0:g}"
        raise DataError(
            f"{error} The run starts from the fit's initial states, at {when}, unless initial= "
            "gives every state."
        ) from None
    if isinstance(options.parameters, Fit):
        posterior.check_light(schedule)
    check_size(layout, schedule, steps, replicates * scenarios)
    drawn = inputs.constants(layout, parameters, replicates, rng)
    schedule.check_water(layout, drawn)
    return Ensemble(
        layout,
        schedule,
        steps,
        inputs.initial(layout, initial, replicates),
        drawn,
        inputs.Weather.read(options.weather),
        seed,
        options.executor,
    )
