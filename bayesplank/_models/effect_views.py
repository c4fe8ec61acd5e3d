"""A fit's effects as labelled curves, from which the display draws."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice, product
from typing import Any

import numpy as np
import pandas as pd

from bayesplank._data.bases import Basis, Rows
from bayesplank._data.terms import Term
from bayesplank._inference.results.fit import Contents
from bayesplank._models.assembly import Assembly
from bayesplank._predictors.effect import Effect
from bayesplank._predictors.predictor import Predictor
from bayesplank._processes.varying import Varying
from bayesplank._types import Floats

_POINTS, _MOST_LINES = 120, 10
_LEVELS = "K", "abundance"


@dataclass(frozen=True)
class Curve:
    """One term. `lines` has ``x``, ``line``, the ``best`` value, and the posterior's band.

    `points` has the partial residuals' ``x`` and ``y``. A factor's `x` are places among `levels`.
    Doses that span orders of magnitude have a logarithmic axis, which is `linear_below` the least.
    """

    lines: pd.DataFrame
    points: pd.DataFrame
    x_label: str
    y_label: str
    levels: tuple[str, ...] = ()
    logarithmic: bool = False
    linear_below: float = 0.0


@dataclass(frozen=True)
class EffectViews:
    """`times` turns elapsed times into those of an axis."""

    model: Assembly
    contents: Contents
    level: float
    times: Callable[[Floats], np.ndarray]

    @property
    def terms(self) -> list[tuple[Effect, Term]]:
        effects = self.model.design.record.effects.values()
        return [(effect, term) for effect in effects for term in effect.fixed]

    @property
    def seasons(self) -> list[tuple[Effect, Term]]:
        return [(e, t) for e, t in self.terms if self._along(t).factor.function == "season"]

    @property
    def rates(self) -> list[tuple[Effect, Term]]:
        """The terms that differ between populations, apart from those within an interaction."""
        factors = [(e, t, {b.factor for b in t.bases}) for e, t in self.terms if e.by_population]
        return [
            (effect, term)
            for effect, term, own in factors
            if not any(other is effect and own < more for other, _, more in factors)
        ]

    @property
    def groupings(self) -> dict[str, str]:
        """What each variable of deviations is, by its name."""
        return {
            each.variable: (f"effect of {each.term.slope_name} on " if each.slope else "")
            + f"{effect.link.written(effect.target)}, by {each.term.grouping}"
            for effect in self.model.design.record.effects.values()
            for each in effect.random
        }

    @cached_property
    def _rows(self) -> Rows:
        """Those of the samples."""
        rows = self.model.design.rows
        elapsed = self.model.design.record.elapsed[rows]
        return Rows(self.model.table.iloc[rows], elapsed, np.full(len(rows), True))

    @staticmethod
    def _along(term: Term) -> Basis:
        return next((basis for basis in term.bases if not basis.levels), term.bases[0])

    def _sum(self, effect: Effect, term: Term, at: dict[Any, Floats], values: Any) -> Floats:
        """The term and those that it is made of, from what each of its factors reads."""
        total: Any = 0.0
        for other, names in effect.by_term():
            if {basis.factor for basis in other.bases} <= set(at):
                total = total + values.of(names) @ other.at([at[b.factor] for b in other.bases])
        return total

    def _residuals(self, effect: Effect) -> Floats:
        """Each sample's departure on the link, or NaN where that has no plain meaning."""
        design, best, joint = self.model.design, self.contents.best, self.model.joint
        (lower, upper), found = design.bounds, np.full(len(design.rows), np.nan)
        series = design.series[0]
        assert isinstance(joint, Varying)
        if effect.by_population:  # a point for each population, if they have deviations
            firsts = np.unique(design.record.groups.index[design.rows], return_index=True)[1]
            if effect.random:
                own = replace(effect, coefficients=()).total(best, design.record)
                found[firsts] = own[design.rows[firsts]]
            return found
        if effect.target in _LEVELS and not (series.family and series.family.discrete):
            level = self._level(effect)[design.rows]
            measured = (lower > 0) & (upper < np.inf)
            return np.log(np.where(measured, series.response.rough[design.rows], np.nan) / level)
        by_linear = joint.layout(joint.layout.predictors(best.array))[1]
        for start, each in zip(joint.starts_of, joint.inputs, strict=False):
            own = each.predictor.variable == effect.target or (
                each.level and effect.target in _LEVELS
            )
            if own and each.samples is not None:
                slopes = by_linear[start : start + len(each.samples)]
                found[each.samples] = slopes / np.mean(slopes**2)
                if each.level:  # the working residuals of counts are too skewed to read
                    states = joint.states(
                        best.array[None], design.record, np.random.default_rng(0), True
                    )
                    scores = joint.sample_residuals(
                        best.array, {n: s[0] for n, s in states.items()}
                    )
                    found = scores["residual"].sort_index().to_numpy() / np.mean(slopes**2) ** 0.5
        return found

    def _level(self, effect: Effect) -> Floats:
        record, best = self.model.design.record, self.contents.best
        if effect.target == "K":
            return Predictor("K", "group_index" if np.ndim(best["K"]) else None)(best, record)
        rng = np.random.default_rng(0)
        states = self.model.joint.states(best.array[None], record, rng, True)
        return states["abundance"][0] * np.exp(record["log_effort"])

    def curve(self, effect: Effect, term: Term, natural: bool = False) -> Curve:
        """On the link; or if `natural`, as the parameter's value with its other terms at zero."""
        along, best, draws = self._along(term), self.contents.best, self.contents.draws
        seen = {basis.factor: basis.read(self._rows) for basis in term.bases}
        own, tail = seen[along.factor], (1 - self.level) / 2
        grid = np.linspace(own.min(), own.max(), _POINTS)
        if along.levels:
            grid = np.arange(len(along.levels.names), dtype=float)
        elif along.period:
            grid = along.centre + along.period * np.linspace(0, 1 - 1e-9, _POINTS)

        def scaled(total: Floats, values: Any) -> Floats:
            if not natural:
                return total
            base = values.of([effect.target]) if effect.target in values else np.ones(1)
            return effect.link.inverse(effect.link(base).mean(axis=-1, keepdims=True) + total)

        others, lines = [basis for basis in term.bases if basis is not along], []
        for held in islice(product(*(self._held(b, seen[b.factor]) for b in others)), _MOST_LINES):
            at = {b.factor: np.full(len(grid), v) for b, (_, v) in zip(others, held, strict=True)}
            at[along.factor] = grid
            band = np.quantile(
                scaled(self._sum(effect, term, at, draws), draws), [tail, 1 - tail], 0
            )
            line = {"x": self._axis(along, grid), "line": ", ".join(name for name, _ in held)}
            line |= {"best": scaled(self._sum(effect, term, at, best), best)}
            lines.append(pd.DataFrame(line | {"lower": band[0], "upper": band[1]}))
        family = self.model.design.series[0].family
        with np.errstate(all="ignore"):
            residuals = pd.Series(self._residuals(effect))
            residuals -= 0 if natural else residuals.mean()  # K need not be the mean on its link
            partial = scaled(self._sum(effect, term, seen, best) + residuals.to_numpy(), best)
        unreadable = effect.target not in _LEVELS or (family and family.discrete)
        if natural and unreadable and not effect.by_population:
            partial = np.nan * partial
        name = effect.target if effect.target in best else f"relative {effect.target}"
        return Curve(
            pd.concat(lines),
            pd.DataFrame({"x": self._axis(along, own), "y": partial}).dropna(),
            self._label(along),
            name if natural else f"effect on {effect.link.written(effect.target)}",
            along.levels.names if along.levels else (),
            natural and effect.target in _LEVELS,
        )

    def _held(self, basis: Basis, seen: Floats) -> list[tuple[str, float]]:
        """The values at which to draw an interaction's other factor, with their names."""
        if basis.levels:
            return [(name, float(i)) for i, name in enumerate(basis.names)]
        ends = np.quantile(seen, [0.1, 0.9])
        return [
            (f"{word} {basis.factor}", v) for word, v in zip(("low", "high"), ends, strict=True)
        ]

    def _axis(self, basis: Basis, values: Floats) -> np.ndarray:
        if basis.period:
            return (values - basis.centre) % basis.period
        return self.times(values) if basis.factor.column is None else values

    def _label(self, basis: Basis) -> str:
        record = self.model.design.record
        if basis.factor.column:
            return basis.factor.variable
        if not basis.period:
            return str(record.times.name if record.times is not None else "time")
        yearly = record.clock and record.unit and np.isclose(basis.period, record.clock.years()[0])
        return f"{record.unit_name} of the {'year' if yearly else 'cycle'}"
