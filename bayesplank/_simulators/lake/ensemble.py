"""Many replicates of the lake, and their labelled result."""

from __future__ import annotations

from dataclasses import astuple, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesplank import _parallel as parallel
from bayesplank import _seeds as seeds
from bayesplank._data import columns
from bayesplank._data.clock import unzoned
from bayesplank._errors import DataError, warn
from bayesplank._simulators.lake.forcing import duration
from bayesplank._simulators.lake.inputs import Weather
from bayesplank._simulators.lake.kernels import records
from bayesplank._simulators.lake.kernels import run as lake
from bayesplank._simulators.lake.layout import STATES, Layout
from bayesplank._simulators.lake.schedule import Schedule
from bayesplank._text import digits, percent
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    import xarray as xr

_MOST_VALUES = 5e8
_MOST_STEPS = 5e10


@dataclass(frozen=True)
class Steps:
    """In days."""

    longest: float
    shortest: float
    tolerance: float

    @classmethod
    def read(cls, step: Any, shortest: Any, tolerance: Any) -> Steps:
        longest = duration("step", step)
        least = (
            min(longest, 1 / 24) / 256 if shortest is None else duration("shortest_step", shortest)
        )
        if not 1e-9 <= least <= longest:
            raise DataError(
                f"shortest_step is {digits(least)} days. It must lie between 1e-9 and step, "
                f"{digits(longest)}."
            )
        if not 1e-10 <= columns.finite_number("tolerance", tolerance) <= 0.1:
            raise DataError(f"tolerance must lie between 1e-10 and 0.1, not {digits(tolerance)}.")
        return cls(longest, least, float(tolerance))


def check_size(layout: Layout, schedule: Schedule, steps: Steps, runs: int) -> None:
    boxes, times = len(layout.boxes), len(schedule.moments)
    if runs * boxes * (3 * times + 3 * len(records.ENTRIES)) > _MOST_VALUES:
        raise DataError(
            f"{runs} runs of {boxes} boxes at {times} times are more than {_MOST_VALUES:.0e} "
            "values. Record fewer times, or simulate in batches."
        )
    if (work := runs * boxes * schedule.days / steps.longest) > _MOST_STEPS:
        raise DataError(
            f"This needs {work:.1e} steps, more than {_MOST_STEPS:.0e}. Check that the times are "
            "in days, or use a longer step or fewer replicates."
        )


def generator(seed: int, batch: int) -> np.random.Generator:
    """SFC64 is the fastest of NumPy's bit generators."""
    return np.random.Generator(np.random.SFC64(seeds.sequence(seed, "ensemble", batch)))


