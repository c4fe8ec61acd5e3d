"""Posterior draws as ArviZ's labelled groups, and back as a matrix."""

import numpy as np
import xarray as xr

from bayesplank._inference.subject import Subject
from bayesplank._predictors.parameters import Parameter, own_quantities, standard_name, standardised
from bayesplank._types import Floats


def groups(subject: Subject, free: Floats, statistics: xr.Dataset) -> dict[str, xr.Dataset]:
    """The groups for draws shaped (chain, draw, free parameter or deviation)."""
    posterior = labelled(subject, free)
    return {
        "posterior": posterior,
        "sample_stats": statistics.assign_coords(chain=posterior["chain"], draw=posterior["draw"]),
        "observed_data": observed_data(subject),
    }


def labelled(subject: Subject, free: Floats) -> xr.Dataset:
    """The same draws by name, with what is derived from them."""
    parameters = subject.conditional.parameters
    values = parameters.named(subject.conditional.objective.complete(free))
    samples = {"chain": np.arange(free.shape[0]), "draw": np.arange(free.shape[1])}
    posterior = xr.Dataset(coords=samples, attrs=subject.units)
    for variable in parameters.free.variables:
        elements = [parameters[i] for i in parameters.variables[variable]]
        if dim := elements[0].dim:
            posterior.coords[dim] = [each.coord for each in elements]
        posterior[variable] = ("chain", "draw", dim)[: values[variable].ndim], values[variable]
    for name, standard in standardised(values).items():
        posterior[standard_name(name)] = posterior[name].dims, standard
    for name, own in own_quantities(subject.derived).items():
        with np.errstate(all="ignore"):
            each = np.stack([q(*(values[n] for n in q.inputs)) for q in own], axis=-1)
        if dim := own[0].dim:
            posterior.coords[dim] = [quantity.coord for quantity in own]
        posterior[name] = (
            (("chain", "draw", dim), each) if dim else (("chain", "draw"), each[..., 0])
        )
    for quantity in (each for each in subject.derived if not each.own):
        if known := [name for name in quantity.inputs if name in posterior]:
            derived = quantity(*(values[name] for name in quantity.inputs))
            posterior[quantity.variable] = posterior[known[0]].dims, derived
    return with_separate_elements(subject, posterior)


def element(posterior: xr.Dataset, parameter: Parameter) -> xr.DataArray:
    draws = posterior[parameter.variable]
    draws = draws.sel({parameter.dim: parameter.coord}, drop=True) if parameter.dim else draws
    return draws.transpose("chain", "draw")


def with_separate_elements(subject: Subject, posterior: xr.Dataset) -> xr.Dataset:
    """PyMC takes the prior of any free variable that the posterior lacks, so it must lack none."""
    from bayesplank._inference.mcmc.pymc_graph import separate_elements

    names, parameters = separate_elements(subject), subject.parameters
    return posterior.assign(
        {own: element(posterior, parameters.get(n)) for n, own in names.items()}
    )


def observed_data(subject: Subject) -> xr.Dataset:
    """The rows' labels are coordinates, since ArviZ expects a prediction of every variable."""
    columns = {name: ("row", column) for name, column in subject.observed().items()}
    observed = columns.pop("observed")
    return xr.Dataset({"observed": observed}, coords={"row": subject.rows, **columns})


def matrix(subject: Subject, posterior: xr.Dataset) -> Floats:
    """Every parameter's and deviation's value in every draw, chain after chain."""
    free: list[Floats] = [
        element(posterior, each).to_numpy().ravel() for each in subject.parameters.free
    ]
    parameters = subject.conditional.parameters
    for name, positions in parameters.deviations.items():
        dim, labels = parameters[positions[0]].dim, [parameters[i].coord for i in positions]
        deviations = posterior[name].sel({dim: labels}).transpose("chain", "draw", dim)
        free.append(deviations.to_numpy().reshape(-1, len(labels)))
    return subject.conditional.objective.complete(np.column_stack(free))
