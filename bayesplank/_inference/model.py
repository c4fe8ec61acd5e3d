"""What every model offers its user."""

from __future__ import annotations

import json
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from bayesplank import _seeds as seeds
from bayesplank._data.clock import unzoned
from bayesplank._data.columns import finite_number, flag, whole_number
from bayesplank._errors import DataError, recorded, warn
from bayesplank._inference import studies
from bayesplank._inference.estimation import best_optima, estimate
from bayesplank._inference.hooks import Hooks
from bayesplank._inference.mle import MLE
from bayesplank._inference.parameters import Parameter, by_name, customise, spelled
from bayesplank._inference.priors import Prior
from bayesplank._text import Summarised, Summary, digits
from bayesplank._types import Floats, Integers, Seed

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesplank._inference.fit import Fit
    from bayesplank._inference.sampling import Settings
    from bayesplank._inference.study import Study


def checked_level(level: float) -> float:
    if not 0 < finite_number("level", level) < 1:
        raise DataError(f"level must lie between 0 and 1, such as 0.95, not {digits(level)}.")
    return float(level)


def _keeping_doubts(constructor: Callable[..., None]) -> Callable[..., None]:
    @wraps(constructor)
    def construct(self: Model, *arguments: Any, **options: Any) -> None:
        with recorded() as doubts:
            constructor(self, *arguments, **options)
        self._doubts = tuple(dict.fromkeys([*self._doubts, *doubts]))

    return construct


