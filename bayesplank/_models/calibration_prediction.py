"""Solutions of a calibrated system for many draws, at any times."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank._data import columns
from bayesplank._data.clock import read_times
from bayesplank._data.forcing import Forcing
from bayesplank._data.names import make_way, match
from bayesplank._errors import DataError, choices, warn
from bayesplank._inference.predictions import Request
from bayesplank._models.calibration_design import Design
from bayesplank._types import Floats, Integers

_MOST_VALUES = 3e8


def _with_forcings(design: Design, table: pd.DataFrame, keys: Sequence[str]) -> pd.DataFrame:
    """The keys and any forcings. A column that may be meant for a forcing is not passed over."""
    forcings, measured = design.equations.forcings, [each.column for each in design.series]
    found = match([*keys, *forcings, *measured], table.columns)
    absent = [name for name in forcings if name not in found]
    others = [column for column in table.columns if column not in found.values()]
    for column in others:
        if absent and (hint := choices(column, absent)).startswith("Did you mean"):
            raise DataError(
                f"Column {column!r} is no forcing, so it would be ignored. {hint} If not, drop it."
            )
    if absent and others:
        missing = "none of the forcings" if len(absent) == len(forcings) else "no forcing"
        warn(
            [
                f"The table has {missing} {absent}, so the fitted values are used and {others} is "
                "ignored. Rename or drop it."
            ]
        )
    return columns.select(table, [*keys, *(name for name in forcings if name in found)])


def predict(
    design: Design,
    draws: Floats,
    table: pd.DataFrame,
    keys: Sequence[str],
    run_of: Integers,
    request: Request,
) -> xr.Dataset:
    """At the rows of `table`. A new one may bring forcing, and must lie within what is known.

    `keys` are the columns of the time and of any replicate.
    """
    time, new = keys[0], request.table is not None
    table = _with_forcings(design, table, keys) if new else table[[time]].copy()
    table[time] = times = design.clock.aligned(read_times(table[time]))
    elapsed, names = design.clock.elapsed(times), design.equations.outputs
    given = [name for name in design.equations.forcings if name in table]
    if len(draws) * len(table) * len(names) > _MOST_VALUES:
        raise DataError(f"This would be over {_MOST_VALUES:.0e} values. Use fewer draws or rows.")
    outputs = np.full((len(draws), len(table), len(names)), np.nan)
    failed = np.full(len(draws), False)
    for i, run in enumerate(design.runs):
        rows = (run_of == i) & (new | (elapsed <= run.forcing.end))
        if not rows.any():
            continue
        problem = f"is before the initial state, at {design.clock.label(run.start)}"
        columns.refuse(times, rows & (elapsed < run.start), problem, "Leave it out.")
        if own := [name for name in given if table[name][rows].notna().any()]:
            run = replace(
                run,
                forcing=run.forcing.continued(Forcing.read(table[rows], own, time, design.clock)),
            )
        outputs[:, rows] = solved = design.solve(draws, run, elapsed[rows], design.tolerance)
        failed |= ~np.isfinite(solved).all(axis=(1, 2))
    if failed.any():
        warn(
            [
                f"{failed.sum()} of {len(draws)} draws overflow or could not be solved that far, "
                "and the bands leave them out, so the bands may be too narrow."
            ]
        )
    drawn = {name: outputs[..., i] for i, name in enumerate(names)}
    with np.errstate(all="ignore"):
        for i, each in enumerate(design.series):
            drawn[make_way(f"{each.state}_sample", names)] = design.measure(
                draws, outputs, i, request.rng
            )
        kept = ~failed if not failed.all() else failed
        bands = {name: request.band(values[kept]) for name, values in drawn.items()}
    result = request.result(drawn, bands, times)
    if design.runs[0].name:
        result.coords[make_way("replicate", names)] = (
            "row",
            np.array([*(run.name for run in design.runs), ""])[run_of],
        )
    return result
