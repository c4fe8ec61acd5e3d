"""The error of Laplace's approximation, by quadrature and importance sampling.

Let r be what the log-likelihood has beyond its quadratic at the mode. The true integral is the
approximation times E exp(r), over the approximating normal. Given the other deviations, those of
the largest grouping are independent, and are integrated by Gauss–Hermite quadrature. Each set of
groups that shares no sample with the rest is averaged by itself over its other deviations: by
quadrature again if no set has more than one, and otherwise by draws.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from bayesplank._inference.pooling.laplace import Marginal, Mode
from bayesplank._types import Floats, Integers

_PAIRS = 16  # of antithetic draws


class Correction(NamedTuple):
    """What the log-likelihood lacks, and the Monte Carlo error of that."""

    value: float
    error: float


class Integral:
    """It uses the same draws at all values, so that differences between them are precise."""

    def __init__(self, marginal: Marginal) -> None:
        self.marginal, directions = marginal, marginal.directions
        units, count = directions.shape
        entries = directions.to_local.tocoo()
        owners, columns = np.unique(np.c_[entries.row // count, entries.col], axis=0).T
        size = entries.shape[1]
        self.inner = np.zeros(size, dtype=bool)
        for positions in sorted(marginal.given.parameters.deviations.values(), key=len):
            own = np.isin(np.arange(size) + len(marginal.parameters), positions)
            if np.bincount(owners[own[columns]], minlength=1).max() <= 1:
                self.inner = own
        # Units that share an inner deviation are integrated together; any other stands alone.
        cells = size + np.arange(units)
        cells[owners[self.inner[columns]]] = columns[self.inner[columns]]
        _, first, self.cells = np.unique(cells, return_index=True, return_inverse=True)
        links = sparse.coo_array(
            (np.ones(len(owners)), (owners, units + columns)), (units + size,) * 2
        )
        sets = csgraph.connected_components(links, directed=False)[1]
        self.sets: Integers = sets[first]
        self.normals = np.zeros((1, size))
        self.nested = np.bincount(sets[units:][~self.inner], minlength=1).max() == 1
        if not (self.inner.all() or self.nested):
            pairs = _PAIRS if self.inner.any() else 4 * _PAIRS
            normals = np.random.default_rng(0).standard_normal((pairs, size))
            self.normals = np.r_[normals, -normals]
        order = 21 if self.inner.all() else 7 if self.inner.any() or self.nested else 1
        self.nodes, weights = np.polynomial.hermite_e.hermegauss(order)
        self.log_weights = np.log(weights / weights.sum())

    def _remainders(self, mode: Mode, moves: Floats) -> Floats:
        """r for each row of `moves` in z, summed over each cell."""
        directions, layout = self.marginal.directions, self.marginal.given.layout
        shape, point = directions.shape, mode.point
        slopes = (directions.from_slots @ point.by_linear).reshape(shape)
        top, found = directions.layout(point.linear)[0], []
        for move in moves:
            local = directions.to_local @ (mode.sds * move)
            terms = layout(point.linear + directions.to_slots @ local)[0]
            local = local.reshape(shape)
            bent = np.einsum("ucd,ud->uc", mode.curvatures, local)
            rest = np.bincount(layout.units, terms - top, shape[0])
            rest += np.einsum("uc,uc->u", local, bent / 2 - slopes)
            found.append(np.bincount(self.cells, np.nan_to_num(rest, nan=-1e100, neginf=-1e100)))
        return np.array(found)

    @np.errstate(all="ignore")
    def __call__(self, values: Floats) -> Correction:
        if (mode := self.marginal.mode(values)) is None:
            return Correction(np.nan, np.nan)
        directions, sds = self.marginal.directions, sparse.diags_array(mode.sds)
        precision = sds @ directions.matrix(mode.curvatures) @ sds + sparse.eye_array(sds.shape[0])
        variances = self.inner / precision.diagonal()
        moves = np.array([directions.pattern.draw(mode.factor, each) for each in self.normals])
        if self.nested:
            pattern = directions.pattern
            spreads = np.sqrt(2 * pattern.by_entry(mode.factor)[pattern.diagonal][pattern.places])
            moves = self.nodes[:, None] * spreads
        moves -= variances * (precision @ moves.T).T  # to the inner deviations' conditional means
        moves = moves[:, None] + self.nodes[:, None] * np.sqrt(variances)
        found = self._remainders(mode, moves.reshape(-1, moves.shape[-1]))
        found = found.reshape(*moves.shape[:2], -1) + self.log_weights[:, None]
        logs = np.array([np.bincount(self.sets, each) for each in special.logsumexp(found, axis=1)])
        if self.nested:
            return Correction(
                float(special.logsumexp(logs.T + self.log_weights, axis=1).sum()), 0.0
            )
        means = special.logsumexp(logs, axis=0) - np.log(len(logs))
        if len(logs) == 1:
            return Correction(float(means.sum()), 0.0)
        pairs = np.exp(logs - means).reshape(2, len(logs) // 2, -1).mean(axis=0)
        return Correction(float(means.sum()), float(np.sqrt(pairs.var(axis=0).sum() / len(pairs))))
