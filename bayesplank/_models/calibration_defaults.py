"""A calibration's parameters, with priors and a first guess that follow the data's units."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from bayesplank._dynamics import sizes
from bayesplank._dynamics.equations import POSITIVE
from bayesplank._inference.parameters import Parameter, Range
from bayesplank._inference.priors import Prior
from bayesplank._models.calibration_design import Design
from bayesplank._types import Floats

_WIDE = 1000
_SIGMAS = {
    "lognormal": "sd of the error in a sample's logarithm",
    "normal": "sd of the error, in the column's unit",
    "negative_binomial": "patchiness: the variance is m + (sigma × m)²",
}


def _scaled(variable: str, bounds: tuple[float, float], size: float, meaning: str) -> Parameter:
    """Bounds far wider than the typical `size` only cut the prior that it had anyway."""
    limits = Range(*bounds, size)
    low, high = bounds
    wide = high - low > _WIDE * max(size, abs(limits.anchor))
    if low >= 0 and wide and low < size:
        prior = Prior("LogNormal", mu=math.log(size), sigma=2.5)
    elif not wide:
        prior = Prior("Uniform", lower=low, upper=high)
    else:
        limits = replace(limits, scale=max(size, abs(limits.anchor)))
        prior = Prior("Normal", mu=limits.anchor, sigma=5 * limits.scale)
    return Parameter(variable, limits, prior, meaning, closed=True)


def _level(values: Floats) -> float:
    """A typical size that leans to the high values, as a carrying capacity does."""
    magnitudes = np.abs(values[~np.isnan(values)])
    return float(magnitudes.mean()) if magnitudes.any() else 0.0


def _typical(design: Design, fixed: Mapping[str, float]) -> dict[str, float]:
    equations, known = design.equations, {}
    rows = design.samples[0]
    steps = [
        np.diff(np.unique(np.r_[run.start, design.elapsed[rows[design.run_of[rows] == i]]]))
        for i, run in enumerate(design.runs)
    ]
    known["t"] = math.sqrt(np.median(np.concatenate(steps)) * max(map(np.sum, steps))) / 2
    forcing = np.vstack(design.stops)[:, 1:]
    known |= {
        name: _level(column) for name, column in zip(equations.forcings, forcing.T, strict=True)
    }
    for name, value in fixed.items():
        state = name.removeprefix("initial[").removesuffix("]").split(",")[0]
        if name in equations.parameters or (name.startswith("initial[") and value):
            known[state] = value
    for each in design.series:
        factor = fixed.get(f"conversion[{each.state}]") if each.state in design.converted else 1.0
        if factor:
            known[each.state] = _level(each.rough) / factor
    return sizes.typical(equations, known)


def parameters(
    design: Design, units: Mapping[str, str], fixed: Mapping[str, float]
) -> tuple[list[Parameter], Floats]:
    """The parameters, and a guess at each. `fixed` values say something of the others' sizes."""
    equations, typical = design.equations, _typical(design, fixed)
    found = [
        _scaled(name, equations.bounds[name], typical[name], units.get(name, ""))
        for name in equations.parameters
    ]
    guess = [p.range.natural(0.1 if p.range.link == "identity" else p.range.centre) for p in found]
    series = {each.state: each for each in design.series}
    factors = {
        s: fixed.get(f"conversion[{s}]") or _level(series[s].rough) / typical[s]
        for s in design.converted
    }

    for place in sorted({run.initial for run in design.runs}):
        own = [i for i, run in enumerate(design.runs) if run.initial == place]
        suffix = f", {design.runs[own[0]].name}" if len(own) < len(design.runs) else ""
        for state in equations.states:
            first, bounds = typical[state], equations.bounds[state]
            if state in series:
                rough = series[state].rough / factors.get(state, 1.0)
                usable = (
                    np.isin(design.run_of, own)
                    & ~np.isnan(rough)
                    & ((rough > 0) | (bounds != POSITIVE))
                )
                first = rough[usable][design.elapsed[usable].argmin()] if usable.any() else first
            when = f"{state} at time {design.clock.label(design.runs[own[0]].start)}"
            parameter = _scaled(
                "initial", bounds, first if bounds == POSITIVE else typical[state], when
            )
            found.append(replace(parameter, dim="state", coord=state + suffix, symbol=state))
            guess.append(first)

    for state, factor in factors.items():
        parameter = _scaled(
            "conversion", POSITIVE, factor, f"{series[state].column} for each unit of {state}"
        )
        found.append(replace(parameter, dim="converted", coord=state, closed=False, symbol=state))
        guess.append(factor)
    for state, each in series.items():
        size = (
            0.3 * (float(np.nanstd(each.rough)) or _level(each.rough))
            if each.errors == "normal"
            else 0.3
        )
        prior = Prior("LogNormal", mu=math.log(size), sigma=1.5)
        found.append(
            Parameter(
                "sigma",
                Range(0, scale=size),
                prior,
                _SIGMAS[each.errors],
                "series",
                state,
                symbol=state,
            )
        )
        guess.append(size)
    return found, np.array(guess)
