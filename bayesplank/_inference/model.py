"""What every model offers, and the little that each must supply."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesplank import _seeds as seeds
from bayesplank._data.columns import finite_number, whole_number
from bayesplank._errors import DataError, warn
from bayesplank._inference.estimation import best_optima, estimate
from bayesplank._inference.mle import MLE, Assessment
from bayesplank._inference.optimise import EXACT, Optimum, Precision, Surface
from bayesplank._inference.parameters import Derived, Parameter, by_name, by_variable, customise
from bayesplank._inference.priors import Prior
from bayesplank._text import Summarised, Summary
from bayesplank._types import Floats, Integers, Seed

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesplank._inference.fit import Fit


def checked_level(level: float) -> float:
    if not 0 < finite_number("level", level) < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {level:g}.")
    return float(level)


class Model(Summarised, ABC):
    """A likelihood for a table, with both ways of fitting it.

    A subclass validates its arguments, calls this constructor and supplies the abstract methods.
    In those, `values` holds every parameter in order, on its natural scale.
    """

    _kinds: ClassVar[dict[str, type[Model]]] = {}
    _derived: ClassVar[tuple[Derived, ...]] = ()
    _precision: Precision = EXACT
    _curved = False  # whether the posterior has curved ridges, for which the sampler learns a map
    _accepts = (0.8, 0.95, 0.99)  # the sampler's targets, tried in turn while it diverges
    _costly = False  # whether a likelihood takes so long that threads pay
    _sampling_error = 0.0  # how far the sampler's log-likelihood may stray, if it is a cheaper one

    def __init_subclass__(cls) -> None:
        Model._kinds.setdefault(cls.__name__, cls)

    def __init__(
        self,
        table: pd.DataFrame,
        rows: Integers,
        parameters: Sequence[Parameter],
        priors: Mapping[str, Prior] | None,
        fixed: Mapping[str, float] | None,
    ) -> None:
        """`table` holds the columns used, and `rows` the positions that enter the likelihood."""
        self._table, self._rows = table, rows
        self._parameters = customise(parameters, priors, fixed)
        if len(rows) < len(self._free):
            raise DataError(
                f"{len(rows)} samples cannot determine {len(self._free)} parameters. "
                "Use more data, or hold some parameters with fixed=."
            )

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
        """Add the variable "observed", over "row", to the current PyMC model.

        Data enter as ``pm.Data``, which lets another table reuse the compiled sampler.
        """

    @abstractmethod
    def _guess(self) -> Floats:
        """Rough values from the data, around which the optimiser starts."""

    @abstractmethod
    def _observed(self) -> Mapping[str, Floats]:
        """ArviZ's observed data over `_rows`, including "observed"."""

    @abstractmethod
    def _simulate(self, values: Floats, rng: np.random.Generator) -> Mapping[str, Floats]:
        """New contents for the observed columns."""

    @abstractmethod
    def _predict(
        self, draws: Floats, table: pd.DataFrame | None, level: float, rng: np.random.Generator
    ) -> xr.Dataset:
        """Predictions for each row of `draws`, at the model's rows or at a new table's."""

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

    @classmethod
    def _from_json(cls, table: pd.DataFrame, arguments: dict[str, Any]) -> Model:
        return cls(table, **arguments)

    def _assess(self, optimum: Optimum, estimates: pd.DataFrame, level: float) -> Assessment:
        """Check the model's assumptions."""
        return Assessment()

    def _units(self) -> dict[str, str]:
        """Units to attach to every result."""
        return {}

    def _predict_prior(
        self, draws: Floats, table: pd.DataFrame | None, level: float, rng: np.random.Generator
    ) -> xr.Dataset:
        """Predictions that use no sample, for a model whose `_predict` does."""
        return self._predict(draws, table, level, rng)

    def _search(self, rng: np.random.Generator) -> list[Optimum]:
        """The maxima reached from several starts, best first."""
        return self._surface.search(self._guess(), rng)

    def _posterior_starts(self, modes: Sequence[Floats]) -> list[Floats]:
        """Where to look for the posterior's mode, given the likelihood's."""
        return [modes[0], self._guess()]

    def _rejections(self) -> int:
        """A running count of the points at which the likelihood could not be computed."""
        return 0

    def _information(self, values: Floats) -> Floats:
        """The free parameters' Fisher information, if the model has it."""
        return np.full((len(self._free),) * 2, np.nan)

    def _tolerance(self, values: Floats) -> float:
        """How far the compiled and the plain log-likelihood may differ by numerical error."""
        return 1e-5

    def _pymc_total(self, values: Any, near: Floats) -> None:
        """Add the likelihood of a vector of `values`, for sampling `near` some.

        Only its sum matters, which may cost less.
        """
        variables = {
            name: values[at[0] : at[-1] + 1] if self._parameters[at[0]].dim else values[at[0]]
            for name, at in by_variable(self._parameters).items()
        }
        self._pymc_likelihood(variables)

    @property
    def _surface(self) -> Surface:
        return Surface(self._loglik_and_gradient, self._parameters, self._precision)

    @property
    def _free(self) -> list[Parameter]:
        return [parameter for parameter in self._parameters if parameter.fixed is None]

    def _values(self, given: Mapping[str, float]) -> Floats:
        named = by_name("The dict of values", given, self._parameters)
        missing = [parameter.name for parameter in self._free if parameter.name not in named]
        if missing:
            raise DataError(f"Give a value for {', '.join(missing)} too.")
        values = []
        for parameter in self._parameters:
            values.append(parameter.checked(named.get(parameter.name, parameter.fixed)))
            # A value for a whole vector is meant for its free elements, if it has any.
            own = parameter.name in given or all(
                p.variable != parameter.variable for p in self._free
            )
            if parameter.fixed is not None and own and values[-1] != parameter.fixed:
                raise DataError(
                    f"{parameter.name} is fixed at {parameter.fixed:g} in this model, so it cannot "
                    f"be {values[-1]:g}. Leave it out, or build the model without fixing it."
                )
        return self._surface.complete(np.array(values)[self._surface.free])

    @cached_property
    def pymc_model(self) -> pm.Model:
        """A plain PyMC model, to sample, inspect or extend. Changing it does not affect `fit`."""
        from bayesplank._inference import pymc_graph

        return pymc_graph.build(self)

    def loglik(self, values: Mapping[str, float]) -> float:
        """The full log-likelihood, constants included, at a value for each free parameter."""
        return float(self._pointwise(self._values(values)).sum())

    def simulate(self, values: Mapping[str, float], *, seed: Seed = None) -> pd.DataFrame:
        """A simulated table with the model's columns, and the same design and missing samples."""
        rng = seeds.stream(seeds.resolve(seed), "prediction")
        table = self._table.copy()
        for name, column in self._simulate(self._values(values), rng).items():
            whole = np.all(column == np.floor(column)) and np.all(np.abs(column) < 2**53)
            table[name] = column.astype(np.int64) if whole else column
        return table

    def mle(self, *, level: float = 0.95, seed: Seed = None) -> MLE:
        """Fit by maximum likelihood from several starts, with profile intervals.

        Parameters
        ----------
        level
            The level of the intervals.
        seed
            Scatters the starting points. Without one, they are the same on every call.
        """
        rng = seeds.stream(0 if seed is None else seeds.resolve(seed), "starts")
        result = estimate(self, checked_level(level), rng)
        warn(result.warnings)
        return result

    def sample(
        self,
        *,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        seed: Seed = None,
        progress: bool = True,
        target_accept: float | None = None,
        sampler: str = "nutpie",
    ) -> Any:
        """Sample the posterior with NUTS, and warn if R-hat, ESS or divergences are poor.

        This makes no check of the model's assumptions; `fit` does.

        Parameters
        ----------
        draws, tune, chains
            The draws kept from each chain, the warm-up draws before them, and the chains. A run
            that mixes slowly is repeated at ten times the length, keeping every tenth draw.
        seed
            An integer or a NumPy Generator.
        progress
            Whether to show a progress bar.
        target_accept
            Closer to 1 takes smaller steps. By default a run with divergences is repeated, at most
            twice, with a higher one.
        sampler
            ``"nutpie"``, or ``"pymc"`` for PyMC's own NUTS, which is slower.

        Returns
        -------
        InferenceData or DataTree
            Whichever the installed ArviZ reads, with the pointwise log-likelihood.
        """
        from bayesplank._inference import sampling

        settings = sampling.Settings(draws, tune, chains, progress, target_accept, sampler)
        root = seeds.resolve(seed)
        optima = best_optima(self, seeds.stream(root, "starts"))
        modes = [optimum.values for optimum in optima[:3] if np.isfinite(optimum.loglik)]
        posterior = sampling.sample(self, modes, settings, root)
        warn(posterior.problems)
        return posterior.idata

    def fit(
        self,
        *,
        level: float = 0.95,
        draws: int = 1000,
        tune: int = 500,
        chains: int = 4,
        seed: Seed = None,
        progress: bool = True,
        target_accept: float | None = None,
        sampler: str = "nutpie",
    ) -> Fit:
        """Fit by both paths, check each, and compare them.

        `level` is that of both sets of intervals. The other arguments are those of `sample`.
        """
        from bayesplank._inference import compare, sampling
        from bayesplank._inference.fit import Fit

        settings = sampling.Settings(draws, tune, chains, progress, target_accept, sampler)
        root = seeds.resolve(seed)
        mle = estimate(self, checked_level(level), seeds.stream(root, "starts"))
        posterior = sampling.sample(self, mle._modes[:3], settings, root)
        table, disagreements = compare.compare(mle, posterior)
        sentences = (*mle.warnings, *posterior.problems, *disagreements)
        warn(sentences)
        return Fit(self, mle, posterior.idata, root, table, sentences)

    def predict_prior(
        self,
        table: pd.DataFrame | None = None,
        *,
        draws: int = 1000,
        level: float = 0.95,
        seed: Seed = None,
    ) -> xr.Dataset:
        """What the priors alone predict, in the form that ``fit.predict`` returns."""
        from bayesplank._inference import densities

        size, rng = whole_number("draws", draws, 1), seeds.stream(seeds.resolve(seed), "prediction")
        free = np.array([densities.of(parameter).draw(size, rng) for parameter in self._free])
        values = self._surface.complete(free.reshape(-1, size).T)
        return self._predict_prior(values, table, checked_level(level), rng)

    def _parameter_table(self) -> pd.DataFrame:
        def prior(p: Parameter) -> str:
            return repr(p.prior) if p.fixed is None else f"fixed at {p.fixed:.6g}"

        rows = {p.name: (prior(p), p.meaning) for p in self._parameters}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "meaning"])

    def _summary(self) -> Summary:
        sections = {
            "Model": self._equations(),
            "Parameters": self._parameter_table(),
            "Data": self._notes(),
        }
        return Summary(self._title(), sections)
