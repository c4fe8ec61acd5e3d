"""The route for any process whose inputs differ between rows or populations."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesplank._families import samples
from bayesplank._inference.pooling import kernel
from bayesplank._inference.pooling.layout import SHARED, Block, Layout, Linear, Term
from bayesplank._predictors.effect import LOG, Link
from bayesplank._predictors.predictor import Predictor
from bayesplank._processes.process import Joint
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    from bayesplank._processes.graph import Graph

NO_ERROR = Predictor("sigma", held=0.0)


@dataclass(frozen=True)
class Input:
    """A block of slots: a predictor at some `samples`, or with None, one value for them all.

    A `level` is the predictor's logarithm, plus that of any effort. Each of its `rates` is a
    predictor, on its link, and what that multiplies in each row of the table. They add to it.
    Slots are `separate` if each bears on its own sample's term alone.
    """

    predictor: Predictor
    samples: Integers | None
    logged: bool = False
    level: bool = False
    rates: tuple[tuple[Predictor, Floats], ...] = ()
    separate: bool = False


class Varying(Linear, Joint):
    """A subclass lists its `inputs`, and gives the kernel that takes them."""

    @property
    @abstractmethod
    def inputs(self) -> list[Input]:
        """In the order of the slots."""

    @property
    @abstractmethod
    def function(self) -> Any:
        """The inner kernel."""

    @abstractmethod
    def data(self) -> Floats:
        """What it takes beside the slots."""

    @property
    @abstractmethod
    def order(self) -> Integers:
        """The samples, in the order of the inner kernel's terms."""

    @cached_property
    def units(self) -> Integers:
        """Each sample's unit, by default its population."""
        return self.design.record.groups.index[self.design.rows]

    def varied(self, predictor: Predictor, samples: Integers) -> Input:
        """With a slot for each of these samples only if it can differ between them."""
        differs = predictor.index or predictor.variable in self.design.record.effects
        return Input(predictor, samples if differs else None)

    @cached_property
    def starts_of(self) -> Integers:
        """The first slot of each input, and then the number of slots."""
        return np.cumsum([0, *(1 if i.samples is None else len(i.samples) for i in self.inputs)])

    def _terms(self, predictor: Predictor, rows: Integers, weights: Floats) -> list[Term]:
        record, places = self.design.record, self.parameters.places
        terms = []
        if predictor.held is None:
            index = record[predictor.index][rows] if predictor.index else None
            terms.append(Term(self.parameters.positions([predictor.variable])[0], weights, index))
        if effect := record.effects.get(predictor.variable):
            for name, column in zip(effect.coefficients, record[effect.matrix], strict=True):
                terms.append(Term(places[name], weights * column[rows]))
            for each in effect.random:
                slope = weights * record[each.slope][rows] if each.slope else weights
                terms.append(Term(places[each.variable][0], slope, record[each.index][rows]))
        return terms

    def _block(self, given: Input, links: dict[int, Link]) -> Block:
        record, predictor, shared = self.design.record, given.predictor, given.samples is None
        rows = self.design.rows[:1] if shared else self.design.rows[given.samples]
        effect, logged = record.effects.get(predictor.variable), given.logged or given.level
        link = effect.link if effect else LOG if logged else Link()
        offset: Any = 0.0 if predictor.held is None else link(predictor.held)
        terms = self._terms(predictor, rows, np.ones(len(rows)))
        if predictor.held is None:
            links |= dict.fromkeys(self.parameters.positions([predictor.variable]), link)
        for rate, column in given.rates:
            terms += self._terms(rate, rows, column[rows])
        return Block(
            SHARED if shared else self.units[given.samples],
            tuple(terms),
            Link() if logged else link,
            offset + record["log_effort"][rows] if given.level else offset,
            effect.scale if effect else 1.0,
            given.samples if given.separate and given.samples is not None else -1,
        )

    def laid_out(self, data: Floats) -> Layout:
        links: dict[int, Link] = {}
        blocks = tuple(self._block(each, links) for each in self.inputs)
        units = self.units[self.order]
        return Layout(len(self.parameters), links, blocks, self.function, data, units)

    @cached_property
    def layout(self) -> Layout:
        return self.laid_out(self.data())

    def pointwise(self, values: Floats) -> Floats:
        terms = np.empty(len(self.order))
        terms[self.order] = kernel.terms(np.ascontiguousarray(values), self.layout.packed)[0]
        return terms

    def slots(self, graph: Graph) -> Any:
        """The same slots in a PyMC model, from the predictors."""
        from bayesplank._pymc import kernel_op

        parts, tensor = [], graph.tensor
        for each in self.inputs:
            value = each.predictor(graph.variables, graph, tensor)
            value = tensor.as_tensor(value)
            if each.logged or each.level:
                value = tensor.log(value)
            if each.level and graph.effort is not None:
                value = value + graph["log_effort"]
            if each.samples is not None:
                value = graph.by_row(value)[each.samples]
            parts.append(value)
        return kernel_op.joined(parts)


class Sampled(Varying):
    """One series, whose slots begin as `_families/samples.py` describes."""

    @cached_property
    def extra(self) -> Any:
        """Which samples can only be extra zeros."""
        family = self.design.series[0].family
        return (self.design.bounds[1] == 0) & bool(family and not family.discrete)

    def sample_inputs(self, level: Input, own: Sequence[Predictor]) -> list[Input]:
        return [level, *(self.varied(each, self.order) for each in own)]

    def packed(self, family: Any, middle: Floats) -> Floats:
        link = family.link()
        own = range(1, 1 + int(link[1] + link[2]))
        places = [(self.starts_of[i], self.inputs[i].samples is not None) for i in own]
        head = samples.pack(link, len(self.order), int(np.sum(~self.extra)), places)
        return np.r_[head, middle, self.design.bounds[:, self.order].ravel()]
