"""The equilibria of a system, and their stability."""

from collections.abc import Iterator, Mapping
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from bayesplank._data.names import make_way
from bayesplank._equations import sizes
from bayesplank._equations.parsed import POSITIVE, Equations
from bayesplank._errors import DataError
from bayesplank._types import Booleans, Floats

_STARTS = 48
_MOST_FACES = 12
_FINDINGS = ("stability", "growth_rate", "period")


class _Problem:
    """Points are columns. `weights @ point` must equal `totals`, the conserved amounts."""

    def __init__(
        self, equations: Equations, known: Mapping[str, float], initial: Floats | None
    ) -> None:
        self.equations, self.known = equations, known
        given = {} if initial is None else dict(zip(equations.states, initial, strict=True))
        typical = sizes.typical(equations, {k: v for k, v in {**given, **known}.items() if v})
        self.sizes = np.array([typical[name] for name in equations.states])
        self.signed = np.array([equations.bounds[name] != POSITIVE for name in equations.states])
        self.weights = equations.conserved(known, self.sizes)
        if len(self.weights) and initial is None:
            summed = np.array(equations.states)[self.weights.any(axis=0)]
            raise DataError(
                f"This system conserves a total of {', '.join(summed)}, on which its equilibria "
                "depend. Give initial=, any state with the total that you mean."
            )
        self.totals = self.weights @ (self.sizes if initial is None else initial)

    def faces(self) -> Iterator[Booleans]:
        """Each set of states that stay at zero once they are all there."""
        rng, n = np.random.default_rng(0), len(self.sizes)
        trials = self.sizes[:, None] * rng.lognormal(0, 2, (n, 6))
        candidates = np.flatnonzero(~self.signed)
        if len(candidates) > _MOST_FACES:
            raise DataError(
                f"Equilibria are sought for up to {_MOST_FACES} populations. Use solve()."
            )
        for count in range(len(candidates) + 1):
            for chosen in combinations(candidates, count):
                absent = np.isin(np.arange(n), chosen)
                if not self.equations.field(trials * ~absent[:, None], self.known)[absent].any():
                    yield absent

    def jacobians(self, points: Floats, steps: Floats) -> Floats:
        """(point, rate, state), times each state's entry in `steps`."""
        moved = points[:, None, :] + 1e-30j * np.eye(len(points))[:, :, None] * steps
        return np.moveaxis(self.equations.field(moved, self.known).imag, 2, 0) * 1e30

    def denominators(self, points: Floats) -> Floats:
        values = self.equations.complete(points, self.known)
        found = [below.function()(values) + 0 * points[0] for below in self.equations.operands("/")]
        return np.array(found).reshape(-1, points.shape[1])

    def short_of_poles(self, points: Floats, moves: Floats) -> Floats:
        """Saturating uptake has a pole just beyond its root. No step may go nearly to one."""
        before = self.denominators(points)
        for _ in range(60):
            if not (over := (self.denominators(points + moves) / before < 0.2).any(axis=0)).any():
                break
            moves = np.where(over, moves / 2, moves)
        return points + moves

    def roots(self, absent: Booleans) -> Iterator[Floats]:
        """Newton's method from many starts, in steps relative to each state that is present.

        A population's rate is taken per head, which stops it from sliding to the root at zero.
        """
        rng, n, free = np.random.default_rng(0), len(absent), ~absent
        spreads = rng.normal(size=(n, _STARTS)) * np.linspace(0, 6, _STARTS)
        points = self.sizes[:, None] * np.exp(spreads) * free[:, None]
        points[self.signed] *= rng.choice([-1, 1], (self.signed.sum(), _STARTS))
        for _ in range(30):  # half the starts are brought to where every denominator is positive
            points[
                :, (self.denominators(points) < 0).any(axis=0) & (np.arange(_STARTS) % 2 == 0)
            ] /= 3
        alone = points[:, :6, None] * (1 - np.eye(n))[:, None, :]
        breeding = (
            ~np.diagonal(self.equations.field(alone, self.known), 0, 0, 2).any(axis=0)
            & ~self.signed
        )
        for _ in range(80):
            steps = np.where(
                self.signed[:, None], np.abs(points) + 1e-3 * self.sizes[:, None], points
            )
            rates = self.equations.field(points, self.known).T
            derivatives = self.jacobians(points, steps)
            derivatives -= rates[:, :, None] * np.diag(breeding)
            residuals = np.hstack([rates[:, free], (self.weights @ points).T - self.totals])
            derivatives = np.hstack([derivatives[:, free], self.weights * steps.T[:, None, :]])
            scales = np.abs(derivatives).sum(axis=2) + 1e-300
            residuals = np.nan_to_num(residuals / scales, nan=1e300)
            derivatives = np.nan_to_num(derivatives / scales[..., None])
            moves = -(
                np.linalg.pinv(derivatives, 1e-13) @ np.clip(residuals, -1e9, 1e9)[..., None]
            )[..., 0].T
            settled = np.abs(residuals).max(axis=1, initial=0) < 1e-11
            points = self.short_of_poles(
                points, steps * np.clip(moves, np.where(self.signed, -9, -0.9)[:, None], 9)
            )
        # One that has run off towards zero belongs to another face, and to infinity to none.
        near = (
            np.abs(np.log10(np.abs(steps[free]) / self.sizes[free, None])).max(axis=0, initial=0)
            < 13
        )
        yield from points.T[settled & near & (np.abs(moves).max(axis=0) < 1e-6)]

    def stability(self, point: Floats) -> dict[str, Any]:
        """A verdict that a tiny shift would change, as at a fold or a kink, is no verdict."""
        found, *near = (self._linear(point * factor) for factor in (1, 1 - 1e-7, 1 + 1e-7))
        changes = near[0]["growth_rate"] * near[1]["growth_rate"] < 0
        return found | ({"stability": "neutral", "growth_rate": 0.0} if changes else {})

    def _linear(self, point: Floats) -> dict[str, Any]:
        """From the Jacobian's eigenvalues, leaving out the directions that would change a total."""
        jacobian = self.jacobians(point[:, None], self.sizes[:, None])[0] / self.sizes[:, None]
        within = (
            linalg.null_space(self.weights * self.sizes)
            if len(self.weights)
            else np.eye(len(point))
        )
        if not (np.isfinite(jacobian).all() and within.size):
            return {"stability": "undetermined", "growth_rate": np.nan, "period": np.nan}
        values = np.linalg.eigvals(within.T @ jacobian @ within)
        leading = values[values.real.argmax()]
        none = 1e-9 * abs(leading) + 1e-14 * np.abs(jacobian).max()
        word = (
            "stable" if leading.real < -none else "unstable" if leading.real > none else "neutral"
        )
        return {
            "stability": word,
            "growth_rate": leading.real * (word != "neutral") + 0.0,
            "period": 2 * np.pi / abs(leading.imag) if abs(leading.imag) > none else np.nan,
        }


def find(equations: Equations, known: Mapping[str, float], initial: Floats | None) -> pd.DataFrame:
    problem, rows = _Problem(equations, known, initial), []
    with np.errstate(all="ignore"):
        for absent in problem.faces():
            distinct: list[Floats] = []
            for root in problem.roots(absent):
                if not any(
                    np.allclose(root, other, 1e-6, 1e-9 * problem.sizes * problem.signed)
                    for other in distinct
                ):
                    distinct.append(root)
            found = [(root, problem.stability(root)) for root in distinct]
            line = [each for each in found if each[1]["growth_rate"] >= 0]
            if len(distinct) > _STARTS / 3:  # nearly every start stopped somewhere else
                root, verdict = (line or found)[0]
                found = [(root, verdict | {"stability": "one of a continuum"})]
            for root, verdict in found:
                values = equations.complete(root, known)
                row = [float(values[name]) for name in equations.outputs]
                rows.append(row + [verdict[name] for name in _FINDINGS])
    findings = [make_way(name, equations.outputs) for name in _FINDINGS]
    table = pd.DataFrame(rows, columns=[*equations.outputs, *findings])
    return table.sort_values(list(equations.states[::-1]), ignore_index=True)
