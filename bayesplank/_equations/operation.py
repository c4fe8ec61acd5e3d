"""The compiled solver as a differentiable operation in a PyTensor graph."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayesplank._equations.dynamics import Dynamics
from bayesplank._equations.solver import many
from bayesplank._equations.solving import Solver
from bayesplank._errors import DataError
from bayesplank._pymc import kernel_op
from bayesplank._types import Floats

# isort: split
import pytensor.tensor as pt
from pytensor.graph import Variable


def outputs(solver: Solver, values: Any, runs: Any, stops: Any) -> Any:
    """As (stop, output). The arguments are as `solver/many.py` describes them."""
    (key, header), count = solver.link(), pt.as_tensor(runs).shape[0]
    parts = [key, solver.tolerance, solver.budget, len(header)], count, header, runs, stops
    solved = kernel_op.apply(many.solutions, values, parts, solver)
    return solved.reshape((-1, len(solver.equations.outputs)))


def tensors(dynamics: Dynamics, what: str, given: Any, names: Sequence[str]) -> list[Any]:
    """A tensor for each name. Plain numbers are checked now, and variables when they are solved."""
    found = []
    for name, value in zip(names, dynamics.entries(what, given, names), strict=True):
        if not isinstance(value, Variable):
            if isinstance(value, list | tuple) and any(isinstance(v, Variable) for v in value):
                value = pt.stack(value)
            else:
                numbers = [dynamics.checked(name, each) for each in np.ravel(value).tolist()]
                value = np.reshape(numbers, np.shape(value))
        found.append(pt.as_tensor(value))
    return found


def solve(solver: Solver, inputs: Sequence[Any], stops: Floats, wanted: Any) -> Mapping[str, Any]:
    """Each output at the `wanted` stops, after the dimensions to which the inputs broadcast.

    `stops` has a row for each, and perhaps a population before that.
    """
    equations, length = solver.equations, stops.shape[-2]
    names = [*equations.parameters, *equations.states]
    bounds = np.array([equations.bounds[name] for name in names])
    tables = np.arange(len(stops)) if stops.ndim == 3 else np.array(0)
    _require_broadcasting(dict(zip(names, inputs, strict=True)) | {"forcing": pt.as_tensor(tables)})
    *arrays, table = pt.broadcast_arrays(*inputs, tables)
    values = pt.stack([each.ravel() for each in arrays]).astype("float64")
    # The generated code may rely on the bounds, so a population outside them is not solved.
    values += pt.switch((values >= bounds[:, :1]) & (values <= bounds[:, 1:]), 0.0, np.nan)
    least = np.where((bounds[:, 0] < 0) & (bounds[:, 1] > 0), 1e-6, 1e-300)
    sizes = least * [not isinstance(each, pt.TensorConstant) for each in inputs]
    runs = pt.zeros((table.size, 1)) + np.r_[length, sizes]
    repeated = pt.broadcast_to(
        values[:, :, None], (len(names), table.size, length * len(equations.outputs))
    )
    by_run = pt.as_tensor(stops.reshape(-1, *stops.shape[-2:]))[table.ravel()]
    solved = outputs(solver, repeated, runs, by_run).reshape((*table.shape, length, -1))
    return {name: solved[..., i][..., wanted] for i, name in enumerate(equations.outputs)}


def _require_broadcasting(inputs: Mapping[str, Any]) -> None:
    shapes = {name: each.type.shape for name, each in inputs.items() if each.ndim}
    try:
        np.broadcast_shapes(*([size or 1 for size in shape] for shape in shapes.values()))
    except ValueError:
        listed = ", ".join(f"{name} {shape}" for name, shape in shapes.items())
        raise DataError(
            f"These shapes do not go together: {listed}. Give one value, or one for each "
            "population."
        ) from None
