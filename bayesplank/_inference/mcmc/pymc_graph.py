"""A model as a `pm.Model`: its priors, and the likelihood that it supplies."""

from __future__ import annotations

import re
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesplank._data.names import unused
from bayesplank._inference.mcmc import densities
from bayesplank._inference.subject import Subject
from bayesplank._predictors.parameters import (
    Parameter,
    Parameters,
    own_quantities,
    standard_name,
    standardised,
)
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

# The model behind each `pymc_model` that a user has been given.
ORIGINS: weakref.WeakKeyDictionary[Any, Subject] = weakref.WeakKeyDictionary()


class Scaled(Transform):
    """Divides by a typical size, so that a sampler's first steps suit any units."""

    name = "scaled"
    ndim_supp = 0

    def __init__(self, scale: Floats) -> None:
        self.scale = scale

    def forward(self, value: Any, *inputs: Any) -> Any:
        return value / self.scale

    def backward(self, value: Any, *inputs: Any) -> Any:
        return value * self.scale

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.zeros_like(value) + np.log(self.scale)


class _Variables(dict[str, Any]):
    """The parameters' variables by name, and like `Values` their elements too."""

    parameters: Parameters

    def __missing__(self, name: str) -> Any:
        place, variable = self.parameters.places[name], self.parameters.get(name).variable
        return self[variable][self.parameters.variables[variable].index(place)]


def _groups(subject: Subject) -> dict[str, list[Parameter]]:
    parameters = subject.parameters
    return {name: [parameters[i] for i in each] for name, each in parameters.variables.items()}


def separate_elements(subject: Subject) -> dict[str, str]:
    """The elements that are PyMC variables of their own, as initial[P] is initial_P.

    They are those of a vector that is partly fixed, or whose priors differ in form. The names have
    no brackets, with which ArviZ would give two rows one label.
    """
    found: dict[str, str] = {}
    taken = {name for p in subject.parameters for name in (p.variable, p.dim)}
    taken |= {quantity.variable for quantity in subject.derived}
    for group in _groups(subject).values():
        free = [parameter for parameter in group if parameter.fixed is None]
        if group[0].dim is None or (
            free == group and densities.can_share([*map(densities.of, free)])
        ):
            continue
        for parameter in free:
            name = unused(re.sub(r"\W+", "_", parameter.name).rstrip("_"), taken)
            found[parameter.name] = name
            taken.add(name)
    return found


def build(subject: Subject, *, bare: bool = False) -> pm.Model:
    """The PyMC model.

    A `bare` one has the same density, but no transforms and nothing derived.
    """
    groups, apart, variables = _groups(subject), separate_elements(subject), _Variables()
    coords = {group[0].dim: [p.coord for p in group] for group in groups.values() if group[0].dim}
    with pm.Model(coords={"row": subject.rows} | coords, model=None) as graph:
        variables.parameters = subject.parameters
        variables.update({name: _variable(group, apart, bare) for name, group in groups.items()})
        _add_deviations(graph, subject.conditional.parameters, variables)
        subject.observe(variables)
        if not bare:
            _add_derived(graph, subject, variables)
    return graph


def _add_deviations(graph: pm.Model, parameters: Parameters, variables: _Variables) -> None:
    """In the non-centred form, which has no funnel where an sd may be near zero."""
    for name, positions in parameters.deviations.items():
        first = parameters[positions[0]]
        graph.add_coord(first.dim, [parameters[i].coord for i in positions])
        standard = pm.Normal(standard_name(name), dims=first.dim)
        sd = variables[str(first.spread)]
        variables[name] = pm.Deterministic(name, sd * standard, dims=first.dim)


def _add_derived(graph: pm.Model, subject: Subject, variables: _Variables) -> None:
    def value(quantity: Any) -> Any:
        return quantity(*(variables[name] for name in quantity.inputs))

    for quantity in (each for each in subject.derived if not each.own):
        dim = _groups(subject)[quantity.inputs[0]][0].dim
        pm.Deterministic(quantity.variable, value(quantity), dims=dim)
    for name, own in own_quantities(subject.derived).items():
        if dim := own[0].dim:
            graph.add_coord(dim, [quantity.coord for quantity in own])
        pm.Deterministic(name, pt.stack(list(map(value, own))) if dim else value(own[0]), dims=dim)


def state(graph: pm.Model) -> list[Any]:
    """What changes if a user adds to a model, or sets its data."""
    data = {
        each.name: np.asarray(each.get_value()).tobytes()
        for each in graph.data_vars
        if hasattr(each, "get_value")
    }
    return [(name, id(each), data.get(name)) for name, each in graph.named_vars.items()]


def _variable(group: Sequence[Parameter], apart: Mapping[str, str], bare: bool) -> Any:
    name, dim = group[0].variable, group[0].dim
    if dim is None:
        return _block(name, group, None, bare)
    if all(p.fixed is None and p.name not in apart for p in group):
        return _block(name, group, dim, bare)
    elements = [_block(apart.get(p.name, ""), [p], None, bare) for p in group]
    return pm.Deterministic(name, pt.stack(elements), dims=dim)


def _block(name: str, group: Sequence[Parameter], dim: str | None, bare: bool) -> Any:
    """One scalar, or one vector whose elements have priors of the same form."""

    def shaped(numbers: Sequence[float | None]) -> Floats:
        return np.array(numbers if dim else numbers[0], dtype=float)

    if group[0].fixed is not None:
        return pt.constant(shaped([group[0].fixed]))
    each = [densities.of(parameter) for parameter in group]
    family, cut = each[0].family, each[0].cut
    options: dict[str, Any] = {"dims": dim}
    if bare:
        options["default_transform"] = None
    elif each[0].support.unbounded:
        options["default_transform"] = Scaled(shaped([p.range.scale for p in group]))
    arguments = {key: shaped([d.arguments[key] for d in each]) for key in each[0].arguments}
    if cut:
        return pm.Truncated(name, family.dist(**arguments), **cut, **options)
    return family(name, **arguments, **options)


def by_variable(subject: Subject, graph: pm.Model, free: Floats) -> dict[str, Floats]:
    """The free values and deviations, along the last axis, under PyMC's variables' names."""
    blocks: dict[str, list[int]] = {}
    apart = separate_elements(subject)
    for i, parameter in enumerate(subject.parameters.free):
        blocks.setdefault(apart.get(parameter.name, parameter.variable), []).append(i)
    conditional = subject.conditional
    standard = standardised(conditional.parameters.named(conditional.objective.complete(free)))
    named = {name: free[..., i if graph[name].ndim else i[0]] for name, i in blocks.items()}
    return named | {standard_name(name): each for name, each in standard.items()}


def logliks(subject: Subject, points: Sequence[Floats]) -> list[float]:
    """PyMC's own log-likelihood at each of some full sets of values."""
    graph, free = build(subject, bare=True), subject.conditional.objective.free
    named = by_variable(subject, graph, np.array(points)[:, free])
    inputs = [graph.rvs_to_values[graph[name]] for name in named]
    function = pytensor.function(
        inputs, graph.observedlogp, mode=densities.INTERPRETED, on_unused_input="ignore"
    )
    with np.errstate(all="ignore"):
        return [float(function(*point)) for point in zip(*named.values(), strict=True)]
