"""Differential equations, calibrated against a time series.

d state/dt = the user's equations,  from an initial state in each replicate
sample ~ family(conversion × state, sigma),  independently
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data.columns import finite_number
from bayesplank._equations.system import System, dynamics_of
from bayesplank._errors import DataError
from bayesplank._inference.model import Model
from bayesplank._models import saved
from bayesplank._models.assembly import Assembly, sentence
from bayesplank._models.calibration import defaults
from bayesplank._models.calibration.arguments import Arguments
from bayesplank._models.checks import equations as checks
from bayesplank._predictors.effects import Effects, Targets
from bayesplank._predictors.parameters import Parameter, by_name, customise
from bayesplank._predictors.priors import Prior
from bayesplank._processes.design import Design, Series
from bayesplank._processes.equations.varying import VaryingEquations
from bayesplank._text import digits, plural


class Calibration(Model, schema=saved.CALIBRATION):
    """The parameters and initial states of a `System`, from samples of some of its states.

    The system is taken to follow its equations exactly, and the samples to have independent errors.
    No starting values are needed. Read ``fit.identifiability()`` before reporting any parameter.

    Parameters
    ----------
    table
        One row for each time and replicate, in any order. Empty cells are samples not taken.
    system
        The equations, such as ``bp.systems.LOGISTIC``.
    time
        A column of numbers or dates.
    observed
        The column that measures each observed state or definition, as ``{"P": "chlorophyll"}``.
    errors
        ``"lognormal"``, ``"student"`` for heavy tails, ``"gamma"``, ``"normal"``, or for counts
        ``"negative_binomial"`` or ``"poisson"``; or a dict of them by state.
    replicate
        A column that names separate cultures. They share the system's parameters, and each has its
        own ``initial[state, replicate]`` unless `shared_initial` is True.
    forcing
        A table indexed by time, or a dict of constants. By default, columns of `table`. A table
        that has the `replicate` column gives each culture its own.
    t0
        The time of the initial states. By default, each replicate's first time.
    conversion
        By state, the column's value for each unit of the state: a number, or ``"estimate"``.
    detection_limit
        By state, a number or a column. A value below it is known only to be below it.
    effects
        A formula for any parameter, such as ``{"r": "treatment + (1 | flask)"}``. Errors and
        conversions may differ between rows, and the rest between replicates.
    period, derived
        The length of a ``season``; and your own quantities, such as ``{"doubling": "log(2)/r"}``.
    time_unit
        The unit into which dates are turned, from ``"second"`` to ``"year"``; days by default.
    start
        Values around which to search, in place of those worked out from the data.
    tolerance, max_steps
        The solver's relative error in each step, and its steps beyond ten for each time and knot.
        A solve that needs more counts as impossible, and the summary says how many did.
    priors, fixed
        By parameter name. ``"initial"`` means every state, and ``"initial[P]"`` every replicate.

    Notes
    -----
    Predictions hold each state and definition, such as ``P``, and a new ``P_sample`` in its
    column's unit, for each draw and row. Each has a band, such as ``P_lower``, ``P_median`` and
    ``P_upper``. Forcing columns in a new table extend the fitted forcing, or replace it where they
    differ.

    Examples
    --------
    >>> import bayesplank as bp
    >>> n = [2, 4, 5, 9, 12, 21, 26, 42, 47, 64, 66, 82, 77, 90, 84, 93, 85, 88, 95, 86]
    >>> n += [3, 3, 6, 8, 14, 19, 30, 36, 52, 58, 73, 75, 86, 81, 91, 87, 94, 84, 89, 92]
    >>> table = pd.DataFrame({"day": [*range(20)] * 2, "n": n})  # made up
    >>> model = bp.Calibration(table, system=bp.systems.LOGISTIC, time="day", observed={"x": "n"})
    >>> round(model.mle().estimates["r"], 1)
    0.5
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        system: System,
        time: str,
        observed: Mapping[str, str] | str,
        errors: str | Mapping[str, str] = "lognormal",
        replicate: str | None = None,
        shared_initial: bool = False,
        forcing: pd.DataFrame | Mapping[str, float] | None = None,
        t0: Any = None,
        conversion: Mapping[str, float | str] | float | str | None = None,
        detection_limit: Mapping[str, float | str] | float | str | None = None,
        effects: Mapping[str, str] | None = None,
        period: float | None = None,
        derived: Mapping[str, str] | None = None,
        time_unit: str | None = None,
        start: Mapping[str, float] | None = None,
        tolerance: float = 1e-9,
        max_steps: int = 5000,
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        given = locals()
        arguments = Arguments.read({name: given[name] for name in Arguments.__annotations__}, table)
        arguments, source = arguments.with_limits(table)
        (table, runs, series), dynamics = arguments.record(source), dynamics_of(system)
        shared = arguments.shared_initial or len(runs.starts) == 1

        def with_effects(held: Mapping[str, float]) -> Effects:
            found = defaults.parameters(dynamics, runs, series, shared, held)
            rates = {*system.parameters, "initial"}
            by_row = [p.variable for p in found if p.variable not in rates]
            observed = list(arguments.observed.values())
            targets = Targets(
                found, runs.sampled, by_row, observed, reserved=dynamics.equations.outputs
            )
            return Effects.read(effects, period, source, table, runs, targets)

        if (
            not shared
            and isinstance(effects, Mapping)
            and any(str(n).startswith("initial") for n in effects)
        ):
            raise DataError(
                "Each replicate has initial states of its own, which leaves nothing for effects on "
                "them to explain. Add shared_initial=True."
            )
        found: Sequence[Parameter] = with_effects({}).parameters
        held = {name: finite_number(name, v) for name, v in by_name("fixed", fixed, found).items()}
        factors = {
            f"conversion[{s}]": v for s, v in arguments.conversion.items() if not isinstance(v, str)
        }
        for name, factor in factors.items():
            if held.setdefault(name, factor) != factor:
                raise DataError(
                    f"{name} is {digits(factor)} in conversion= but {digits(held[name])} in "
                    "fixed=. Give one."
                )
        found = (varying := with_effects(held)).parameters
        start = by_name("start", start, found)
        found = [_started(p, start[p.name]) if p.name in start else p for p in found]
        parameters = customise(found, priors, factors | dict({} if fixed is None else fixed))

        suffixes = ["" if shared else f", {name}" for name in runs.groups.names]
        initial = tuple(
            tuple(f"initial[{s}{suffix}]" for s in system.states) for suffix in suffixes
        )
        process = VaryingEquations(dynamics, initial, arguments.tolerance, arguments.max_steps)
        unseen = ", ".join(state for state in system.states if state not in arguments.observed)
        assembly = Assembly(
            table=varying.table,
            arguments=vars(arguments)
            | {"start": {name: parameters.get(name).guess for name in start}},
            likelihood=process.likelihood(
                Design(varying.record, series, parameters, deviations=varying.deviations)
            ),
            title=f"Calibration of {dynamics.name} to {' and '.join(arguments.observed.values())}",
            equations=[*dynamics.lines(), *map(_errors, series)],
            notes=[
                *map(_describe, series),
                *([f"Not observed: {unseen}."] if unseen else []),
                *runs.describe(),
            ],
            checks=checks.assess,
            plots=("trajectories", "forecast", "phase", "residuals"),
            long=True,
            group="replicate",
            reserved=process.outputs,
        )
        super().__init__(assembly.including(varying, derived))


def _started(parameter: Parameter, value: float) -> Parameter:
    value, limits = replace(parameter, closed=False).checked(value), parameter.range
    if limits.link == "exp":  # the search reaches only so far from the scale
        limits = replace(limits, scale=abs(value - limits.anchor))
    return replace(parameter, guess=value, range=limits)


def _errors(series: Series) -> str:
    level = f"{series.conversion.variable} × {series.state}" if series.conversion else series.state
    return sentence(series, series.response.name, level)


def _describe(series: Series) -> str:
    seen: Any = series.response
    line = f"{series.state} is seen in {seen.name!r}: {plural(seen.sampled.sum(), 'sample')}"
    if np.isfinite(seen.limits).any():
        line += f", {seen.censored.sum()} of them below detection"
    empty = np.sum(~seen.sampled)
    return line + (f", and {plural(empty, 'empty cell')}." if empty else ".")
