"""Profile likelihood: the best log-likelihood with one parameter held at each value."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import optimize, special

from bayesplank._inference.optimise import Optimum, Surface
from bayesplank._types import Floats

# "open": the data set no limit. "flat": nor does the likelihood fall at all on that side, so the
# estimate is only where the optimiser stopped.
Status = Literal["found", "open", "flat", "failed"]

_LEVEL_GROUND = 1e-4  # a change in deviance this small over a doubled distance counts as none
_FAR = 6.0  # in search coordinates, beyond the model's guess


def cutoff(level: float) -> float:
    """The deviance at the ends of an interval: a chi-squared quantile, one degree of freedom."""
    return float(special.chdtri(1, 1 - level))


@dataclass(frozen=True)
class End:
    value: float
    status: Status


class HigherGround(Exception):
    """A profile rose above the supposed maximum."""

    def __init__(self, optimum: Optimum) -> None:
        self.optimum = optimum


class _Lost(Exception):
    """The other parameters could not be optimised."""


class Profile:
    """The profile of one parameter. Each point starts from the nearest ones already solved."""

    def __init__(self, surface: Surface, optimum: Optimum, position: int, guess: Floats) -> None:
        self._surface, self._optimum, self._position = surface, optimum, position
        self._parameter = surface.parameters[position]
        self._axis = self._parameter.search
        self._guess = guess
        self._top = float(self._axis.unconstrained(optimum.values[position]))
        self._solved = {self._top: optimum}

    def at(self, value: float, *, thorough: bool = False) -> Optimum:
        """The maximum with the parameter held at `value`."""
        u = float(self._axis.unconstrained(value))
        held = self._surface.holding(self._position, value)
        nearest = sorted(self._solved, key=lambda other: abs(other - u))[:2]
        starts = [self._solved[nearest[0]].values, self._guess, self._optimum.values]
        if len(nearest) == 2 and abs(nearest[1] - nearest[0]) > 1e-6:  # follow the ridge
            near, far = (held.point(self._solved[other].values) for other in nearest)
            with np.errstate(all="ignore"):
                ahead = near + (far - near) * (u - nearest[0]) / (nearest[1] - nearest[0])
                values = [axis.natural(x) for axis, x in zip(held.axes, ahead, strict=True)]
            starts.insert(0, held.complete(values))
        tried = []
        for start in starts:
            tried.append(held.maximise(start))
            if tried[-1].converged and not thorough:
                break
        best = max(tried, key=lambda optimum: optimum.loglik + 1e-6 * optimum.converged)
        if best.converged:
            self._solved[u] = best
        return best

    def _deviance(self, value: float, *, thorough: bool = False) -> float:
        best = self.at(value, thorough=thorough)
        if best.loglik > self._optimum.loglik + 1e-5:
            raise HigherGround(best)
        if not best.converged:
            raise _Lost
        return max(2 * (self._optimum.loglik - best.loglik), 0.0)

    def end(self, direction: int, level: float, se: float) -> End:
        """The limit below (direction -1) or above (+1) the estimate; `se` sets the first step."""
        parameter, limit = self._parameter, cutoff(level)
        edge = parameter.range.upper if direction > 0 else parameter.range.lower
        if direction < 0 and parameter.edge:
            try:
                if (deviance := self._deviance(edge, thorough=True)) < limit:
                    return End(edge, "flat" if deviance < 1e-7 and self._top > 0.1 else "open")
            except _Lost:
                pass  # the edge is impossible; the walk will stop short of it
        step = np.sqrt(limit) * se / abs(self._axis.slope(self._top)) if se > 0 else 0.5
        try:
            return self._walk(direction, limit, min(1.1 * step, 2.0), edge)
        except _Lost:
            return End(np.nan, "failed")

    def _walk(self, direction: int, limit: float, step: float, edge: float) -> End:
        """Step outwards, doubling, until the deviance passes the limit or levels off for good."""
        centre = float(self._axis.unconstrained(self._guess[self._position]))
        inside, history, setbacks = self._top, [0.0], 0
        for _ in range(80):
            u = inside + direction * step
            if self._parameter.edge and u <= 0:
                u, step = inside / 4, 0.75 * inside
            try:
                with np.errstate(over="ignore"):
                    deviance = self._deviance(self._axis.natural(u))
            except _Lost:
                step, setbacks = step / 4, setbacks + 1
                if setbacks > 6:
                    raise
                continue
            if deviance >= limit:
                value = self._crossing(inside, u, limit)
                # A second opinion from other starts: the ridge followed may not be the highest.
                if (deviance := self._deviance(value, thorough=True)) > limit - 1e-3:
                    return End(value, "found")
                u = float(self._axis.unconstrained(value))
                self._solved = {self._top: self._optimum, u: self._solved[u]}
            history.append(deviance)
            level_ground = len(history) > 3 and np.ptp(history[-3:]) < _LEVEL_GROUND
            if level_ground and direction * (u - centre) > _FAR:
                return End(edge, "flat" if deviance < _LEVEL_GROUND else "open")
            inside, step = u, 2 * step
        raise _Lost

    def _crossing(self, inside: float, outside: float, limit: float) -> float:
        def excess(u: float) -> float:  # the root of the deviance is nearly straight in u
            known = self._solved.get(u)
            deviance = (
                max(2 * (self._optimum.loglik - known.loglik), 0.0)
                if known
                else self._deviance(self._axis.natural(u))
            )
            return float(np.sqrt(deviance) - np.sqrt(limit))

        if excess(inside) * excess(outside) > 0:
            raise _Lost
        root = optimize.brentq(excess, inside, outside, xtol=1e-8 * abs(outside - inside))
        return float(self._axis.natural(root))
