"""A prior as plain data, so that a model can be built, printed and saved without PyMC."""

import math
from dataclasses import dataclass
from typing import Any

from bayesplank._data.columns import finite_number
from bayesplank._errors import DataError
from bayesplank._text import digits


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for one parameter, on the parameter's natural scale.

    Parameters
    ----------
    distribution
        The name of a continuous PyMC distribution, such as ``"LogNormal"``.
    lower, upper
        Truncation. The prior is also cut to the parameter's own range, so a Normal prior on a
        positive parameter needs no ``lower=0``.
    **arguments
        That distribution's arguments, under PyMC's names.

    Examples
    --------
    >>> Prior("Normal", mu=0, sigma=0.5, upper=0)
    Normal(mu=0, sigma=0.5, upper=0)
    """

    distribution: str
    lower: float
    upper: float
    _arguments: tuple[tuple[str, float], ...]

    def __init__(
        self,
        distribution: str,
        *,
        lower: float | None = None,
        upper: float | None = None,
        **arguments: float,
    ) -> None:
        if not isinstance(distribution, str):
            raise DataError(f'Name the distribution as text, like "Normal", not {distribution!r}.')
        low = -math.inf if lower in (None, -math.inf) else finite_number("lower", lower)
        high = math.inf if upper in (None, math.inf) else finite_number("upper", upper)
        if low >= high:
            raise DataError(
                f"A prior's lower ({digits(low)}) must be below its upper ({digits(high)})."
            )
        checked = {key: finite_number(f"A prior's {key}", v) for key, v in arguments.items()}
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "lower", low)
        object.__setattr__(self, "upper", high)
        object.__setattr__(self, "_arguments", tuple(sorted(checked.items())))

    @property
    def _bounds(self) -> dict[str, float]:
        ends = {"lower": self.lower, "upper": self.upper}
        return {key: value for key, value in ends.items() if math.isfinite(value)}

    def __repr__(self) -> str:
        shown = (*self._arguments, *self._bounds.items())
        return f"{self.distribution}({', '.join(f'{key}={value:.4g}' for key, value in shown)})"


class Described(Prior):
    """A prior of the user's own PyMC model, of which only the words are kept."""

    def __repr__(self) -> str:
        return self.distribution


def keywords(prior: Prior) -> dict[str, Any]:
    """The arguments that make this prior."""
    return {"distribution": prior.distribution, **dict(prior._arguments), **prior._bounds}
