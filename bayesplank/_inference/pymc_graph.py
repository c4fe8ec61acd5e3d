"""A model as a `pm.Model`: its priors, and the likelihood that it supplies."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesplank._data.names import unused
from bayesplank._inference import densities
from bayesplank._inference.parameters import Parameter, by_variable
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform

if TYPE_CHECKING:
    from bayesplank._inference.model import Model


class _Scaled(Transform):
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


def _empty(model: Model) -> pm.Model:
    coords: dict[str, Any] = {"row": model._rows}
    for positions in by_variable(model._parameters).values():
        if dim := model._parameters[positions[0]].dim:
            coords[dim] = [model._parameters[i].coord for i in positions]
    return pm.Model(coords=coords, model=None)


def _groups(model: Model) -> dict[str, list[Parameter]]:
    return {
        variable: [model._parameters[i] for i in positions]
        for variable, positions in by_variable(model._parameters).items()
    }


def separate_elements(model: Model) -> dict[str, str]:
    """The elements that are PyMC variables of their own, as initial[P] is initial_P.

    They are those of a vector that is partly fixed, or whose priors differ in form. The names have
    no brackets, with which ArviZ would give two rows one label.
    """
    found: dict[str, str] = {}
    taken = {name for p in model._parameters for name in (p.variable, p.dim)}
    taken |= {quantity.variable for quantity in model._derived}
    for group in _groups(model).values():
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


def build(model: Model, *, bare: bool = False) -> pm.Model:
    """The PyMC model.

    A `bare` one has the same density, but no transforms and nothing derived.
    """
    groups = _groups(model)
    with _empty(model) as graph:
        apart = separate_elements(model)
        variables = {name: _variable(group, apart, bare) for name, group in groups.items()}
        model._pymc_likelihood(variables)
        for quantity in () if bare else model._derived:
            value = quantity(*(variables[name] for name in quantity.inputs))
            pm.Deterministic(quantity.variable, value, dims=groups[quantity.inputs[0]][0].dim)
    return graph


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
        options["default_transform"] = _Scaled(shaped([p.range.scale for p in group]))
    arguments = {key: shaped([d.arguments[key] for d in each]) for key in each[0].arguments}
    if cut:
        return pm.Truncated(name, family.dist(**arguments), **cut, **options)
    return family(name, **arguments, **options)


def _value_variables(model: Model, graph: pm.Model, free: Any) -> dict:
    """Match a vector of the free parameters' values to a bare model's value variables."""
    blocks: dict[Any, list[int]] = {}
    apart = separate_elements(model)
    for i, parameter in enumerate(model._free):
        name = apart.get(parameter.name, parameter.variable)
        blocks.setdefault(graph.rvs_to_values[graph[name]], []).append(i)
    return {key: free[i[0] : i[-1] + 1] if key.ndim else free[i[0]] for key, i in blocks.items()}


def logliks(model: Model, points: Sequence[Floats]) -> list[float]:
    """PyMC's own log-likelihood at each of some full sets of values."""
    graph, free = build(model, bare=True), model._surface.free
    inputs = list(_value_variables(model, graph, points[0][free]))
    function = pytensor.function(
        inputs, graph.observedlogp, mode=densities.INTERPRETED, on_unused_input="ignore"
    )
    with np.errstate(all="ignore"):
        return [float(function(*_value_variables(model, graph, p[free]).values())) for p in points]
