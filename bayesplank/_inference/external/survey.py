"""A first look at an unknown model: where its mode is, and each parameter's scale and edge.

The priors serve here only to say where to start, and to keep the search from running away.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesplank._errors import DataError
from bayesplank._inference.external import likelihood as likelihoods
from bayesplank._inference.external.compiled import Density
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mle.newton import Newton
from bayesplank._inference.mle.optimise import Function, Objective, Optimum
from bayesplank._predictors.parameters import Parameter, Parameters
from bayesplank._predictors.ranges import Range
from bayesplank._pymc import groups
from bayesplank._types import Floats

# isort: split
import pymc as pm

_DRAWS, _LARGEST_SCALE = 200, 40
_EDGE = "the end of its range"


@dataclass(frozen=True)
class Survey:
    """`modes` are the posterior's, best first. They were found with the `rough` likelihood."""

    likelihood: Likelihood
    modes: list[Optimum]
    density: Density
    rough: Likelihood

    @np.errstate(all="ignore")
    def posterior(self, starts: Sequence[Floats]) -> tuple[Floats, Floats]:
        """The best mode, after trying these starts too, and its covariance or NaN."""
        posterior = _posterior(self.density, self.rough)
        best = posterior.ranked([self.modes[0], *map(posterior.maximise, starts)])[0]
        return best.values, posterior.covariance(best)


@np.errstate(all="ignore")
def survey(density: Density, unknowns: Sequence[Parameter], hints: Sequence[Floats]) -> Survey:
    """`hints` are further places from which to search."""
    count, rng = density.parameter_count, np.random.default_rng(0)
    draws = _prior_draws(density, rng)
    starts = _starts(density, draws, hints)
    near = np.r_[starts[0], density.start[count : density.size]]
    spreads = np.r_[np.subtract(*np.quantile(draws, [0.84, 0.16], axis=0)), 0 * near[count:]]
    sized = [
        _sized(p, near[i], _probe(density, near, i, spreads[i]) if p.range.unbounded else 0)
        for i, p in enumerate(unknowns[:count])
    ]
    effects = [replace(p, guess=near[i]) for i, p in enumerate(unknowns) if i >= count]
    _require_no_hidden_hierarchy(density, Parameters([*sized, *effects]), rng)
    first = likelihoods.build(density, Parameters([*sized, *effects]))
    posterior = _posterior(density, first)
    modes = posterior.ranked([posterior.maximise(each) for each in starts])
    if not np.isfinite(modes[0].loglik):
        raise DataError(
            "The random effects have no most likely value at any starting point, so they cannot "
            "be integrated out. Check integrate=, or give the parameters an initval."
        )
    best, covariance = modes[0].values, posterior.covariance(modes[0])
    errors, full = np.sqrt(np.diag(covariance)), first.completed(best)
    sized = [
        _sized(p, best[i], 3 * errors[i] if errors[i] > 0 else p.range.scale)
        for i, p in enumerate(sized)
    ]
    found = [_with_edge(first, p, best, i) for i, p in enumerate(sized)]
    found += [replace(p, guess=full[count + i]) for i, p in enumerate(effects)]
    usable = [each for each in modes if np.isfinite(each.loglik)]
    distinct = list({round(each.loglik, 1): each.values for each in usable}.values())[:4]
    final = likelihoods.build(density, Parameters(found), [*distinct, *hints])
    return Survey(final, usable, density, first)


def _prior_draws(density: Density, rng: np.random.Generator) -> Floats:
    """As (draw, parameter). Where there is no prior to draw from, PyMC's start is scattered."""
    columns = []
    for block in density.blocks[: len(density.roles.parameters)]:
        start, drawn = block.start.ravel(), None
        try:
            with groups.interpreting():
                drawn = pm.draw(block.variable, _DRAWS, rng) if block.natural else None
        except (NotImplementedError, RuntimeError, ValueError):
            pass
        if drawn is None:
            ranges = map(Range, block.lower.ravel(), block.upper.ravel())
            drawn = np.column_stack(
                [
                    limits.natural(limits.coordinate(value) + rng.normal(size=_DRAWS))
                    for limits, value in zip(ranges, start, strict=True)
                ]
            )
        columns.append(np.reshape(drawn, (_DRAWS, -1)))
    return np.hstack(columns)


def _starts(density: Density, draws: Floats, hints: Sequence[Floats]) -> list[Floats]:
    """The hints, the priors' medians, PyMC's own start, and the likeliest of the draws."""
    count = density.parameter_count

    def logp(values: Floats) -> float:
        found = density(values)
        return found.logp + found.log_prior

    likeliest = sorted(draws, key=logp, reverse=True)[: 8 if count == density.size else 2]
    chosen = [np.median(draws, axis=0), density.start[:count], *likeliest]
    if not (usable := [each for each in (*hints, *chosen) if np.isfinite(logp(each))]):
        raise DataError(
            f"The log-density or its gradient is not finite at PyMC's starting point, or at any of "
            f"{_DRAWS} draws from the priors. Run model.debug(), or give the parameters an initval."
        )
    return sorted(usable, key=logp, reverse=True)


