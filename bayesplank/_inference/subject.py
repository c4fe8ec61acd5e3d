"""What inference needs of a model, which tells it nothing of plankton."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesplank._inference.checks.assessment import Assessment, Fitted
from bayesplank._inference.likelihood import Likelihood
from bayesplank._predictors.parameters import Derived, Parameters
from bayesplank._types import Floats, Integers

if TYPE_CHECKING:
    import xarray as xr

    from bayesplank._inference.results.predictions import Request


@dataclass(eq=False, kw_only=True)
class Subject(ABC):
    """`table` holds the columns used, and `arguments` what else made the model, once checked.

    `notes` say how the data were read, and `doubts` are the warnings raised while reading them.
    """

    table: pd.DataFrame
    arguments: dict[str, Any]
    likelihood: Likelihood
    title: str
    equations: list[str]
    notes: list[str]
    derived: tuple[Derived, ...] = ()
    doubts: tuple[str, ...] = ()

    @property
    def parameters(self) -> Parameters:
        return self.likelihood.parameters

    @property
    def conditional(self) -> Likelihood:
        """What is sampled. A draw holds a value for each of its parameters."""
        return self.likelihood.conditional

    @property
    @abstractmethod
    def rows(self) -> Integers:
        """ArviZ's label for each of the likelihood's terms."""

    @property
    @abstractmethod
    def units(self) -> dict[str, str]:
        """Units to attach to every result."""

    @abstractmethod
    def observed(self) -> dict[str, Floats]:
        """ArviZ's observed data over the `rows`, called "observed", and any further labels."""

    @abstractmethod
    def observe(self, variables: Any) -> None:
        """Add the data and the variable "observed" to the current PyMC model."""

    @abstractmethod
    def simulate(self, values: Floats, rng: np.random.Generator) -> dict[str, Floats]:
        """New contents for the observed columns, from a value for each parameter and deviation."""

    @abstractmethod
    def predict(self, draws: Floats, request: Request) -> xr.Dataset:
        """Predictions for each row of `draws`."""

    @abstractmethod
    def assess(self, fitted: Fitted) -> Assessment:
        """Check the model's assumptions."""
