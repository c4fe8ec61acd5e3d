"""What is saved of a user's PyMC model, which is its results and no code."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from bayesplank._errors import DataError, choices
from bayesplank._inference.external.problem import External
from bayesplank._inference.fittable import Fittable
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.mcmc.settings import Settings
from bayesplank._inference.results import schema
from bayesplank._inference.results.fit import Fit
from bayesplank._inference.results.mle import MLE
from bayesplank._predictors.parameters import Derived, Parameter, Parameters
from bayesplank._predictors.priors import Described
from bayesplank._predictors.ranges import Range
from bayesplank._types import Floats

NO_CODE = (
    "A saved fit of your own PyMC model keeps its results but not its code, so this cannot be "
    "worked out. Build the model again, and give it to bp.from_pymc."
)


def _no_code(*arguments: Any, **options: Any) -> NoReturn:
    raise DataError(NO_CODE)


class _Recorded(Likelihood):
    """It knows only the most likely random effects at the estimates, and their sds."""

    __call__ = pointwise = reference = _no_code

    def __init__(self, parameters: Sequence[Parameter], effects: Sequence[Parameter], sds: Any):
        self.parameters, self._sds = Parameters(parameters), np.array(sds, float)
        self._given = _Recorded([*parameters, *effects], [], []) if effects else self

    @property
    def conditional(self) -> Likelihood:
        return self._given

    def completed(self, values: Floats, rng: np.random.Generator | None = None) -> Floats:
        return np.r_[values, self._given.guess[len(values) :]]

    def deviation_errors(self, values: Floats) -> Floats:
        return self._sds


@dataclass(eq=False, kw_only=True)
class Saved(External):
    profiles: pd.DataFrame
    derived_estimates: pd.DataFrame
    derived_comparison: pd.DataFrame
    evaluable = False


class SavedModel(Fittable):
    def __init__(self, problem: Saved) -> None:
        self._subject = problem

    def _posterior(self, modes: Sequence[Floats], settings: Settings, seed: int) -> NoReturn:
        _no_code()


class SavedMLE(MLE):
    _subject: Saved

    def profile(self, name: str, values: ArrayLike | None = None) -> pd.DataFrame:
        """The profile at the points that were saved."""
        if name not in self._table.index:
            raise DataError(f"{name!r} is no free parameter. {choices(name, self._table.index)}")
        if values is not None:
            _no_code()
        return self._subject.profiles.loc[[name]].reset_index(drop=True)

    @property
    def _derived(self) -> pd.DataFrame:  # type: ignore[override]
        return self._subject.derived_estimates if self._quantities else pd.DataFrame()


def recipe(mle: MLE) -> dict[str, Any]:
    problem = mle._subject
    values = problem.likelihood.completed(mle._values)
    described = [
        {
            "variable": p.variable,
            "element": p.coord,
            "range": [p.range.lower, p.range.upper, p.range.scale],
            "edge": p.edge,
            "prior": repr(p.prior),
            "meaning": p.meaning,
            "value": value,
        }
        for p, value in zip(problem.conditional.parameters, values.tolist(), strict=True)
    ]
    arguments = {
        "title": problem.title,
        "equations": problem.equations,
        "notes": problem.notes,
        "terms": len(problem.rows),
        "parameters": described[: len(problem.parameters)],
        "effects": described[len(problem.parameters) :],
        "effect_sds": problem.likelihood.deviation_errors(mle._values).tolist(),
        "derived": [[each.variable, each.coord, each.inputs] for each in problem.derived],
    }
    return {"model": schema.PYMC, "arguments": arguments, "priors": {}, "fixed": {}}


def tables(fit: Fit) -> dict[str, pd.DataFrame]:
    """Those that could not be worked out again without the code."""
    names = fit._subject.parameters.names
    profiles = pd.concat({name: fit.mle.profile(name) for name in names}).droplevel(1)
    if not fit._subject.derived:
        return {schema.PROFILES: profiles}
    derived = {schema.DERIVED: fit.mle.derived(), schema.DERIVED_COMPARISON: fit.derived()}
    return {schema.PROFILES: profiles} | derived


def _parameter(saved: Mapping[str, Any]) -> Parameter:
    return Parameter(
        saved["variable"],
        Range(*saved["range"]),
        Described(saved["prior"]),
        saved["meaning"],
        saved["element"] and "element",
        saved["element"],
        saved["edge"],
        guess=saved["value"],
    )


def model(arguments: Mapping[str, Any], found: Mapping[str, pd.DataFrame]) -> SavedModel:
    """`found` has the file's tables."""
    parameters, effects = (list(map(_parameter, arguments[n])) for n in ("parameters", "effects"))
    problem = Saved(
        table=found[schema.TABLE],
        likelihood=_Recorded(parameters, effects, arguments["effect_sds"]),
        title=arguments["title"],
        equations=arguments["equations"],
        notes=arguments["notes"],
        terms=arguments["terms"],
        derived=tuple(
            Derived(name, tuple(inputs), _no_code, signed=True, own=True, coord=coord)
            for name, coord, inputs in arguments["derived"]
        ),
        profiles=found[schema.PROFILES],
        derived_estimates=found.get(schema.DERIVED, pd.DataFrame()),
        derived_comparison=found.get(schema.DERIVED_COMPARISON, pd.DataFrame()),
    )
    return SavedModel(problem)
