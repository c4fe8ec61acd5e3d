"""Plankton models fitted by PyMC and by maximum likelihood, side by side."""

import os as _os
import typing as _typing

from bayesplank import datasets, diversity, scales, systems
from bayesplank._data.scale import Scale
from bayesplank._dynamics.birth_death import BirthDeath
from bayesplank._dynamics.column import simulate_column
from bayesplank._dynamics.individuals import simulate_individuals
from bayesplank._dynamics.logistic import simulate_logistic
from bayesplank._dynamics.system import System
from bayesplank._errors import DataError, FitWarning
from bayesplank._inference.fit import Fit
from bayesplank._inference.many import fit_many
from bayesplank._inference.mle import MLE
from bayesplank._inference.priors import Prior
from bayesplank._models.binned_counts import binned_logpmf
from bayesplank._models.binned_growth import BinnedGrowth
from bayesplank._models.birth_death_counts import BirthDeathCounts
from bayesplank._models.calibration import Calibration
from bayesplank._models.gamma_moments import gamma_moments
from bayesplank._models.gamma_stock import GammaStock
from bayesplank._models.lake import Lake
from bayesplank._models.stochastic_logistic import StochasticLogistic
from bayesplank._version import __version__

if _typing.TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

    from bayesplank._models.binned_distribution import BinnedNegativeBinomial

__all__ = [
    "MLE",
    "BinnedGrowth",
    "BinnedNegativeBinomial",
    "BirthDeath",
    "BirthDeathCounts",
    "Calibration",
    "DataError",
    "Fit",
    "FitWarning",
    "GammaStock",
    "Lake",
    "Prior",
    "Scale",
    "StochasticLogistic",
    "System",
    "__version__",
    "binned_logpmf",
    "datasets",
    "diversity",
    "fit_many",
    "gamma_moments",
    "load",
    "plot_column",
    "plot_individuals",
    "plot_lake",
    "scales",
    "simulate_column",
    "simulate_individuals",
    "simulate_logistic",
    "systems",
]

# Tracebacks show these two under the names that users know.
DataError.__module__ = FitWarning.__module__ = __name__


def load(path: str | _os.PathLike[str]) -> Fit:
    """Open a file written by ``fit.save``. Nothing is refitted, and no code in it is run."""
    from bayesplank._inference import storage

    return storage.load(path)


def plot_individuals(result: "xr.Dataset") -> "Figure":
    """Draw a result of `simulate_individuals`: the last positions, the density and the clumping."""
    from bayesplank._display import birth_death

    return birth_death.individuals(result)


def plot_lake(result: "xr.Dataset", limit: "xr.Dataset | None" = None) -> "Figure":
    """Draw a result of `Lake.simulate` as fan charts, with any `limit` from `Lake.solve`."""
    from bayesplank._display import lake

    return lake.ensemble(result, limit)


def plot_column(result: "xr.Dataset") -> "Figure":
    """Draw a result of `simulate_column`: each state through depth and time."""
    from bayesplank._display import lake

    return lake.column(result)


def __getattr__(name: str) -> object:
    if name == "BinnedNegativeBinomial":  # imported on first use, because it brings in PyMC
        from bayesplank._models.binned_distribution import BinnedNegativeBinomial

        return BinnedNegativeBinomial
    raise AttributeError(f"module 'bayesplank' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
