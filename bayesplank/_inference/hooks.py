"""The little that each model must supply, and what it may."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesplank._inference.mle import Assessment
from bayesplank._inference.optimise import EXACT, Optimum, Precision, Surface
from bayesplank._inference.parameters import Derived, Parameter
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.predictions import Request
    from bayesplank._inference.whitening import Funnel


@dataclass(frozen=True)
class Total:
    """A log-likelihood as ``kernel(values, data) -> (terms, gradient)``, summed with a constant.

    The kernel may take a zero at position `gap`, for a parameter that this model lacks.
    """

    kernel: Any
    data: Floats
    constant: float = 0.0
    gap: int | None = None

    def __post_init__(self) -> None:  # compiled code reads it by its address
        object.__setattr__(self, "data", np.ascontiguousarray(self.data, dtype=float))


class Hooks(ABC):
    """In every method, `values` holds all the parameters in order, on their natural scale."""

    _parameters: tuple[Parameter, ...]
    _derived: ClassVar[tuple[Derived, ...]] = ()
    _precision: Precision = EXACT
    _curved = False  # whether the posterior has curved ridges, for which the sampler learns a map
    _costly = False  # whether a likelihood takes so long that threads pay
    _sampling_error = 0.0  # how far the sampler's log-likelihood may stray, if it is a cheaper one

    @abstractmethod
    def _loglik_and_gradient(self, values: Floats) -> tuple[float, Floats]:
        """The compiled log-likelihood. It must not raise: an impossible point is -inf."""

    @abstractmethod
    def _pointwise(self, values: Floats) -> Floats:
        """The log-likelihood of each of `_rows`."""

    @abstractmethod
    def _reference_loglik(self, values: Floats) -> float:
        """The log-likelihood from the formula, sharing no code with the compiled one.

        It may be NaN where it cannot be computed, if `_assess` then tells the user.
        """

    @abstractmethod
    def _pymc_likelihood(self, variables: Mapping[str, Any]) -> None:
        """Add the variable "observed", over "row", to the current PyMC model."""

    @abstractmethod
    def _guess(self) -> Floats:
        """Rough values from the data, around which the optimiser starts."""

    @abstractmethod
    def _observed(self) -> Mapping[str, Floats]:
        """ArviZ's observed data over `_rows`, called "observed", and any labels of the rows."""

    @abstractmethod
    def _simulate(self, values: Floats, rng: np.random.Generator) -> Mapping[str, Floats]:
        """New contents for the observed columns."""

    @abstractmethod
    def _predict(self, draws: Floats, request: Request) -> xr.Dataset:
        """Predictions for each row of `draws`, put together by ``request.result``."""

    @abstractmethod
    def _title(self) -> str:
        """The model and what it is fitted to."""

    @abstractmethod
    def _equations(self) -> list[str]:
        """The model in a line or two."""

    @abstractmethod
    def _notes(self) -> list[str]:
        """How the data were read, including everything filled in or left out."""

    @abstractmethod
    def _to_json(self) -> dict[str, Any]:
        """The arguments that rebuild the model from its table, apart from priors and fixed."""

    def _assess(self, optimum: Optimum, estimates: pd.DataFrame, level: float) -> Assessment:
        """Check the model's assumptions."""
        return Assessment()

    def _units(self) -> dict[str, str]:
        """Units to attach to every result."""
        return {}

    def _search(self, rng: np.random.Generator) -> list[Optimum]:
        """The maxima reached from several starts, best first."""
        return self._surface.search(self._guess(), rng)

    def _posterior_starts(self, modes: Sequence[Floats]) -> list[Floats]:
        """Where to look for the posterior's mode, given the likelihood's."""
        return [modes[0], self._guess()]

    def _funnel(self) -> Funnel | None:
        """A parameter that the others decide the precision of, if there is one."""
        return None

    def _obstacle(self, values: Floats) -> str:
        """Why the likelihood cannot be computed here, or not precisely, if that is so."""
        return ""

    def _rejections(self) -> int:
        """A running count of the points at which the likelihood could not be computed."""
        return 0

    def _information(self, values: Floats) -> Floats:
        """The free parameters' Fisher information, if the model has it."""
        return np.full((len(self._free),) * 2, np.nan)

    def _tolerance(self, values: Floats) -> float:
        """How far the compiled and the plain log-likelihood may differ by numerical error."""
        return 1e-5

    def _total(self, near: Floats) -> Total | None:
        """The likelihood for sampling `near` some values. Without it the sampler calls Python."""
        return None

    @property
    def _surface(self) -> Surface:
        return Surface(self._loglik_and_gradient, self._parameters, self._precision)

    @property
    def _free(self) -> list[Parameter]:
        return [parameter for parameter in self._parameters if parameter.fixed is None]