@dataclass(frozen=True)
class _Job:
    """Each batch is a forcing's number, and replicates that take their steps together."""

    layout: Layout
    drawn: dict[str, Floats]
    initial: Floats
    weather: Weather | None
    seed: int
    plan: np.ndarray
    levels: Floats
    stops: list[tuple[Floats, Integers]]
    batches: list[tuple[int, Integers]]

    def __call__(self, batch: int) -> dict[str, Any]:
        (forcing, rows), plan = self.batches[batch], self.plan.copy()
        (stops, recorded), m, n = self.stops[forcing], len(rows), len(self.levels)
        constants, links = self.layout.for_kernel({k: v[rows] for k, v in self.drawn.items()}, m)
        boxes, states = np.zeros(n, records.BOX), np.empty((3, m, len(recorded), n))
        for name, values in zip(
            ("cells", "animals", "nutrient"), self.initial[rows].T, strict=True
        ):
            boxes[name][:, :m] = values
        boxes["held"] = boxes["animals"] * constants["animal_quota"]
        boxes["level"], plan["lanes"], weather = self.levels[:, None], m, np.empty((0, 3, m))
        if self.weather:  # from a stream of its own, so that every scenario meets the same
            skies = seeds.stream(self.seed, "weather", batch)
            weather = self.weather.draw(stops[-1, 0] - stops[0, 0], m, skies)
        rng = generator(self.seed, batch)
        lake.run(plan, constants, links, boxes, stops, recorded, weather, states, rng)
        found = {
            name: np.moveaxis(boxes[name][..., :m], -1, 0)
            for name in ("ledger", "peak", "days_above")
        }
        found |= {name: np.full(m, plan[name][0] // m) for name in ("steps", "shortened")}
        return (
            found | dict(zip(STATES, states, strict=True)) | {"too_long": plan["too_long"][0, :m]}
        )


@dataclass(frozen=True)
class Ensemble:
    """`initial` is shaped (replicate, box, state), and `drawn` has a value for each replicate."""

    layout: Layout
    schedule: Schedule
    steps: Steps
    initial: Floats
    drawn: dict[str, Floats]
    weather: Weather | None
    seed: int
    executor: Any

    @property
    def sources(self) -> list[str]:
        """What differs between the replicates."""
        present = {
            "parameters": any(np.ptp(values) > 0 for values in self.drawn.values()),
            "initial states": np.ptp(self.initial, axis=0).any(),
            "weather": self.weather is not None or len(self.schedule.forcings) > 1,
            "demographic noise": True,
        }
        return [name for name, there in present.items() if there]

    @property
    def spread(self) -> str:
        *others, last = self.sources
        return f"{', '.join(others)} and {last}" if others else f"{last} only"

    def _gather(self, load: float, watch: tuple[str, Floats] | None) -> dict[str, Any]:
        replicates, n, _ = self.initial.shape
        plan, forcings = np.zeros(1, records.PLAN), len(self.schedule.forcings)
        plan["step"], plan["shortest"], plan["tolerance"] = astuple(self.steps)
        plan["load"], plan["watched"] = load, list(STATES).index(watch[0]) if watch else -1
        found: dict[str, Any] = {
            "forcing": seeds.stream(self.seed, "weather").integers(forcings, size=replicates)
        }
        groups = [np.flatnonzero(found["forcing"] == i) for i in range(forcings)]
        batches = [
            (i, rows[first : first + records.LANES])
            for i, rows in enumerate(groups)
            for first in range(0, len(rows), records.LANES)
        ]
        job = _Job(
            self.layout,
            self.drawn,
            self.initial,
            self.weather,
            self.seed,
            plan,
            watch[1] if watch else np.zeros(n),
            self.schedule.stops(daily=self.weather is not None),
            batches,
        )
        parts = parallel.in_order(job, range(len(batches)), self.executor)
        for (_, rows), part in zip(batches, parts, strict=True):
            for name, values in part.items():
                if name not in found:
                    found[name] = np.empty((replicates, *values.shape[1:]), values.dtype)
                found[name][rows] = values
        if not np.isfinite(found["ledger"]).all():
            raise DataError("The simulation overflowed. Check the units of the constants and load.")
        self._warn_of_steps(found["too_long"])
        return found

    def run(self, load: float = 1.0, watch: tuple[str, Floats] | None = None) -> xr.Dataset:
        """`watch` is a state, and the total in each box above which its time is counted."""
        found, layout, each = self._gather(load, watch), self.layout, ("replicate", "box")
        states = [found[name] for name in STATES]
        result = labelled(layout, self.schedule, states, ("replicate", "time", "box"))
        entries = [*range(records.CLOSING if layout.linked else records.EXCHANGED), records.CLOSING]
        result["ledger"] = (
            (*each, "entry", "pool"),
            found["ledger"][:, :, entries] + 0.0,
            {"units": "g"},
        )
        for name, values in self.drawn.items():
            result[name] = "replicate", values, {"units": layout.kinds[name].unit}
        if watch:
            result["peak"] = each, found["peak"], result[watch[0]].attrs
            result["days_above"] = each, found["days_above"], {"units": "day"}
        result = result.assign_coords(
            replicate=np.arange(len(self.initial)),
            entry=[records.ENTRIES[i] for i in entries],
            pool=list(records.POOLS),
        )
        if len(self.schedule.forcings) > 1:
            result.coords["forcing"] = "replicate", found["forcing"]
        result.attrs |= {
            "spread": self.spread,
            "seed": self.seed,
            "steps": int(found["steps"].sum()),
            "shortened_steps": int(found["shortened"].sum()),
        }
        return result if layout.linked else result.squeeze("box").drop_vars("box")

    def _warn_of_steps(self, days: Floats) -> None:
        if days.any():
            warn(
                f"In {np.count_nonzero(days)} of {len(days)} replicates the rates changed too "
                f"much within even the shortest step, {self.steps.shortest * 86400:.3g} s, for "
                f"up to {percent(days.max() / self.schedule.days)} of the time. The results "
                "may be biased. Lower shortest_step, or check the units of the constants."
            )


def labelled(layout: Layout, schedule: Schedule, states: Any, dims: tuple[str, ...]) -> xr.Dataset:
    import xarray as xr

    attrs = {"time_unit": "day", "t0": schedule.clock.label(schedule.start)}
    return xr.Dataset(
        {name: (dims, states[i], {"units": unit}) for i, (name, unit) in enumerate(STATES.items())},
        coords={
            "time": unzoned(schedule.moments).to_numpy(),
            "box": list(layout.boxes),
            "volume": ("box", layout.volumes, {"units": "L"}),
        },
        attrs=attrs | ({"gaps": " ".join(schedule.notes)} if schedule.notes else {}),
    )
