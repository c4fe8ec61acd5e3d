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

    One that is `held` is that number, and no parameter; one that is `known` is the record's column
    of that name. Any effects that the record has for the variable are added on its link.
    """

    variable: str
    index: str | None = None
    held: float | None = None
    known: bool = False

    def __call__(self, values: Named, record: Any, xp: Any = np) -> Any:
        """With the rows along the last axis. `xp` is NumPy or ``pytensor.tensor``."""
        if self.known:
            return record[self.variable]
        value: Any = values[self.variable] if self.held is None else np.float64(self.held)
        if self.index:
            value = value[..., record[self.index]]
        elif value.ndim:
            value = value[..., None]
        if (effect := record.effects.get(self.variable)) is None:
            return value
        return effect.link.inverse(effect.link(value) + effect.total(values, record, xp))