def _probe(density: Density, near: Floats, i: int, spread: float) -> float:
    """A size for an unbounded parameter: ten conditional sds, or at most its prior's width."""
    step, here = spread or 1.0, density(near).gradient[i]
    for _ in range(40):
        moved = density(near + step * (np.arange(len(near)) == i))
        if np.isfinite(moved.logp) and abs(moved.gradient[i] - here) * step < 100:
            break
        step /= 2
    return step


def _sized(parameter: Parameter, value: float, error: float) -> Parameter:
    """A range with one bound is scaled by the distance from that, and any other by the `error`."""
    limits = parameter.range
    distance = min(value - limits.lower, limits.upper - value)
    one_bound = np.isinf(limits.lower) != np.isinf(limits.upper)
    scale = distance if one_bound else error or min(distance, abs(value)) or distance
    return replace(parameter, range=replace(limits, scale=float(scale) or 1.0), guess=float(value))


def _posterior(density: Density, likelihood: Any) -> Objective:
    """On the unconstrained scale, where the mode is never on a bound."""
    ranges = [each.range for each in likelihood.parameters]
    bounded = [(i, limits) for i, limits in enumerate(ranges) if not limits.unbounded]
    marginal: Function = getattr(likelihood, "following", lambda: likelihood)()

    def function(values: Floats) -> tuple[float, Floats]:
        found = density(values)
        logp, gradient = found[:2] if len(values) == density.size else marginal(values)
        logp, gradient = logp + found.log_prior, gradient + found.prior_gradient
        for i, limits in bounded:
            for end in (end for end in (limits.lower, limits.upper) if np.isfinite(end)):
                logp += np.log(abs(values[i] - end))
                gradient[i] += 1 / (values[i] - end)
        return logp, gradient

    newton = Newton(function, likelihood.parameters, likelihood.precision)
    return Objective(function, likelihood.parameters, likelihood.precision, newton)


def _with_edge(likelihood: Likelihood, parameter: Parameter, best: Floats, i: int) -> Parameter:
    """A lower bound may itself be the estimate if the likelihood there is finite and high.

    The gradient near it tells whether the parameter acts directly or, as an sd does, by its square.
    """
    limits = parameter.range
    if limits.link == "identity" or limits.sign < 0:
        return parameter
    found = []
    for share in (0.01, 0.02):
        values = best.copy()
        values[i] = limits.lower + share * (best[i] - limits.lower)
        found.append(likelihood(values))
    if found[0][0] < likelihood(best)[0] - 10 or not found[0][1][i]:
        return parameter
    ratio = found[1][1][i] / found[0][1][i]
    if min(abs(ratio - 1), abs(ratio - 2)) > 0.2:
        return parameter
    return replace(parameter, edge=_EDGE, squared=bool(ratio > 1.5))


def _require_no_hidden_hierarchy(
    density: Density, unknowns: Parameters, rng: np.random.Generator
) -> None:
    """Find non-centred effects sd × z, of which the graph says nothing.

    Stretching z is then the same as changing the sd, so z · ∂/∂z is one fixed combination of the
    derivatives by the sd, wherever z is.
    """
    blocks = density.blocks[: len(density.roles.parameters)]
    places, ranges = density.places, [each.range for each in unknowns]
    near = np.array([p.range.coordinate(p.guess or 0.0) for p in unknowns])
    near += 0.3 * rng.normal(size=len(near))
    near = np.array([limits.natural(u) for limits, u in zip(ranges, near, strict=True)])
    for block in blocks:
        own = places[block]
        if block.start.size < 2 or not all(limits.unbounded for limits in ranges[own]):
            continue
        most = min(block.start.size, _LARGEST_SCALE)
        points = np.tile(near, (most + 10, 1))
        points[:, own] += [r.scale for r in ranges[own]] * rng.normal(size=points[:, own].shape)
        gradients = np.array([density(each).gradient for each in points])
        stretch = np.sum(points[:, own] * gradients[:, own], axis=1)
        if np.count_nonzero(stretch) < most + 5:
            continue
        # Each point counts alike, however steep the likelihood is there.
        sizes = np.maximum(np.abs(gradients * points).sum(axis=1), 1e-300)
        gradients, stretch = gradients / sizes[:, None], stretch / sizes
        for other in (b for b in blocks if b is not block and b.start.size <= most):
            columns = gradients[:, places[other]]
            columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
            left = stretch - columns @ np.linalg.lstsq(columns, stretch)[0]
            if np.linalg.norm(left) < 1e-9 * np.linalg.norm(stretch):
                name, wanted = block.variable.name, [each.name for each in density.roles.effects]
                raise DataError(
                    f"This model is hierarchical: {other.variable.name!r} only scales {name!r}, as "
                    "an sd scales non-centred random effects, so the likelihood cannot tell them "
                    f"apart. Name the random effects: integrate={[*wanted, name]}. If they are "
                    f"none, hold {other.variable.name!r} at a value with pm.do."
                )
