"""What process noise adds to a calibration: its parameters, and starts that are integrated out."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from bayesplank._equations.noise import Noise
from bayesplank._equations.solving import Solver
from bayesplank._equations.start import Start
from bayesplank._errors import DataError
from bayesplank._families.lognormal import Lognormal
from bayesplank._predictors.parameters import Parameter, Parameters
from bayesplank._predictors.priors import Prior, keywords
from bayesplank._predictors.ranges import Range
from bayesplank._processes.design import Series
from bayesplank._processes.equations.noisy import NoisyEquations
from bayesplank._processes.equations.runs import Runs

_TYPICAL = 0.2  # the noise's sd in a logarithm, from one sample to the next


def _step(runs: Runs) -> float:
    times = (
        np.unique(runs.elapsed[runs.sampled & (runs.groups.index == i)])
        for i in range(len(runs.starts))
    )
    steps = np.hstack(
        [np.diff(np.r_[start, own]) for start, own in zip(runs.starts, times, strict=True)]
    )
    return float(np.median(steps[steps > 0]))


def with_noise(
    found: Sequence[Parameter], noisy: Sequence[str], runs: Runs, series: Sequence[Series]
) -> list[Parameter]:
    """With the noises' sds. The noise may then explain all the scatter, and sigma be zero."""
    if not noisy:
        return list(found)
    size = _TYPICAL / math.sqrt(_step(runs))
    sd = Parameter(
        "process_sd",
        Range(0, scale=size),
        Prior("LogNormal", mu=math.log(size), sigma=1.5),
        f"its square is the variance added to the log state per {runs.unit_name}",
        dim="noisy",
        edge="no process noise",
        guess=size,
        squared=True,
    )
    exact = set()
    for each in (s for s in series if s.family == Lognormal() and s.state in noisy):
        (lower, upper), rows = each.response.bounds(False), each.response.sampled
        once = len(np.unique(np.c_[runs.groups.index, runs.elapsed][rows], axis=0)) == rows.sum()
        if once and np.array_equal(lower[rows], upper[rows]):
            exact.add(f"sigma[{each.state}]")
    edge = {"edge": "no error in the samples", "squared": True, "guess": 0.15}
    kept = [replace(each, **edge) if each.name in exact else each for each in found]  # type: ignore[arg-type]
    return kept + [replace(sd, coord=name, symbol=name) for name in noisy]


def _variance(parameter: Parameter, size: float) -> tuple[float, float]:
    """The median of an initial state's prior, and the variance of its coordinate."""
    wanted, given = "Normal" if size else "LogNormal", keywords(parameter.prior)
    if given.pop("distribution").lower() != wanted.lower() or not set(given) <= {"mu", "sigma"}:
        raise DataError(
            f"With process noise, {parameter.name} is integrated out over its prior, which must be "
            f"like bp.Prior({wanted!r}, mu=..., sigma=...), not {parameter.prior!r}. Change it, or "
            "fix that state."
        )
    mu, sigma = given.get("mu", 0.0), given.get("sigma", 1.0)
    return (mu, (sigma / size) ** 2) if size else (math.exp(mu), sigma**2)


def _sizes(start: Start, parameters: Parameters, runs: Runs) -> tuple[float, ...]:
    """A state is followed by its logarithm, unless it may be negative, or is supplied from zero."""
    equations, found = start.dynamics.equations, []
    for i, (name, rate) in enumerate(equations.rates.items()):
        zero = any(p.fixed == 0 for p in parameters if p.variable == "initial" and p.symbol == name)
        zero |= name in start.formulas and start.formulas[name].value == 0
        zero |= any(
            np.any((e.factors[:, i] == 0) & (e.additions[:, i] == 0)) for e in runs.events if e
        )
        trial = dict.fromkeys(equations.needs(rate), np.float64(0.7)) | {
            name: 0.0,
            "t": np.float64(1e9),
        }
        others = (
            dict.fromkeys((*equations.parameters, *equations.forcings), np.float64(0.6)) | trial
        )
        with np.errstate(all="ignore"):
            supplied = (
                equations.derivatives([trial.get(n, 0.7) for n in equations.states], others)[i] != 0
            )
        linear = start.dynamics.signed[name] or (zero and supplied)
        found.append(10.0 ** round(math.log10(start.sizes[name])) if linear else 0.0)
    return tuple(found)


def process(
    noisy: tuple[str, ...],
    start: Start,
    solver: Solver,
    initial: tuple[tuple[str, ...], ...],
    parameters: Parameters,
    runs: Runs,
    series: Sequence[Series],
) -> tuple[NoisyEquations, Parameters]:
    """The process, and the parameters with the initial states that it integrates out.

    Those are a run's own, of states that are sampled. Any other has no sample to tell the filter
    where to linearise, or ties runs or states together, and so stays a parameter.
    """
    dynamics, equations, sizes = (
        start.dynamics,
        start.dynamics.equations,
        _sizes(start, parameters, runs),
    )
    tied = {n for tree in start.formulas.values() for n in equations.needs(tree)}
    tied |= {n for name in start.steady for n in equations.needs(equations.rates[name])}
    alone = len(set(initial)) == len(initial)
    variances, integrated = np.zeros((len(initial), len(sizes))), dict[str, Parameter]()
    for i, names in enumerate(initial):
        seen = {s.state for s in series if np.any(s.response.sampled & (runs.groups.index == i))}
        for state, own in zip(start.free, map(parameters.get, names), strict=True):
            if (
                alone
                and state in seen - tied
                and own.fixed is None
                and own.name not in runs.effects
            ):
                place = equations.states.index(state)
                if (
                    sizes[place]
                    and own.prior.distribution == "LogNormal"
                    and not dynamics.signed[state]
                ):
                    continue
                median, variances[i, place] = _variance(own, sizes[place])
                meaning = f"{own.meaning}, integrated out"
                integrated[own.name] = replace(own, fixed=median, integrated=True, meaning=meaning)
    linear = {name for name, size in zip(equations.states, sizes, strict=True) if size}
    observed = tuple(
        (
            s.state,
            not (
                s.family
                and s.family.signed
                and (s.state not in equations.states or s.state in linear)
            ),
        )
        for s in series
    )
    noise = Noise(noisy, sizes, observed)
    found = NoisyEquations(dynamics, initial, solver, noise, tuple(map(tuple, variances)))
    return found, Parameters(integrated.get(each.name, each) for each in parameters)


def sentence(noisy: Sequence[str]) -> list[str]:
    terms = [f"d{name} gains process_sd[{name}] × {name} × dW" for name in noisy]
    return [f"{', and '.join(terms)}, in Itô's sense and independently"] if noisy else []
