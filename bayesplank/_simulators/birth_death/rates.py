"""The total birth and death rates of a population of each size."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesplank._data import columns
from bayesplank._errors import DataError
from bayesplank._text import digits
from bayesplank._types import Floats, Integers


def rate(name: str, value: object) -> float:
    if (number := columns.finite_number(name, value)) < 0:
        raise DataError(f"{name} must be zero or more, not {digits(number)}.")
    return number


def population(name: str, value: Any) -> int:
    """A number of individuals. 20.0 and 1e12 are whole numbers too."""
    if (number := columns.finite_number(name, value)) < 0 or number % 1 or number > 1e18:
        raise DataError(
            f"{name} must be a whole number of individuals, from 0 to 1e18, not {digits(number)}. "
            "Round it if it was calculated."
        )
    return int(value)


def _called(name: str, function: Callable, sizes: Integers) -> Floats:
    """A user's function may take an array, or one size at a time."""
    with np.errstate(all="ignore"):
        try:
            values = np.array(
                np.broadcast_to(function(sizes.astype(float)), sizes.shape), dtype=float
            )
        except (TypeError, ValueError):
            values = np.array([function(int(n)) for n in sizes], dtype=float)
    if (bad := ~(np.isfinite(values) & (values >= 0))).any():
        raise DataError(
            f"The {name} rate is {values[bad][0]:g} at n = {sizes[bad][0]}. It must be finite and "
            "zero or more at every size: use np.maximum(0, ...)."
        )
    return values


@dataclass(frozen=True)
class Rates:
    """A number is a rate per individual, and a function gives the total."""

    birth: float | Callable
    death: float | Callable
    ceiling: float | None

    @classmethod
    def read(cls, birth: Any, death: Any, ceiling: Any) -> "Rates":
        if ceiling is not None and callable(birth):
            raise DataError("A birth function is the whole rate. Put the ceiling inside it.")
        rates = cls(
            birth if callable(birth) else rate("birth", birth),
            death if callable(death) else rate("death", death),
            None if ceiling is None else columns.positive_number("ceiling", ceiling),
        )
        if rates(np.arange(2))[1][0] > 0:
            raise DataError(
                "The death rate is above zero at n = 0. A function gives the whole population's "
                "rate: multiply a rate per individual by n."
            )
        return rates

    @property
    def constant(self) -> tuple[float, float] | None:
        """The rates per individual, if they do not depend on the size."""
        if callable(self.birth) or callable(self.death) or self.ceiling is not None:
            return None
        return self.birth, self.death

    def __call__(self, sizes: Integers) -> tuple[np.ndarray, np.ndarray]:
        room = 1.0 if self.ceiling is None else np.maximum(1 - sizes / self.ceiling, 0)
        return (
            _called("birth", self.birth, sizes)
            if callable(self.birth)
            else self.birth * sizes * room,
            _called("death", self.death, sizes) if callable(self.death) else self.death * sizes,
        )
