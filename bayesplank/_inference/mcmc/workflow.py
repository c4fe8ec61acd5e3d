"""The groups that ArviZ's checks need, beyond those of every fit, for one of our own models."""

import numpy as np
import xarray as xr

from bayesplank._errors import DataError, warn
from bayesplank._inference.mcmc import densities, draws, pymc_graph
from bayesplank._inference.subject import Subject
from bayesplank._predictors.parameters import standard_name
from bayesplank._pymc import groups, stack
from bayesplank._types import Floats

NO_PRIOR = "The groups prior and prior_predictive are left out."


def prior_draws(subject: Subject, size: int, rng: np.random.Generator) -> Floats:
    """As (draw, free parameter)."""
    with stack.BUSY:
        free = [densities.of(each).draw(size, rng) for each in subject.parameters.free]
    return np.reshape(free, (-1, size)).T


@np.errstate(all="ignore")  # wide priors give some draws that overflow
def further_groups(
    subject: Subject, posterior: xr.Dataset, size: int, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """`size` is how many draws to take from the prior."""
    with groups.interpreting():
        graph, deviations = pymc_graph.build(subject), subject.conditional.parameters.deviations
        samples = {"posterior_predictive": groups.predictive(graph, posterior, rng)["observed"]}
        found = {
            "log_prior": groups.log_prior(graph, posterior, list(map(standard_name, deviations))),
            "constant_data": groups.constant_data(graph),
        }
    try:
        values = subject.likelihood.objective.complete(prior_draws(subject, size, rng))
    except DataError as error:
        warn(f"{NO_PRIOR} {error}")
    else:
        values = subject.conditional.parameters.with_deviations(values, rng)
        found["prior"] = draws.labelled(
            subject, values[None, :, subject.conditional.objective.free]
        )
        samples["prior_predictive"] = subject.replicates(values, rng)[None]

    recorded = draws.observed_data(subject)
    for name, each in samples.items():
        observed, new = subject.as_recorded(each)
        if _whole(observed) and _whole(new):  # ArviZ tells discrete data by their type
            observed, new = observed.astype(np.int64), new.astype(np.int64)
        found[name] = groups.dataset(graph, {"observed": new})
        if name == "posterior_predictive":
            found["observed_data"] = recorded.assign(observed=("row", observed))
    if "observed_upper" in recorded.coords:
        found["observed_data"].coords["observed_lower"] = recorded["observed"]
    return found


def _whole(values: Floats) -> bool:
    return bool(np.all(values == np.floor(values)) and np.all(np.abs(values) < 2**53))
