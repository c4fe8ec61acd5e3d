"""A PyMC model's small Deterministics, as quantities that can be profiled."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from bayesplank._inference.external import roles
from bayesplank._inference.external.compiled import Density, frozen
from bayesplank._inference.external.variables import Block, labels
from bayesplank._predictors.parameters import Derived, Parameters
from bayesplank._types import Floats

# isort: split
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import vectorize_graph
from pytensor.graph.traversal import ancestors

_MOST_ELEMENTS, _TRIALS = 12, 20
_STRETCH = 1e14  # from the size of a complex step to that of a central difference


def quantities(density: Density, parameters: Parameters) -> tuple[Derived, ...]:
    """The variables that are kept transformed, and the Deterministics of the parameters alone.

    An element that is constant is left out, and so is a Deterministic's that repeats a parameter.
    """
    graph, blocks = density.graph, density.blocks[: len(density.roles.parameters)]
    found, guess, scattered = [], parameters.vector(), _scattered(parameters)
    for variable in (*(b.variable for b in blocks if not b.natural), *graph.deterministics):
        behind = roles.free_in(graph, variable)
        inputs = [block for block in blocks if block.variable in behind]
        observed = set(ancestors([variable], graph.free_RVs)) & set(graph.observed_RVs)
        if not inputs or len(inputs) < len(behind) or observed:
            continue
        names = [parameters[i].name for i in parameters.positions(b.name for b in inputs)]
        symbols, value = _expression(variable, inputs)
        point = {s: guess[density.places[b]].reshape(b.start.shape) for b, s in symbols.items()}
        shape = value.eval(point, on_unused_input="ignore").shape
        if not 0 < np.prod(shape) <= _MOST_ELEMENTS or not value.dtype.startswith("float"):
            continue
        function, points = _for_rows(symbols, value), scattered[:, parameters.positions(names)]
        for i, (coord, each) in enumerate(
            zip(labels(graph, variable.name, shape), function(points).T, strict=True)
        ):
            repeats = variable in graph.deterministics and _same(points.T, each).all(axis=1).any()
            if not repeats and not _same(each, each[0]).all():
                formula = _formula(function, i)
                options: Any = {"signed": True, "own": True, "coord": coord}
                found.append(Derived(variable.name, tuple(names), formula, **options))
    return tuple(found)


def _scattered(parameters: Parameters) -> Floats:
    """Points around the guess, a row for each, on which to try a quantity."""
    moves = np.random.default_rng(0).normal(size=(len(parameters), _TRIALS))
    moves *= np.linspace(0, 2, _TRIALS)
    return np.transpose(
        [
            [p.range.natural(p.range.coordinate(value) + move) for move in row]
            for p, value, row in zip(parameters, parameters.vector(), moves, strict=True)
        ]
    )


def _same(first: Any, second: Any) -> Any:
    """To within rounding."""
    return np.isclose(first, second, rtol=1e-12, atol=0)


def _expression(variable: Any, inputs: Sequence[Block]) -> tuple[dict[Block, Any], Any]:
    symbols = {block: pt.tensor(shape=block.start.shape) for block in inputs}
    natural = {block.variable: block.untransformed(each) for block, each in symbols.items()}
    return symbols, frozen([variable], natural)[0]


def _for_rows(symbols: dict[Block, Any], value: Any) -> Callable[[Floats], Floats]:
    """From a row of inputs to a row of elements, for many rows at once."""
    batched = {each: pt.tensor(shape=(None, *each.type.shape)) for each in symbols.values()}
    function = pytensor.function(
        list(batched.values()), vectorize_graph(value, batched), on_unused_input="ignore"
    )
    ends = np.cumsum([block.start.size for block in symbols])

    def for_rows(rows: Floats) -> Floats:
        parts = zip(np.hsplit(rows, ends[:-1]), symbols, strict=True)
        with np.errstate(all="ignore"):
            found = function(*(part.reshape(-1, *block.start.shape) for part, block in parts))
        return found.reshape(len(rows), -1)

    return for_rows


def _formula(function: Callable[[Floats], Floats], element: int) -> Callable[..., Any]:
    """PyTensor takes no complex step, so a central difference stands in for one."""

    def formula(*inputs: Any) -> Any:
        stacked = np.stack(np.broadcast_arrays(*inputs), axis=-1)
        rows = stacked.reshape(-1, len(inputs))
        if np.iscomplexobj(rows):
            moved = np.concatenate([rows.real + k * _STRETCH * rows.imag for k in (0, 1, -1)])
            here, ahead, behind = function(moved)[:, element].reshape(3, -1)
            found = here + 1j * (ahead - behind) / (2 * _STRETCH)
        else:
            found = function(rows.astype(float))[:, element]
        return found.reshape(stacked.shape[:-1])[()]

    return formula
