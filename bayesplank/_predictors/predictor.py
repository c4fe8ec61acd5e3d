"""A parameter's value for each row."""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np


class Named(Protocol):
    """Arrays or PyTensor variables by name: the parameters' values, or a record's columns."""

    def __getitem__(self, name: str, /) -> Any: ...


@dataclass(frozen=True)
class Predictor:
    """The parameter `variable`, or the element of it that the column `index` picks for each row.

    Each of `terms` names coefficients and their design matrix, and adds on the log link. A matrix
    has a row for each coefficient, or is a plain column for a single one.
    """

    variable: str
    index: str | None = None
    terms: tuple[tuple[str, str], ...] = ()

    def __call__(self, values: Named, columns: Named, xp: Any = np) -> Any:
        """With the rows along the last axis. `xp` is NumPy or ``pytensor.tensor``."""
        value = values[self.variable]
        if self.index:
            value = value[..., columns[self.index]]
        elif value.ndim:
            value = value[..., None]
        if not self.terms:
            return value
        linear = xp.log(value)
        for coefficients, name in self.terms:
            products = values[coefficients][..., None] * columns[name]
            linear = linear + (products.sum(-2) if columns[name].ndim == 2 else products)
        return xp.exp(linear)
