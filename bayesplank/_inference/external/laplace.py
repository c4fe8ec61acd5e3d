"""Laplace's approximation for random effects in any model, from its gradient alone.

With f the joint log-density of the data and m effects, û its maximum in them, and H = −f″(û),

    log marginal likelihood ≈ f(û) + ½ m log 2π − ½ log det H.

`pooling/laplace.py` does the same faster, for models whose linear predictors it knows.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from bayesplank._inference.external.sparsity import Hessian, neighbours
from bayesplank._inference.mle.optimise import Function
from bayesplank._inference.pooling.integral import Correction
from bayesplank._types import Floats

_MOST_STEPS = 100
_STEP, _REACH = 3e-3, 0.03  # for second derivatives and for third, in conditional sds


@dataclass(frozen=True)
class Mode:
    """f at `effects`, the Newton `step` that is left, each one's conditional sd, and H's factor."""

    effects: Floats
    logp: float
    gradient: Floats
    step: Floats
    sds: Floats
    factor: Floats


class Laplace:
    """`joint` takes so many parameters and then the effects. `near` is a plausible such vector."""

    def __init__(self, joint: Function, count: int, near: Floats) -> None:
        self._joint, self._count, self._start = joint, count, near[count:]
        rng, scale = np.random.default_rng(0), 1e-3 * np.maximum(np.abs(near), 1e-3)
        points = near + scale * rng.uniform(0.1, 1, (2, len(near)))
        gradient = partial(self._by_effects, points[0, :count])
        self.hessian = Hessian(neighbours(gradient, list(points[:, count:]), 100 * scale[count:]))

    def _at(self, values: Floats, effects: Floats) -> tuple[float, Floats]:
        return self._joint(np.concatenate([values, effects]))

    def _by_effects(self, values: Floats, effects: Floats) -> Floats:
        return self._at(values, effects)[1][self._count :]

    def _factor(self, entries: Floats) -> tuple[Floats | None, bool]:
        """That of H, made positive definite if need be, and whether it was so already."""
        pattern, damping = self.hessian.pattern, 0.0
        while damping < 1e6:
            damped = entries.copy()
            damped[pattern.diagonal] += damping * (np.abs(entries[pattern.diagonal]) + 1e-12)
            if (factor := pattern.factor(damped)) is not None:
                return factor, not damping
            damping = 4 * damping + 0.1
        return None, False

    @np.errstate(all="ignore")
    def mode(self, values: Floats, near: Mode | None = None) -> Mode | None:
        """By Newton's method, or None if there is no maximum."""
        pattern, by_effects = self.hessian.pattern, partial(self._by_effects, values)
        effects = near.effects if near else self._start
        sds = near.sds if near else 0.03 * np.maximum(np.abs(effects), 1)
        (logp, gradient), last = self._at(values, effects), np.inf
        if not np.isfinite(logp):
            return self.mode(values) if near else None
        for _ in range(_MOST_STEPS):
            entries = self.hessian.entries(by_effects, effects, _STEP * sds)
            factor, concave = self._factor(entries)
            if factor is None:
                return None
            before, diagonal = sds, np.abs(entries[pattern.diagonal])[pattern.places]
            sds = np.clip(diagonal**-0.5, before / 1e6, 30 * before)
            step = pattern.solve(factor, gradient[self._count :])
            gain = float(step @ gradient[self._count :])
            if gain < 1e-9 or 0.5 * last < gain < 1e-5:  # or only noise is left
                if np.abs(np.log(sds / before)).max() < 1:
                    return Mode(effects, logp, gradient, step, sds, factor) if concave else None
                continue
            for length in 3.0 ** -np.arange(30):
                if (trial := self._at(values, effects + length * step))[0] >= logp - 1e-6:
                    break
            else:
                return None
            effects, (logp, gradient), last = effects + length * step, trial, gain
        return None

    @np.errstate(all="ignore")
    def value(self, values: Floats, mode: Mode) -> tuple[float, Floats]:
        """The approximation and its gradient, with a correction for the step that is left."""
        hessian, count, sds = self.hessian, self._count, mode.sds

        def along(move: Floats, at: Floats, reach: float) -> Floats:
            """The derivative of f's whole gradient along a move of the effects."""
            length = reach / (np.abs(move / sds).max() + 1e-100)
            ahead, behind = (self._at(values, at + sign * length * move)[1] for sign in (1, -1))
            return (ahead - behind) / (2 * length)

        # The gradient of −½ log det H is a sum of third derivatives, one for each colour.
        partners = hessian.partners(hessian.pattern.by_entry(mode.factor), sds)
        third = np.zeros(len(mode.gradient))
        for move, partner in zip(_REACH * sds * hessian.members, partners, strict=True):
            ahead, behind = (along(partner, mode.effects + sign * move, _REACH) for sign in (1, -1))
            third += (ahead - behind) / (2 * _REACH)
        # H also changes with the mode, which follows the parameters.
        shift = hessian.pattern.solve(mode.factor, third[count:]) + mode.step
        gradient = mode.gradient + third + along(shift, mode.effects, _STEP)
        loglik = mode.logp + (mode.gradient / 2 + third)[count:] @ mode.step
        loglik += len(sds) * np.log(2 * np.pi) / 2
        return float(loglik - np.log(mode.factor[hessian.pattern.diagonal]).sum()), gradient[:count]

    def errors(self, mode: Mode) -> Floats:
        pattern = self.hessian.pattern
        return np.sqrt(2 * pattern.by_entry(mode.factor)[pattern.diagonal][pattern.places])

    @np.errstate(all="ignore")
    def correction(self, values: Floats, near: Mode | None = None) -> Correction:
        """The approximation's error, with the same draws at all values.

        Each set of effects that meets no other is integrated by itself: by Gauss–Hermite quadrature
        if all are single, and otherwise by importance sampling. A set's own share of f is the
        integral of its gradient along the line from the mode.
        """
        if (mode := self.mode(values, near)) is None:
            return Correction(np.nan, np.nan)
        pattern, size = self.hessian.pattern, len(mode.sds)
        count, sets = csgraph.connected_components(self.hessian.neighbours, directed=False)
        if count == size:
            nodes, weights = np.polynomial.hermite_e.hermegauss(21)
            normals = np.outer(nodes, np.ones(size))
        else:
            normals = np.random.default_rng(0).standard_normal((500 if count == 1 else 64, size))
            normals, weights = np.r_[normals, -normals], np.ones(2 * len(normals))

        def rise(move: Floats) -> Floats:
            if count == 1:
                return np.array([self._at(values, mode.effects + move)[0] - mode.logp])
            found = np.zeros(count)
            for node, weight in zip(*np.polynomial.legendre.leggauss(8), strict=True):
                logp, gradient = self._at(values, mode.effects + (node + 1) / 2 * move)
                shares = np.bincount(sets, gradient[self._count :] * move)
                found += weight / 2 * shares if np.isfinite(logp) else -np.inf
            return found

        logs = np.array(
            [
                rise(pattern.draw(mode.factor, z)) + np.bincount(sets, z[pattern.places] ** 2 / 2)
                for z in normals
            ]
        )
        means = special.logsumexp(logs, axis=0, b=weights[:, None] / weights.sum())
        if count == size:
            return Correction(float(means.sum()), 0.0)
        pairs = np.exp(logs - means).reshape(2, len(logs) // 2, -1).mean(axis=0)
        return Correction(float(means.sum()), float(np.sqrt(pairs.var(axis=0).sum() / len(pairs))))
