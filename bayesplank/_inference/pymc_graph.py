"""A model as a `pm.Model`: its priors, and the likelihood that it supplies."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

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


def build(model: Model, *, bare: bool = False, near: Floats | None = None) -> pm.Model:
    """The PyMC model.

    A `bare` one has the same density but no transforms, and holds its priors' numbers in shared
    variables, so that its compiled form can serve other data. One for sampling `near` some
    values needs only the total of the likelihood.
    """
    groups = {
        variable: [model._parameters[i] for i in positions]
        for variable, positions in by_variable(model._parameters).items()
    }
    coords = {group[0].dim: [p.coord for p in group] for group in groups.values() if group[0].dim}
    with pm.Model(coords={"row": model._rows, **coords}, model=None) as graph:
        variables = {name: _variable(group, bare) for name, group in groups.items()}
        if near is None:
            model._pymc_likelihood(variables)
        else:
            model._pymc_total(variables, near)
        for quantity in () if bare else model._derived:
            value = quantity(*(variables[name] for name in quantity.inputs))
            pm.Deterministic(quantity.variable, value, dims=groups[quantity.inputs[0]][0].dim)
    return graph


def _variable(group: Sequence[Parameter], bare: bool) -> Any:
    name, dim = group[0].variable, group[0].dim
    if dim is None:
        return _block(name, group, None, bare)
    if all(p.fixed is None for p in group) and densities.can_share(list(map(densities.of, group))):
        return _block(name, group, dim, bare)
    return pm.Deterministic(
        name, pt.stack([_block(p.name, [p], None, bare) for p in group]), dims=dim
    )


def _block(name: str, group: Sequence[Parameter], dim: str | None, bare: bool) -> Any:
    """One scalar, or one vector whose elements have priors of the same form."""

    def shaped(numbers: Sequence[float | None]) -> Floats:
        return np.array(numbers if dim else numbers[0], dtype=float)

    wrap = pytensor.shared if bare else pt.constant
    if group[0].fixed is not None:
        return wrap(shaped([group[0].fixed]))
    each = [densities.of(parameter) for parameter in group]
    family, cut = each[0].family, each[0].cut
    options: dict[str, Any] = {"dims": dim}
    if bare:
        options["default_transform"] = None
    elif each[0].support.link == "identity":
        options["default_transform"] = _Scaled(shaped([p.range.scale for p in group]))
    arguments = {key: shaped([d.arguments[key] for d in each]) for key in each[0].arguments}
    if cut:  # constants, so that the normalising constant is worked out once
        return pm.Truncated(name, family.dist(**arguments), **cut, **options)
    return family(name, **{key: wrap(value) for key, value in arguments.items()}, **options)


def value_variables(model: Model, graph: pm.Model, free: Any) -> dict:
    """Match a vector of the free parameters' values to a bare model's value variables."""
    blocks: dict[Any, list[int]] = {}
    for i, parameter in enumerate(model._free):
        name = parameter.name if parameter.name in graph.named_vars else parameter.variable
        blocks.setdefault(graph.rvs_to_values[graph[name]], []).append(i)
    return {key: free[i[0] : i[-1] + 1] if key.ndim else free[i[0]] for key, i in blocks.items()}


def loglik(model: Model, graph: pm.Model, values: Floats) -> float:
    """PyMC's own log-likelihood of a bare model."""
    point = value_variables(model, graph, values[model._surface.free])
    with np.errstate(all="ignore"):
        height = graph.observedlogp.eval(
            point, mode=densities.INTERPRETED, on_unused_input="ignore"
        )
    return float(height)
