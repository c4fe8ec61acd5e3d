"""How often, and for how long, a lake exceeds a threshold under each of several loads."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from bayesplank._data import columns
from bayesplank._errors import DataError, choices, warn
from bayesplank._simulators.lake.ensemble import Ensemble
from bayesplank._simulators.lake.equations import per_litre
from bayesplank._simulators.lake.layout import STATES, Layout, named
from bayesplank._text import Summarised, Summary, number
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure


def read_loads(given: Any) -> dict[str, float]:
    if isinstance(given, Mapping) and given:
        pairs = [(str(k), columns.finite_number(f"The load {k!r}", v)) for k, v in given.items()]
    else:
        pairs = [
            (f"× {factor:g}", float(factor)) for factor in columns.finite_numbers("loads", given)
        ]
    if len(dict(pairs)) < len(pairs):
        raise DataError("loads has the same scenario twice. Drop the repeat.")
    for name, factor in pairs:
        if not 0 <= factor <= 1000:
            raise DataError(
                f"The load {name!r} must be a multiple of the forcing's, from 0 to 1000, such as "
                f"0.5 for half; not {factor:g}."
            )
    return dict(pairs)


@dataclass(frozen=True)
class Threshold:
    """In one box, both as a `total` and as a `level` per litre."""

    state: str
    box: str
    total: float
    level: float

    @classmethod
    def read(cls, layout: Layout, given: Any) -> Threshold:
        known = {}
        for box, volume in zip(layout.boxes, layout.volumes, strict=True):
            for state in STATES:
                known[per_litre(state, box)] = state, box, volume, 1.0
                known[named(state, box)] = state, box, volume, volume
        if not isinstance(given, Mapping) or len(given) != 1:
            raise DataError(
                f"threshold must name one quantity, as in {{{next(iter(known))!r}: 2e7}}, not "
                f"{given!r}."
            )
        ((name, value),) = given.items()
        if name not in known:
            raise DataError(f"threshold names {name!r}. {choices(name, known)}")
        state, box, volume, litres = known[name]
        if (level := columns.finite_number("threshold", value)) < 0:
            raise DataError(f"threshold must be zero or more, not {level:g}.")
        total = float(f"{level * (volume / litres):.15g}")  # so that a whole number stays one
        return cls(state, box, total, level / litres)

    def __str__(self) -> str:
        place = f" in {self.box}" * bool(self.box)
        return f"{self.state}{place} above {number(self.level)} {STATES[self.state]}/L"


def _error(values: Floats) -> Floats:
    return values.std(axis=1, ddof=1) / np.sqrt(values.shape[1])


@dataclass(frozen=True, repr=False, eq=False)
class Scenarios(Summarised):
    """The result of `Lake.scenarios`.

    Attributes
    ----------
    runs
        What `Lake.simulate` returns, for each ``scenario``, with every replicate's ``peak`` and
        ``days_above`` the threshold.
    """

    runs: xr.Dataset
    _threshold: Threshold
    _warnings: tuple[str, ...]

    @property
    def warnings(self) -> list[str]:
        """Doubts about what the probabilities mean, as sentences."""
        return list(self._warnings)

    def summary(self) -> pd.DataFrame:
        """A row for each scenario. Every ``_se`` is a Monte Carlo standard error.

        ``probability`` is that of exceeding the threshold at least once, with the exact 95% limits
        that the number of replicates leaves it. ``change`` is its difference from the first
        scenario's, on the same draws and weather. ``days`` is the mean time above the threshold,
        and ``days_if_exceeded`` the same among the replicates that exceed it. ``peak`` is the
        median of the highest value per litre.
        """
        runs = self.runs.sel(box=self._threshold.box) if self._threshold.box else self.runs
        days, peaks = runs["days_above"].to_numpy(), (runs["peak"] / runs["volume"]).to_numpy()
        exceeded = (days > 0).astype(float)
        count, size = exceeded.sum(axis=1), days.shape[1]
        limits = [stats.binomtest(int(k), size).proportion_ci() for k in count]
        table = pd.DataFrame(
            {
                "load": runs["load"].to_numpy(),
                "probability": count / size,
                "probability_se": _error(exceeded),
                "lower": [each.low for each in limits],
                "upper": [each.high for each in limits],
                "change": (count - count[0]) / size,
                "change_se": _error(exceeded - exceeded[0]),
                "days": days.mean(axis=1),
                "days_se": _error(days),
                "days_if_exceeded": days.sum(axis=1) / np.where(count > 0, count, np.nan),
                "peak": np.median(peaks, axis=1),
            },
            index=pd.Index(runs["scenario"].to_numpy(), name="scenario"),
        )
        table.attrs = {"threshold": str(self._threshold), "spread": self.runs.attrs["spread"]}
        return table

    def plot(self) -> Figure:
        """A fan chart for each scenario, and the probabilities."""
        from bayesplank._display import lake

        return lake.scenarios(self, self._threshold)

    def _summary(self) -> Summary:
        runs = self.runs
        times = runs.indexes["time"][[0, -1]].astype(str)
        notes = [
            f"{runs.sizes['replicate']} replicates of each, which differ by "
            f"{runs.attrs['spread']}; seed {runs.attrs['seed']}.",
            f"Watched at every step from {times[0]} to {times[1]}.",
            "Standard errors and limits are those of the Monte Carlo sample, not of the model.",
            *filter(None, [runs.attrs.get("gaps")]),
        ]
        sections = {"Scenarios": self.summary(), "Warnings": self.warnings, "Method": notes}
        return Summary(f"Probability and duration of {self._threshold}", sections)


def run(ensemble: Ensemble, loads: Mapping[str, float], threshold: Threshold) -> Scenarios:
    import xarray as xr

    if len(ensemble.schedule.moments) < 2:
        raise DataError("The threshold is watched from the first of times to the last. Give two.")
    volumes = np.array(ensemble.layout.volumes)
    levels = threshold.total * (volumes / volumes[list(ensemble.layout.boxes).index(threshold.box)])
    each = [ensemble.run(factor, (threshold.state, levels)) for factor in loads.values()]
    varying = [name for name in each[0].data_vars if name not in ensemble.drawn]
    runs = xr.concat(each, "scenario", data_vars=varying, coords="minimal", compat="override")
    runs = runs.assign_coords(scenario=list(loads), load=("scenario", list(loads.values())))
    runs.attrs |= {key: sum(r.attrs[key] for r in each) for key in ("steps", "shortened_steps")}

    watched, doubts = runs.sel(box=threshold.box) if threshold.box else runs, []
    peaks, first = watched["peak"], watched[threshold.state].isel(time=0)
    if (
        len(ensemble.sources) == 1
        and (peaks.std("replicate") <= 0.01 * peaks.mean("replicate")).all()
    ):
        doubts.append(
            "The replicates differ by demographic noise only, which is under 1% here, so these "
            "probabilities leave out all that is really uncertain. Give parameters= or weather=."
        )
    starts_above = (first > threshold.total).all()
    if starts_above and ensemble.schedule.elapsed[0] == ensemble.schedule.start:
        doubts.append(
            "The initial state is already above the threshold, whatever the load. Start times= "
            "later, or check the threshold's unit."
        )
    if not any(
        stops[:, 3 : 3 * len(levels) + 1 : 3].any() for stops, _ in ensemble.schedule.stops(False)
    ):
        doubts.append("The forcing's load is zero, so its multiples are all the same. Give a load.")
    if threshold.state != "nutrient" and threshold.total < 1e4 and ensemble.steps.longest > 0.002:
        doubts.append(
            "So few individuals can cross the threshold and return within a step, unseen, which "
            "lowers these probabilities. Use step='1min'."
        )
    warn(*doubts)
    return Scenarios(runs, threshold, tuple(doubts))
