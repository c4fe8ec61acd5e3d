"""Independent samples whose log level is linear in the parameters: a generalised linear model."""

from abc import abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from bayesplank._families import samples
from bayesplank._jit import linking
from bayesplank._processes.deterministic import Independent
from bayesplank._processes.varying import Input, Sampled
from bayesplank._types import Floats, Integers


class LogLinear(Sampled, Independent):
    function = property(lambda self: samples.independent)

    @abstractmethod
    def level(self) -> Input:
        """At the samples in their `order`."""

    @cached_property
    def units(self) -> Integers:
        return np.arange(len(self.design.rows))

    @cached_property
    def _batch(self) -> tuple[Any, Any]:
        """The family's faster kernel, if it can be used, and the samples that it takes."""
        series, (lower, upper) = self.design.series[0], self.design.bounds
        plain: Any = getattr(series.family, "plain", series.family)
        if type(plain).batch is None or self.varied(series.own[0], self.units).samples is not None:
            return None, np.full(len(lower), False)
        taken = (lower > 0) | (plain is series.family) if plain.discrete else (lower == upper)
        return type(plain).batch, taken & ~self.extra

    @cached_property
    def order(self) -> Integers:
        """Counts go by class. Otherwise the table's order is kept, where groups are often runs."""
        family = self.design.series[0].family
        classes = self.design.bounds[::-1] if family and family.discrete else ()
        return np.lexsort((*classes, ~self._batch[1], self.extra))

    @cached_property
    def inputs(self) -> list[Input]:
        return self.sample_inputs(self.level(), self.design.series[0].own)

    def data(self) -> Floats:
        batch, taken = self._batch
        key = linking.link(batch, samples.BATCH_FORM) if batch else 0
        family, lower = (
            self.design.series[0].family,
            self.design.bounds[0, self.order[: taken.sum()]],
        )
        first = lower if family and family.discrete else np.log(lower)
        return self.packed(family, np.r_[key, len(first), first])

    def by_draw(self, draws: Floats) -> Floats:
        return np.array([self.pointwise(values) for values in draws])