class Model(Summarised, Hooks):
    """A likelihood for a table, with both ways of fitting it.

    A subclass validates its arguments, calls this constructor and supplies the `Hooks`.
    """

    _kinds: ClassVar[dict[str, type[Model]]] = {}
    _doubts: tuple[str, ...] = ()  # about how the data were read; every fit repeats them

    def __init_subclass__(cls) -> None:
        Model._kinds.setdefault(cls.__name__, cls)
        if "__init__" in vars(cls):
            cls.__init__ = _keeping_doubts(cls.__init__)  # type: ignore[method-assign]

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

    @classmethod
    def _from_json(cls, table: pd.DataFrame, arguments: dict[str, Any]) -> Model:
        return cls(table, **arguments)

    def _recipe(self) -> dict[str, Any]:
        """All but the table that rebuilds the model, with its priors as they now stand."""
        return {
            "arguments": self._to_json(),
            "priors": {p.name: p.prior._to_json() for p in self._free},
            "fixed": {p.name: p.fixed for p in self._parameters if p.fixed is not None},
        }

    @classmethod
    def _from_recipe(cls, table: pd.DataFrame, recipe: Mapping[str, Any]) -> Model:
        priors = {name: Prior(**arguments) for name, arguments in recipe["priors"].items()}
        return cls._from_json(
            table, {**recipe["arguments"], "priors": priors, "fixed": recipe["fixed"]}
        )

    def _with_table(self, table: pd.DataFrame) -> Model:
        return self._from_recipe(table, json.loads(json.dumps(self._recipe())))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "pymc_model"}

    def _values(self, given: Mapping[str, float]) -> Floats:
        given = spelled("The dict of values", given, self._parameters)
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
                    f"{parameter.name} is fixed at {digits(parameter.fixed)} in this model, so it "
                    f"cannot be {digits(values[-1])}. Leave it out, or build the model without "
                    "fixing it."
                )
        return self._surface.complete(np.array(values)[self._surface.free])

    @cached_property
    def pymc_model(self) -> pm.Model:
        """A plain PyMC model, to sample, inspect or extend. Changing it does not affect `fit`."""
        from bayesplank._inference import pymc_graph, stack

        with stack.BUSY:
            return pymc_graph.build(self)

    def loglik(self, values: Mapping[str, float]) -> float:
        """The full log-likelihood, constants included, at a value for each free parameter."""
        vector = self._values(values)
        total = float(self._pointwise(vector).sum())
        if total == -np.inf and (obstacle := self._obstacle(vector)):
            warn([f"The log-likelihood could not be computed, and is given as -inf. {obstacle}"])
        return total

    def simulate(self, values: Mapping[str, float], *, seed: Seed = None) -> pd.DataFrame:
        """A simulated table with the model's columns, and the same design and missing samples."""
        rng = seeds.stream(seeds.resolve(seed), "prediction")
        table = self._table.copy()
        for name in table:
            table[name] = unzoned(table[name])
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
        tune: int = 150,
        chains: int = 4,
        seed: Seed = None,
        progress: bool = True,
        target_accept: float | None = None,
        sampler: str = "nutpie",
    ) -> Any:
        """Sample the posterior with NUTS, and warn if R-hat, ESS or divergences are poor.

        The sampled density is checked against PyMC's and against an independent likelihood, with a
        warning if that cannot be computed. Only `fit` checks the model's assumptions.

        Parameters
        ----------
        draws, tune, chains
            The draws kept from each chain, the warm-up draws before them, and the chains. A run
            that mixes slowly is repeated at three or ten times the length, and thinned.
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
        warn([*posterior.problems, *posterior.unchecked])
        return posterior.idata

    def fit(
        self,
        *,
        level: float = 0.95,
        draws: int = 1000,
        tune: int = 150,
        chains: int = 4,
        seed: Seed = None,
        progress: bool = True,
        target_accept: float | None = None,
        sampler: str = "nutpie",
    ) -> Fit:
        """Fit by both paths, check each, and compare them.

        `level` is that of both sets of intervals. The other arguments are those of `sample`.
        """
        from bayesplank._inference.sampling import Settings

        settings = Settings(draws, tune, chains, progress, target_accept, sampler)
        fit = self._fit(checked_level(level), settings, seeds.resolve(seed))
        warn(fit.warnings)
        return fit

    def _fit(self, level: float, settings: Settings, seed: int) -> Fit:
        from bayesplank._inference import compare, sampling
        from bayesplank._inference.fit import Fit

        mle = estimate(self, level, seeds.stream(seed, "starts"))
        posterior = sampling.sample(self, mle._modes[:3], settings, seed)
        table, disagreements = compare.compare(mle, posterior)
        sentences = (*mle.warnings, *posterior.problems, *disagreements)
        return Fit(self, mle, posterior.idata, seed, table, sentences)

    def coverage(
        self,
        values: Mapping[str, float],
        *,
        runs: int = 200,
        level: float = 0.95,
        posterior: bool = True,
        draws: int = 500,
        seed: Seed = None,
        executor: Any = None,
        progress: bool = True,
    ) -> Study:
        """How often the intervals hold the truth, on tables simulated from this model's design.

        Parameters
        ----------
        values
            The truth, such as ``mle.estimates``.
        runs
            How many tables to simulate and fit. All are fitted under this model's priors.
        level, posterior, draws
            The intervals' level; whether to sample as well as profile; and each chain's draws.
        seed, executor, progress
            As for `fit_many`.

        Returns
        -------
        Study
            With ``summary()``, ``plot()``, ``warnings`` and every one of the ``runs``.
        """
        truth, size = self._values(values)[self._surface.free], whole_number("runs", runs, 2)
        settings = studies.settings(draws) if flag("posterior", posterior) else None
        design = studies.Design(self, checked_level(level), True, settings, seeds.resolve(seed))
        return studies.run(design, np.tile(truth, (size, 1)), executor, progress)

    def sbc(
        self,
        *,
        runs: int = 200,
        level: float = 0.95,
        draws: int = 500,
        seed: Seed = None,
        executor: Any = None,
        progress: bool = True,
    ) -> Study:
        """Simulation-based calibration: `coverage` of the posterior, with truths from the priors.

        If the posterior is computed correctly, each truth's rank among its draws is uniform. The
        default priors are so wide that many of their tables are absurd: give realistic ones.
        """
        root, size = seeds.resolve(seed), whole_number("runs", runs, 2)
        design = studies.Design(self, checked_level(level), False, studies.settings(draws), root)
        truths = self._prior_draws(size, seeds.stream(root, "prediction"))
        return studies.run(design, truths, executor, progress)

    def _draw_count(self, draws: int | None, table: pd.DataFrame | None, most: float) -> int:
        from bayesplank._inference.predictions import draw_count

        rows = len(table if isinstance(table, pd.DataFrame) else self._table)
        return draw_count(draws, rows, most)

    def _prior_draws(self, size: int, rng: np.random.Generator) -> Floats:
        from bayesplank._inference import densities, stack

        with stack.BUSY:
            free = np.array([densities.of(parameter).draw(size, rng) for parameter in self._free])
        return free.reshape(-1, size).T

    def predict_prior(
        self,
        table: pd.DataFrame | None = None,
        *,
        draws: int | None = None,
        level: float = 0.95,
        seed: Seed = None,
    ) -> xr.Dataset:
        """What the priors alone predict, in the form that ``fit.predict`` returns."""
        from bayesplank._inference.predictions import Request

        size = self._draw_count(draws, table, np.inf)
        rng = seeds.stream(seeds.resolve(seed), "prediction")
        values = self._surface.complete(self._prior_draws(size, rng))
        request = Request(table, checked_level(level), rng, given=False)
        return self._predict(values, request).assign_attrs(self._units())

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
