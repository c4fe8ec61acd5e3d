"""The fit of a user's PyMC model, which keeps its results and none of its code when saved."""

import os
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesplank._data.response import as_lower_bounds
from bayesplank._errors import DataError, warn
from bayesplank._inference.external import saved
from bayesplank._inference.external.problem import Live
from bayesplank._inference.mcmc import pymc_graph, workflow
from bayesplank._inference.mcmc.densities import INTERPRETED
from bayesplank._inference.results import storage
from bayesplank._inference.results.fit import Fit
from bayesplank._pymc import groups, stack
from bayesplank._types import Floats

# isort: split
import pymc as pm

_FEWEST_TERMS = 3


class PyMCFit(Fit):
    def _draws(self) -> Floats:
        posterior, names = self.idata["posterior"], self._subject.conditional.parameters.variables
        size = posterior.sizes["chain"] * posterior.sizes["draw"]
        return np.hstack([posterior[name].to_numpy().reshape(size, -1) for name in names])

    def derived(self) -> pd.DataFrame:
        if isinstance(self._subject, saved.Saved) and self._subject.derived:
            return self._subject.derived_comparison.copy()
        return super().derived()

    def predict(self, *arguments: Any, **options: Any) -> xr.Dataset:
        raise DataError(
            "Your own PyMC model predicts through PyMC. Use fit.extend_idata() for the fitted "
            "rows, or pm.set_data and pm.sample_posterior_predictive(fit.idata) for new ones."
        )

    def loo(self) -> Any:
        """ArviZ's leave-one-out cross-validation, over the terms of all the observed variables."""
        if len(self._subject.rows) < _FEWEST_TERMS:
            raise DataError(
                "The likelihood is not a sum of a term for each sample, so none can be left out. "
                "Give a Potential its terms unsummed, or for a filtered model of ours use its own "
                "fit.loo()."
            )
        found = stack.unpack(self.idata)
        terms = found["log_likelihood"]
        if len(terms) > 1:
            rows = [each.to_numpy().reshape(*each.shape[:2], -1) for each in terms.values()]
            samples = {name: terms[name] for name in groups.SAMPLES}
            joined = (*groups.SAMPLES, "row"), np.concatenate(rows, axis=-1)
            terms = xr.Dataset({"observed": joined}, samples | {"row": self._subject.rows})
        idata = stack.pack({"posterior": found["posterior"], "log_likelihood": terms})
        return stack.loo(idata, str(next(iter(terms))))

    def _further_groups(
        self, posterior: xr.Dataset, size: int, rng: np.random.Generator
    ) -> dict[str, xr.Dataset]:
        if not isinstance(problem := self._subject, Live):
            raise DataError(saved.NO_CODE)
        graph, roles = problem.density.graph, problem.density.roles
        if pymc_graph.state(graph) != problem.state:
            raise DataError("The PyMC model or its data have changed since this fit. Fit it again.")
        with groups.interpreting():
            found = {
                "log_prior": groups.log_prior(graph, posterior, [v.name for v in roles.effects]),
                "constant_data": groups.constant_data(graph),
            }
            if graph.observed_RVs:
                drawn = groups.predictive(graph, posterior, rng)
                found["posterior_predictive"] = _as_recorded(graph, drawn)
            if graph.potentials:
                warn(f"{workflow.NO_PRIOR} Draws from the prior would ignore the Potentials.")
                return found
            try:
                prior = pm.sample_prior_predictive(size, graph, None, rng, False)
            except (NotImplementedError, ValueError) as error:
                reason = str(error).splitlines()[0].rstrip(".")
                warn(f"{workflow.NO_PRIOR} PyMC says: {reason}. Give proper, plausible priors.")
                return found
            prior = {name: each[None] for name, each in prior.items()}
            observed = {each.name: prior.pop(each.name) for each in graph.observed_RVs}
            found["prior_predictive"] = _as_recorded(graph, observed)
        return found | {"prior": groups.dataset(graph, prior)}

    def _recipe(self) -> dict[str, Any]:
        return saved.recipe(self.mle)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results to one netCDF file for ``bp.load``. The model's code is not kept."""
        record, tables = self._saved()
        storage.save(
            path, record, tables | saved.tables(self), self._versions, stack.unpack(self.idata)
        )


def _as_recorded(graph: Any, drawn: dict[str, Floats]) -> xr.Dataset:
    """A binned count becomes the lower bound of its class, which is what ``observed_data`` has."""
    for name, counts in drawn.items():
        node = graph[name].owner
        if "Binned" in str(getattr(node.op, "_print_name", "")):
            lower, upper = (each.eval(mode=INTERPRETED) for each in node.op.dist_params(node)[:2])
            drawn[name] = as_lower_bounds(counts, lower, upper).astype(counts.dtype)
    return groups.dataset(graph, drawn)
