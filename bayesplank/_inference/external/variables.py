"""A PyMC variable as a block of parameters, each with a name, a range and a prior in words."""

import inspect
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesplank._inference.mcmc.densities import INTERPRETED
from bayesplank._inference.mcmc.pymc_graph import Scaled
from bayesplank._predictors.parameters import Parameter
from bayesplank._predictors.priors import Described
from bayesplank._predictors.ranges import Range
from bayesplank._pymc import groups
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import LogExpM1, _default_transform
from pymc.logprob import transforms
from pymc.printing import str_for_dist

# These only keep each element within bounds.
_BOUNDING = (
    transforms.LogTransform,
    transforms.LogOddsTransform,
    transforms.IntervalTransform,
    LogExpM1,
    Scaled,
)


@dataclass(frozen=True, eq=False)
class Block:
    """A `natural` block holds the variable itself. Any other holds PyMC's transform of it.

    `transform` is None if PyMC uses none. `start` is where PyMC would start.
    """

    variable: Any
    name: str
    transform: Any
    natural: bool
    start: Floats
    lower: Floats
    upper: Floats

    @classmethod
    def of(cls, graph: Any, variable: Any, initial: Floats, parameter: bool) -> "Block":
        """`initial` is in PyMC's own coordinates. Only a `parameter` is given a range."""
        transform, initial = graph.rvs_to_transforms[variable], np.asarray(initial, float)
        bounding = transform or _default_transform(variable.owner.op, variable)
        natural = transform is None or (parameter and isinstance(transform, _BOUNDING))
        name = variable.name if natural else graph.rvs_to_values[variable].name
        ends = np.multiply.outer([-np.inf, np.inf], np.ones(initial.shape))

        def backward(values: Floats) -> Floats:
            found = bounding.backward(pt.as_tensor(values), *variable.owner.inputs)
            return found.eval(mode=INTERPRETED)

        if natural and parameter and isinstance(bounding, _BOUNDING):
            ends = np.sort([backward(each * np.inf) for each in np.sign(ends)], axis=0)
            initial = backward(initial) if transform else initial
        return cls(variable, name, transform, natural, initial, *ends)

    def for_pymc(self, values: Any) -> Any:
        """What PyMC's log-density takes."""
        if not self.natural or self.transform is None:
            return values
        return self.transform.forward(values, *self.variable.owner.inputs)

    def untransformed(self, values: Any) -> Any:
        if self.natural:
            return values
        return self.transform.backward(values, *self.variable.owner.inputs)

    def parameters(self, graph: Any) -> list[Parameter]:
        """With ranges whose scale is still to be found."""
        meaning = "" if self.natural else f"a coordinate of {self.variable.name}"
        return [
            Parameter(self.name, Range(low, high), prior, meaning, coord and "element", coord)
            for coord, low, high, prior in zip(
                labels(graph, self.name, self.start.shape),
                self.lower.ravel().tolist(),
                self.upper.ravel().tolist(),
                self._priors(),
                strict=True,
            )
        ]

    def _priors(self) -> list[Described]:
        """With each element's own numbers, under the names in the distribution's density."""
        whole = distribution(self.variable).split("~", 1)[-1].strip()
        if not self.natural:
            return [Described(f"that which {whole} gives")] * self.start.size
        node, family = self.variable.owner, whole.split("(")[0]
        try:
            keys = list(inspect.signature(getattr(pm, family).logp).parameters)[1:]
            numbers = [
                np.broadcast_to(each.eval(mode=INTERPRETED), self.start.shape).ravel()
                for each in node.op.dist_params(node)
            ]
            pairs = list(zip(keys, numbers, strict=True))
        except (AttributeError, TypeError, ValueError):
            return [Described(whole)] * self.start.size
        return [
            Described(f"{family}({', '.join(f'{key}={each[i]:.4g}' for key, each in pairs)})")
            for i in range(self.start.size)
        ]


def distribution(variable: Any) -> str:
    return str_for_dist(variable, formatting="plain", include_params=True)


def labels(graph: Any, name: str, shape: tuple[int, ...]) -> list[str | None]:
    """What goes between the brackets of each element's name, as in ArviZ's summary."""
    if not shape:
        return [None]
    axes: list[Any] = list(groups.dimensions(graph, name, shape).values())
    found = [", ".join(map(str, each)) for each in itertools.product(*axes)]
    if len(set(found) - {""}) < math.prod(shape):
        found = [", ".join(map(str, each)) for each in np.ndindex(shape)]
    return [*found]
