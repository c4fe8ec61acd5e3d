"""Differential equations, calibrated against a time series."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._data.columns import finite_number
from bayesplank._dynamics import program
from bayesplank._dynamics.system import System
from bayesplank._errors import DataError
from bayesplank._inference import identifiability
from bayesplank._inference.hooks import Total
from bayesplank._inference.mle import Assessment
from bayesplank._inference.model import Model
from bayesplank._inference.optimise import NUMERICAL, Optimum, Surface
from bayesplank._inference.parameters import by_name
from bayesplank._inference.priors import Prior
from bayesplank._kernels import calibration as kernel
from bayesplank._kernels import linking
from bayesplank._models import calibration_checks, calibration_defaults, calibration_reference
from bayesplank._models.calibration_arguments import Arguments
from bayesplank._models.calibration_search import SLACK, Search
from bayesplank._text import digits, plural
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.predictions import Request

_REFERENCE_ERROR = 1e-10  # relative
_ERRORS = {
    "lognormal": "{column} is {mean} × exp(sigma[{state}] × a standard normal)",
    "normal": "{column} is {mean} + sigma[{state}] × a standard normal",
    "negative_binomial": "{column} is negative binomial with mean {mean}",
}


class Calibration(Model):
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
        ``"lognormal"``, ``"normal"`` or ``"negative_binomial"``, or a dict of them by state.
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

    _precision = replace(NUMERICAL, slack=SLACK, stride=2.5)
    _curved = True
    _sampling_error = 0.25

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
        time_unit: str | None = None,
        start: Mapping[str, float] | None = None,
        tolerance: float = 1e-9,
        max_steps: int = 5000,
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        given = locals()
        arguments = Arguments.read({name: given[name] for name in Arguments.__annotations__}, table)
        self._arguments, table = arguments.with_limits(table)
        table, self._groups, self._design = self._arguments.design(table)
        priors, fixed, start = map(self._by_replicate, (priors, fixed, start))

        defaults = calibration_defaults.parameters(self._design, system._units, {})[0]
        held = {
            name: finite_number(name, v) for name, v in by_name("fixed", fixed, defaults).items()
        }
        factors = {
            f"conversion[{s}]": v
            for s, v in self._arguments.conversion.items()
            if not isinstance(v, str)
        }
        for name, factor in factors.items():
            if held.setdefault(name, factor) != factor:
                raise DataError(
                    f"{name} is {digits(factor)} in conversion= but {digits(held[name])} in "
                    "fixed=. Give one."
                )
        defaults, self._start = calibration_defaults.parameters(self._design, system._units, held)
        self._given_start = by_name("start", start, defaults)
        for i, parameter in enumerate(defaults):
            if parameter.name in self._given_start:
                value = replace(parameter, closed=False).checked(self._given_start[parameter.name])
                self._start[i] = self._given_start[parameter.name] = value
                if parameter.range.link == "exp":  # the search reaches only so far from the scale
                    scale = abs(value - parameter.range.anchor)
                    defaults[i] = replace(parameter, range=replace(parameter.range, scale=scale))
        rows = np.arange(len(self._design.samples[0]))
        super().__init__(
            table, rows, defaults, priors, factors | dict({} if fixed is None else fixed)
        )

    def _by_replicate(self, given: Any) -> Any:
        """Spell "initial[P]" out for each replicate that is not named itself."""
        runs = self._design.runs
        if not isinstance(given, Mapping | pd.Series) or runs[0].initial == runs[-1].initial:
            return given
        given = dict(given.items())
        for state in self._design.equations.states:
            if (key := f"initial[{state}]") in given:
                value = given.pop(key)
                given = {f"initial[{state}, {run.name}]": value for run in runs} | given
        return given

    def __setstate__(self, state: dict[str, Any]) -> None:
        """In another process, the system must be loaded before any kernel can find it."""
        vars(self).update(state)
        program.load(self._design.equations)

    def _pack(self, tolerance: float) -> Floats:
        least = [1e-300 if p.range.one_signed else p.range.scale for p in self._parameters]
        return self._design.pack(
            np.array(least) * [p.fixed is None for p in self._parameters], tolerance
        )

    @cached_property
    def _data(self) -> Floats:
        return self._pack(self._design.tolerance)

    @cached_property
    def _searcher(self) -> Search:
        return Search(self._parameters, self._data, self._start, self._design.tolerance)

    @property
    def _surface(self) -> Surface:
        return replace(super()._surface, climber=self._searcher)

    def _guess(self) -> Floats:
        return self._start.copy()

    def _search(self, rng: np.random.Generator) -> list[Optimum]:
        for each in self._design.series:  # not before, since a constant table serves to simulate
            if any(parameter.name == f"sigma[{each.state}]" for parameter in self._free):
                each.require_variation()
        return self._searcher.explore(self._surface, rng)

    def _posterior_starts(self, modes: Sequence[Floats]) -> list[Floats]:
        return [*modes, *(self._searcher.tempered(values, self._surface.free) for values in modes)]

    def _rejections(self) -> int:
        return linking.failures(program.load(self._design.equations).key)

    def _loglik_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        terms, gradient = kernel.terms(values, self._data)
        return terms.sum(), gradient

    def _terms(self, values: Floats, tolerance: float) -> Floats:
        return kernel.evaluate(values, self._data, np.empty(0), tolerance, 1.0, np.empty((0, 0)))[0]

    def _pointwise(self, values: Floats) -> Floats:
        return self._terms(values, self._design.tolerance)[self._design.table_order]

    def _obstacle(self, values: Floats) -> str:
        if ending := self._design.failure(values):
            return self._arguments.system._failure(ending, self._design.clock)
        if np.isfinite(self._pointwise(values).sum()) and self._numerical_error(values) > 0.02:
            return (
                "The solver's own error matters here: the samples are almost exact, or the system "
                "is chaotic. Fix sigma, lower tolerance=, or fit a shorter stretch."
            )
        return ""

    def _information(self, values: Floats) -> Floats:
        start, information = kernel.HEAD + int(self._data[2]), np.zeros((len(values),) * 2)
        sizes = self._data[start : start + len(values)]
        kernel.evaluate(values, self._data, sizes, self._design.tolerance, 1.0, information)
        return information[np.ix_(self._surface.free, self._surface.free)]

    def _reference_loglik(self, values: Floats) -> float:
        names = (parameter.name for parameter in self._parameters)
        return calibration_reference.loglik(self._design, dict(zip(names, values, strict=True)))

    def _solver_error(self, values: Floats, tolerance: float) -> float:
        """The samples' summed errors in log-likelihood, judged by a much finer solve."""
        with np.errstate(invalid="ignore"):
            finer = self._terms(values, max(self._design.tolerance / 100, 1e-14))
            return float(
                np.nan_to_num(np.abs(self._terms(values, tolerance) - finer).sum(), nan=np.inf)
            )

    def _numerical_error(self, values: Floats) -> float:
        """With the error of the reference solver, which matters if the samples are almost exact."""
        design, error = self._design, self._solver_error(values, self._design.tolerance)
        for i, each in enumerate(design.series):
            size = np.nanmax(np.abs(each.values)) if each.errors == "normal" else 1.0
            shift = _REFERENCE_ERROR * size / values[design.places(i)[1]]  # in sigmas
            if each.errors != "negative_binomial":
                error += each.sampled.sum() * (shift + shift**2)
        return float(error)

    def _tolerance(self, values: Floats) -> float:
        """Where this is large, `_assess` doubts the fit."""
        return 1e-4 + 30 * self._numerical_error(values)

    def _pymc_likelihood(self, variables: Mapping[str, Any]) -> None:
        from bayesplank._inference import kernel_op

        observed, head = self._observed()["observed"], self._data[: -len(self._rows)]
        values, equations = list(variables.values()), self._design.equations
        order = self._design.table_order

        def logp(value: Any, vector: Any) -> Any:
            data = kernel_op.joined([head, value[np.argsort(order)]])
            return kernel_op.loglik(kernel.terms, vector, data, program.Loader(equations))

        def draw(vector: Floats, rng: np.random.Generator) -> Floats:
            return self._design.gather(list(self._simulate(vector, rng).values()))[order]

        kernel_op.jointly_observed(values, observed, logp, draw)

    def _total(self, near: Floats) -> Total:
        """Sampling needs less precision than profiling: take the cheapest accurate solve."""
        tolerance = self._design.tolerance
        rough = (each for each in (3e-4, 1e-4, 3e-5, 1e-5, 1e-6, 1e-7, 1e-8) if each > tolerance)
        chosen = next((each for each in rough if self._solver_error(near, each) < 0.02), tolerance)
        return Total(kernel.terms, self._pack(chosen))

    def _assess(self, optimum: Optimum, estimates: pd.DataFrame, level: float) -> Assessment:
        design, values, names = self._design, optimum.values, tuple(estimates.index)
        outputs = design.outputs(values)
        result = calibration_checks.misfit(design, values, outputs, names)
        doubts = self._arguments.system._oddities(outputs[np.unique(design.samples[0])])
        doubts += calibration_checks.design_faults(design, outputs)
        if obstacle := self._obstacle(values):
            doubts.append(obstacle)
        if np.isnan(self._reference_loglik(values)):
            doubts.append(
                "SciPy's solver failed at the estimates, so nothing has checked this fit."
            )
        result += Assessment(tuple(doubts), names if doubts else ())
        if sigmas := sum(name.startswith("sigma[") for name in names):
            sizes = len(self._rows), len(design.series), len(names) - sigmas
            result += calibration_checks.small_sample(*sizes, level)
        report = identifiability.report(
            self._surface, values, estimates, self._information(values), level
        )
        return result + Assessment(tuple(filter(None, [identifiability.sentence(report)])))

    def _observed(self) -> Mapping[str, Floats]:
        design = self._design
        order, (rows, series) = design.table_order, design.samples
        return {
            "observed": design.observed[order],
            "table_row": rows[order].astype(float),
            "series": series[order].astype(float),
        }

    def _simulate(self, values: Floats, rng: np.random.Generator) -> Mapping[str, Floats]:
        design, result = self._design, {}
        outputs = design.outputs(values)
        for i, each in enumerate(design.series):
            column = design.measure(values[None], outputs[None], i, rng)[0]
            column = np.where(
                column < each.limits, np.minimum(0, 2 * each.limits - (each.limits == 0)), column
            )
            result[each.column] = np.where(each.sampled, column, np.nan)
        return result

    def simulate(self, values: Mapping[str, float], *, seed: Any = None) -> pd.DataFrame:
        """A simulated table with the model's columns, and the same design and missing samples."""
        table = super().simulate(values, seed=seed)
        if any(table[each.column][each.sampled].isna().any() for each in self._design.series):
            reason = self._obstacle(self._values(values)) or "An observed definition is undefined."
            raise DataError(f"The system cannot be solved at these values. {reason}")
        return table

    def _values(self, given: Mapping[str, float]) -> Floats:
        return super()._values(self._by_replicate(given))

    def _predict(self, draws: Floats, request: Request) -> xr.Dataset:
        from bayesplank._models.calibration_prediction import predict

        new = request.table
        rows, runs = (
            (self._table, self._groups.index) if new is None else (new, self._groups.of(new))
        )
        keys = [self._arguments.time, *self._groups.by]
        return predict(self._design, draws, rows, keys, runs, request)

    def _title(self) -> str:
        columns = " and ".join(self._arguments.observed.values())
        return f"Calibration of {self._arguments.system._name} to {columns}"

    def _equations(self) -> list[str]:
        lines = self._arguments.system._lines()
        for each in self._design.series:
            mean = (
                f"conversion[{each.state}] × " * (each.state in self._design.converted) + each.state
            )
            lines.append(
                _ERRORS[each.errors].format(column=each.column, mean=mean, state=each.state)
            )
        return lines

    def _notes(self) -> list[str]:
        design, groups = self._design, self._groups
        lines = [each.describe() for each in design.series]
        if hidden := [s for s in design.equations.states if s not in self._arguments.observed]:
            lines.append(f"Not observed: {', '.join(hidden)}.")
        first = (
            replace(design.clock, origin=design.runs[0].start)
            if design.clock.numeric
            else design.clock
        )
        lines.append(first.describe(self._arguments.time))
        if groups.by:
            lines.append(f"{plural(len(groups.names), 'replicate')}: {', '.join(groups.names)}.")
        if groups.unsampled:
            lines.append(f"Left out for having no sample: {', '.join(groups.unsampled)}.")
        for run, stops in zip(design.runs, design.stops, strict=True):
            lines += run.forcing.describe(run.start, stops[-1, 0])
        return list(dict.fromkeys(lines))

    def _units(self) -> dict[str, str]:
        return {"time_unit": self._design.clock.unit} if self._design.clock.unit else {}

    def _to_json(self) -> dict[str, Any]:
        return self._arguments.to_json() | {"start": self._given_start}

    @classmethod
    def _from_json(cls, table: pd.DataFrame, arguments: dict[str, Any]) -> Calibration:
        return cls(table, **Arguments.from_json(arguments, table))
