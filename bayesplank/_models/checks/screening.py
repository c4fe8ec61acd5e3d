"""Least squares on residuals, as a quick search for what a model has left out."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from bayesplank._types import Floats, Integers

_LEAST_SHARE, _LEAST_SAMPLES = 0.1, 4  # on either side of a step
_LEAST_NEW = 0.03  # of the samples; it keeps a step from lying close to an earlier one
_MEMORIES = (0.0, 0.15, 0.3, 0.45, 0.6, 0.72, 0.82, 0.9, 0.96)  # correlations of neighbours


class Evidence(NamedTuple):
    """The `gain` in log-likelihood for so many degrees of `freedom`, as the best of some `tries`.

    A step may be anywhere, so it has `places` instead, and counts as one try.
    """

    gain: float
    freedom: int
    tries: int = 1
    places: int = 0

    @property
    def log_p(self) -> float:
        statistic = max(2 * self.gain, 1e-9)
        if self.freedom < 1:
            return 0.0
        tries = float(self.tries)
        if self.places:  # the leading term of the tail of the largest likelihood ratio
            span = 2 * np.log(1 / _LEAST_SHARE - 1)
            tries = min(self.places, 1 + statistic * span / 2)
        log_tail = stats.chi2.logsf(statistic, self.freedom)
        if not np.isfinite(log_tail):
            log_tail = (self.freedom * (1 + np.log(statistic / self.freedom)) - statistic) / 2
        return float(min(log_tail + np.log(tries), 0.0))

    @property
    def p(self) -> float:
        return float(np.exp(self.log_p))


def normal_scores(values: Floats) -> Floats:
    return special.ndtri(stats.rankdata(values) / (len(values) + 1))


def _beyond(basis: Floats, columns: Floats) -> Floats:
    """An orthonormal basis for what these columns add to another."""
    rest = columns.T / (np.linalg.norm(columns, axis=1) + 1e-300)
    rest = rest - basis @ (basis.T @ rest)
    sizes, axes = np.linalg.eigh(rest.T @ rest)
    return rest @ (axes[:, sizes > 1e-10] / np.sqrt(sizes[sizes > 1e-10]))


@dataclass(frozen=True, eq=False)
class Screen:
    """A regression of `values` on the `known` columns, given as (column, sample).

    `absorbed` degrees of freedom were taken from the values beforehand.
    """

    values: Floats
    known: Floats
    absorbed: int = 0

    @cached_property
    def _basis(self) -> Floats:
        return _beyond(np.empty((len(self.values), 0)), self.known)

    @cached_property
    def _left(self) -> Floats:
        return self.values - self._basis @ (self.values @ self._basis)

    @property
    def _squares(self) -> float:
        return float(self._left @ self._left)

    @property
    def _freedom(self) -> int:
        return len(self.values) - self._basis.shape[1] - self.absorbed

    def _evidence(self, squares: float, freedom: int) -> Evidence:
        """For so many `squares` left. Bartlett's factor makes it chi-squared in a small sample."""
        spare, total = self._freedom - freedom, self._squares
        if spare < 3 or freedom < 1 or total < 1e-12:
            return Evidence(0.0, 0)
        scale = spare + freedom / 2 - 1
        return Evidence(float(scale / 2 * np.log(total / max(squares, 1e-12 * total))), freedom)

    def including(self, columns: Floats) -> Screen:
        return replace(self, known=np.vstack([self.known, columns]))

    def columns(self, columns: Floats) -> Evidence:
        explained = self._left @ _beyond(self._basis, columns)
        return self._evidence(self._squares - float(explained @ explained), len(explained))

    def _whitened(self, gaps: Floats, memory: float) -> tuple[Screen, float]:
        """For a first-order autoregression, with the logarithm of the transformation's Jacobian."""
        kept = memory**gaps
        sds, both = np.sqrt(1 - kept**2), np.vstack([self.values, self.known])
        both = (both - kept * np.roll(both, 1, axis=1)) / sds
        return replace(self, values=both[0], known=both[1:]), -float(np.log(sds).sum())

    def _best_loglik(self, gaps: Floats) -> float:
        each = (self._whitened(gaps, memory) for memory in _MEMORIES)
        return max(log - len(gaps) / 2 * np.log(own._squares + 1e-300) for own, log in each)

    def despite_memory(self, columns: Floats, gaps: Floats) -> Evidence:
        """As `columns`, if the values persist across their `gaps`, which are about one."""
        wider = self.including(columns)
        gain = wider._best_loglik(gaps) - self._best_loglik(gaps)
        squares = self._squares * np.exp(-2 * max(gain, 0) / len(gaps))
        return self._evidence(squares, self._freedom - wider._freedom)

    def within(self, groups: Integers) -> Screen:
        """With each group's mean taken out."""
        table = pd.DataFrame(np.c_[self.values, self.known.T])
        rest = (table - table.groupby(groups).transform("mean")).to_numpy()
        varies = np.abs(rest[:, 1:]).max(axis=0) > 1e-9 * np.abs(self.known).max(axis=1)
        return Screen(rest[:, 0], rest[:, 1:].T[varies], self.absorbed + len(np.unique(groups)))

    def groups(self, groups: Integers) -> Evidence:
        """By the F test, put on the same scale as the rest."""
        wider = self.within(groups)
        freedom, inside = self._freedom - wider._freedom, wider._squares
        rough = self._evidence(inside, freedom)
        if not rough.freedom:
            return rough
        ratio = (self._squares - inside) / freedom / max(inside / wider._freedom, 1e-300)
        p = special.fdtrc(freedom, wider._freedom, max(ratio, 0.0))
        return Evidence(float(special.chdtri(freedom, p)) / 2, freedom) if p > 1e-300 else rough

    def step(self, times: Floats) -> tuple[Evidence, float, float]:
        """The best step in the level, and the two times between which it falls."""
        order, size = np.argsort(times, kind="stable"), len(times)
        before, least = np.arange(1, size), max(_LEAST_SHARE * size, _LEAST_SAMPLES)
        sums = np.cumsum(self._left[order])[:-1]
        unexplained = before - (np.cumsum(self._basis[order], axis=0)[:-1] ** 2).sum(axis=1)
        allowed = (np.diff(times[order]) > 0) & (np.minimum(before, size - before) >= least)
        if not (allowed := allowed & (unexplained > _LEAST_NEW * size)).any():
            return Evidence(0.0, 0), np.nan, np.nan
        gains = np.where(allowed, sums**2 / np.maximum(unexplained, 1e-300), -1.0)
        best = int(gains.argmax())
        found = self._evidence(self._squares - gains[best], 1)
        return found._replace(places=int(allowed.sum())), times[order[best]], times[order[best + 1]]
