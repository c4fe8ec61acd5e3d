"""What `Calibration` checks of an experiment's design: repeats, replicates, errors and start."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesplank._data.formula import quoted
from bayesplank._equations import equilibria
from bayesplank._errors import DataError
from bayesplank._inference.checks import consequence
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._inference.remedy import Fix
from bayesplank._models.checks import residuals
from bayesplank._models.checks.residuals import Part
from bayesplank._predictors.effect import Deviations
from bayesplank._processes.design import Series
from bayesplank._processes.equations import reference
from bayesplank._processes.equations.process import Trajectories
from bayesplank._text import number, p_value
from bayesplank._types import Floats

_RARE = 0.001  # the chance that a sound fit sets off a check
_TOLERATED = 1.25  # the factor by which a fault may widen an interval
_SAMPLE = ["population", "elapsed"]
_MOST_STARTS = 4  # that are examined


def _clustering(table: pd.DataFrame, by: Sequence[str]) -> tuple[float, float]:
    """By an analysis of variance: how much wider a mean's interval should be, and its p-value."""
    groups = table["residual"].clip(-5, 5).groupby([table[name] for name in by])
    count, within = groups.ngroups, len(table) - groups.ngroups
    if count < 2 or within < 3:
        return 1.0, 1.0
    total = table["residual"].clip(-5, 5).var() * (len(table) - 1)
    inside = float((groups.var().fillna(0) * (groups.size() - 1)).sum())
    between = (total - inside) / (count - 1)
    p = float(special.fdtrc(count - 1, within, between / max(inside / within, 1e-300)))
    return float(np.sqrt(between * (len(table) - 1) / (total or 1))), p


def repeats(likelihood: Trajectories, series: Series) -> Iterator[Deviations]:
    """The random effects on a conversion whose groups each hold the readings of one sample."""
    runs, rows = likelihood.runs, series.response.sampled
    effect = runs.effects.get(series.conversion.variable) if series.conversion else None
    for each in effect.random if effect else ():
        places = np.c_[runs[each.index], runs.groups.index, runs.elapsed][rows]
        if not each.slope and len(np.unique(places, axis=0)) == len(np.unique(places[:, 0])):
            yield each


def _by_sample(part: Part, scores: pd.Series) -> Part:
    means = scores.groupby([part.table[name] for name in _SAMPLE]).mean()
    table = (means / (means.std(ddof=0) or 1)).rename("residual").reset_index()
    return replace(part, table=table.assign(expected=table["residual"]))


def samples(
    fitted: Fitted, likelihood: Trajectories, series: Series, part: Part
) -> tuple[Part, Assessment]:
    """A residual for each sample, however often it was read, and any doubt about repeats."""
    runs, values = likelihood.runs, likelihood.parameters.named(fitted.drawn)
    for each in repeats(likelihood, series):
        if values[each.sd] > 0:
            own = values[each.variable][runs[each.index][likelihood.rows[part.table.index]]]
            return _by_sample(part, pd.Series(own, part.table.index)), Assessment()
    factor, p = _clustering(part.table, _SAMPLE)
    if factor < _TOLERATED or p > _RARE:
        return part, Assessment()
    grouping = ":".join(map(quoted, [*runs.groups.by, runs.times.name]))
    misfit = (
        f"The values{part.place} at one time agree with each other better than with the solution "
        f"({p_value(p)})"
    )
    times = residuals.samples(fitted).groupby(_SAMPLE).ngroup().to_numpy()
    advice = "They may be repeated readings of one sample. If not, the equations miss something."
    fix = Fix(
        "repeated readings", terms={f"conversion[{series.state}]": (f"(1 | {grouping})",)}, rank=-1
    )
    caused, names = consequence.of_groups(fitted, times), list(fitted.estimates.index)
    caused |= consequence.Consequence(factors=dict.fromkeys(names, factor))
    doubt = consequence.judged(fitted, misfit, caused, [fix], advice=advice)
    return _by_sample(part, part.table["expected"]), doubt


def known_errors(
    fitted: Fitted, likelihood: Trajectories, series: Series, part: Part
) -> Assessment:
    """Is the scatter about the solution what the known sigmas say?"""
    if not any(each.known for each in series.own):
        return Assessment()
    share = max(1 - len(fitted.estimates) / len(likelihood.rows), 0.05)
    freedom, squares = share * len(part.table), float(np.sum(part.table["residual"] ** 2))
    factor, below = np.sqrt(squares / freedom), special.chdtr(freedom, squares)
    sentence = f"The scatter{part.place} is {factor:.2f} times what known_sigma says"
    result = Assessment(statistics={f"scatter[{series.state}]": factor})
    if min(below, 1 - below) > _RARE / 2 or 1 / _TOLERATED < factor < _TOLERATED:
        return result + finding(f"{sentence}.")
    doubt = fitted.doubt(
        f"{sentence}, so the intervals are too {'wide' if factor < 1 else 'narrow'}. Check that "
        "column's scale: it is a relative error, unless errors='normal'."
    )
    given = fitted.origin.arguments.get("known_sigma") if fitted.origin else None
    others = (
        {k: v for k, v in given.items() if k != series.state} if isinstance(given, dict) else {}
    )
    fix = Fix("scatter that disagrees with known_sigma", {"known_sigma": others or None}, rank=-1)
    return result + doubt.offering(fix)


def steady_start(fitted: Fitted, likelihood: Trajectories, values: Floats) -> Assessment:
    """Is the steady state stable, and the only one that is? By a search of its own."""
    start, runs = likelihood.process.solver.start, likelihood.runs
    if not (start and start.steady):
        return Assessment()
    states, inputs = start.dynamics.equations.states, likelihood.by_run(values[None], runs)[0]
    for i in np.unique(np.linspace(0, len(inputs) - 1, _MOST_STARTS).astype(int)):
        known = dict(zip(start.equations.parameters, inputs[i], strict=True))
        known |= reference.Run(runs.starts[i], runs.forcings[i]).known(runs.starts[i])
        used = likelihood.initial_states(inputs[i], i)
        with contextlib.suppress(DataError):  # too many states to search
            table = equilibria.find(start.equations, known, None)
            amounts = [n for n in states if not start.dynamics.signed[n]] + start.dynamics.amounts
            table = table[table[amounts].ge(-1e-9 * np.abs(used).max()).all(axis=1)]
            same = np.isclose(table[list(states)], used, 1e-4, 1e-9 * np.abs(used).max()).all(1)
            where = ", ".join(f"{n} = {number(v)}" for n, v in zip(states, used, strict=True))
            stability = table.iloc[:, -3]
            if (stability[same] == "unstable").any():
                return fitted.doubt(
                    f"The steady start, {where}, is unstable at the estimates, so no real culture "
                    "would have rested there."
                ).offering(Fix("a start that was not steady", {"initial": None}))
            if (stability[~same] == "stable").any() and (stability[same] == "stable").any():
                return caution(
                    f"The system has more than one stable steady state. The fit starts from "
                    f"{where}, to which the samples' typical sizes lead. Check that it is the one "
                    "that you mean."
                )
    return Assessment()
