"""Maximising the likelihood with process noise, in coordinates in which it is regular.

Near the plain model only the product of kappa and log mu_eq matters, and only the square of
process_sd. In their own coordinates that makes a long curved valley with a fold at its end. So this
optimises in the variance, and in two rates that pull log abundance up and down towards the furthest
equilibria allowed: kappa is their sum, and mu_eq their weighted mean.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from bayesplank._inference.mle import bounded
from bayesplank._inference.mle.optimise import Optimum, Precision
from bayesplank._predictors.parameters import Parameter, Parameters, Values
from bayesplank._processes.growth.driven import RATES
from bayesplank._processes.growth.noisy_kernel import VARIABLES
from bayesplank._processes.growth.parameters import usual_gap
from bayesplank._processes.growth.trajectory import FAR
from bayesplank._types import Floats

# A filter's grids move with the parameters, which roughens its log-likelihood by about 1e-5.
PRECISION = Precision(step=1e-3, enough=1e-5, slack=1e-3, level=1e-3, reuse=0.05, stride=2.5)
_NEAR_ZERO = 1e-9  # of a scale; derivatives are taken here in place of at zero


class _Coordinates:
    """Of the parameters at `free`, each in units of its scale."""

    def __init__(self, parameters: Sequence[Parameter], free: Sequence[int], held: Floats) -> None:
        names = np.array([parameters[i].variable for i in free])
        self.free, self.held = list(free), held
        self.scales = np.array([parameters[i].range.scale for i in free])
        self.logs, self.zeros = (names == "mu0") | (names == "mu_eq"), names == "zero_probability"
        self.kappa, self.sd = names == "kappa", names == "process_sd"
        # The family's parameters that have an edge at their lower bound, or run to it.
        self.gamma = ~np.isin(names, [*VARIABLES, "zero_probability"])
        self.least = np.array([parameters[i].range.lower for i in free]) / self.scales
        self.gamma &= self.least >= 0
        self.pair = np.flatnonzero(self.kappa | (names == "mu_eq"))

    def bounds(self) -> Floats:
        low, high = np.full((2, len(self.free)), np.inf) * [[-1], [1]]
        low[self.logs], high[self.logs] = -FAR, FAR
        low[self.gamma | self.sd | self.zeros | self.kappa] = _NEAR_ZERO
        low[self.gamma] += np.log1p(self.least[self.gamma])
        high[self.gamma], high[self.zeros] = 30.0, 1 - 1e-6
        if len(self.pair) == 2:
            low[self.pair], high[self.pair] = _NEAR_ZERO, np.inf
        return np.array([low, high])

    def sizes(self, x: Floats) -> Floats:
        sizes = np.where(self.logs | self.gamma, 1.0, 0.5 * np.abs(x) + 0.5)
        sizes[self.zeros] = 0.1
        sizes[self.kappa | self.sd] -= 0.49
        if len(self.pair) == 2:
            sizes[self.pair] = 0.2 * x[self.pair].sum() + 0.01
        return sizes

    def of(self, values: Floats) -> Floats:
        x = values[self.free] / self.scales
        x[self.logs] = np.clip(np.log(x[self.logs]), -FAR, FAR)
        x[self.gamma], x[self.sd] = np.log1p(x[self.gamma]), x[self.sd] ** 2
        if len(self.pair) == 2:
            kappa, level = x[self.pair]
            x[self.pair] = kappa * (1 + np.array([level, -level]) / FAR) / 2
        return x

    def values(self, x: Floats) -> Floats:
        y, values = x.copy(), self.held.copy()
        if len(self.pair) == 2:
            up, down = x[self.pair]
            y[self.pair] = up + down, FAR * (up - down) / (up + down)
        y[self.logs], y[self.gamma] = np.exp(y[self.logs]), np.expm1(y[self.gamma])
        y[self.sd] = np.sqrt(y[self.sd])
        values[self.free] = y * self.scales
        return values

    def derivatives(self, x: Floats, values: Floats, gradient: Floats) -> Floats:
        y, derivatives = values[self.free] / self.scales, gradient[self.free] * self.scales
        derivatives *= np.select([self.logs, self.gamma, self.sd], [y, 1 + y, 0.5 / y], 1.0)
        if len(self.pair) == 2:
            (up, down), (by_kappa, by_level) = x[self.pair], derivatives[self.pair]
            derivatives[self.pair] = (
                by_kappa + by_level * 2 * FAR * np.array([down, -up]) / (up + down) ** 2
            )
        return derivatives


@dataclass(frozen=True)
class Search:
    """`other` is a start far from the usual one, for second opinions."""

    function: Callable[[Floats], tuple[float, Floats]]
    parameters: tuple[Parameter, ...]
    other: Floats

    def approach(self, values: Floats, free: Sequence[int]) -> Optimum:
        axes = _Coordinates(self.parameters, list(free), values)

        def function(x: Floats) -> tuple[float, Floats]:
            point = axes.values(x)
            logp, gradient = self.function(point)
            return logp, axes.derivatives(x, point, gradient)

        with np.errstate(all="ignore"):
            start = np.nan_to_num(axes.of(values), posinf=1.0, neginf=-1.0)
            x, logp, converged = bounded.maximise(
                function, start, axes.bounds(), axes.sizes, PRECISION.slack
            )
            found = axes.values(x)
        for i in free:
            parameter = self.parameters[i]
            least = (3 * _NEAR_ZERO) ** (0.5 if parameter.variable == "process_sd" else 1)
            if parameter.edge and found[i] < least * parameter.range.scale:
                found[i] = 0.0
        return Optimum(found, logp, converged)

    def restart(self, values: Floats, free: Sequence[int]) -> Floats:
        start = values.copy()
        start[list(free)] = self.other[list(free)]
        return start


def starts(parameters: Parameters, plain: Values, times: Floats) -> list[dict[str, float]]:
    """From the `plain` model's best values: nearly that model, and three lengths of memory."""
    gap, typical, best = usual_gap(times), parameters.get("mu_eq").range.scale, plain.as_dict()
    best["mu0"] = np.clip(best["mu0"], typical / 1e4, typical * 1e4)
    for name, ends in {"gamma": (0.05, 30), "zero_probability": (0.02, 0.9)}.items():
        best[name] = np.clip(best.get(name, 0), *ends)
    found = [best | {"kappa": 1e-3 / gap, "mu_eq": best["mu0"], "process_sd": 0.03 / gap**0.5}]
    # With noise, less of the scatter is the samples' own.
    best |= {"mu0": typical, "mu_eq": typical, "gamma": max(best["gamma"] / 2, 0.05)}
    best |= {parameters[i].name: 0.0 for i in parameters.positions(RATES)}
    for memory, sd in ((30, 1.2), (6, 1.5), (1.5, 1.5)):
        kappa = 1 / (memory * (gap if memory < 30 else np.ptp(times) / (len(np.unique(times)) - 1)))
        found.append(best | {"kappa": kappa, "process_sd": sd * np.sqrt(2 * kappa)})
    return found
