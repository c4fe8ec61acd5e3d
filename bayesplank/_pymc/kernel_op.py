"""Compiled kernels inside PyTensor graphs."""

import contextlib
import hashlib
import importlib
import inspect
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayesplank._jit import linking
from bayesplank._jit.compiling import fingerprint
from bayesplank._pymc import stack
from bayesplank._types import Floats

# isort: split
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import basic as numba_backend


@dataclass(frozen=True)
class Linked:
    """What a kernel calls by key. Each is linked again when unpickled, as in a spawned chain."""

    parts: tuple[Any, ...]

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for part in self.parts:
            part.link()


class _Kernel(Op, stack.PullbackOp):
    """A kernel, by name so that the Op can go to another process."""

    __props__ = ("module", "kernel", "linked", "summed")

    def __init__(self, module: str, kernel: str, linked: Hashable, summed: bool) -> None:
        self.module, self.kernel, self.linked, self.summed = module, kernel, linked, summed

    def function(self) -> Any:
        return getattr(importlib.import_module(self.module), self.kernel)

    def make_node(self, *inputs: Any) -> Apply:
        vectors = [pt.as_tensor(vector).astype("float64") for vector in inputs]
        return Apply(self, vectors, [pt.dvector(), pt.dvector()])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        results, outputs[1][0] = self.function()(*(np.array(vector) for vector in inputs))
        outputs[0][0] = results.sum(keepdims=True) if self.summed else results

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [False, False]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list:
        if isinstance(cotangents[1].type, DisconnectedType):
            derivatives = outputs[1].reshape((-1, outputs[0].shape[0]))
            gradient = (derivatives * cotangents[0]).ravel()
        else:
            reason = "This likelihood has no second derivatives."
            gradient = grad_not_implemented(self, 0, inputs[0], reason)
        return [gradient, DisconnectedType()()]


@numba_backend.register_funcify_default_op_cache_key(_Kernel)
def _compile_for_numba(op: _Kernel, **options: Any) -> tuple[Any, int]:
    kernel, summed = linking.by_name(op.function(), linking.LIKELIHOOD), op.summed

    @numba_backend.numba_njit
    def call_kernel(values: Floats, data: Floats) -> tuple:
        # Copies have one type whatever the inputs' layout, so the kernel is compiled only once.
        results, derivatives = kernel((values.copy(), data.copy()))
        return np.full(1, results.sum()) if summed else results, derivatives

    # Without the source in its key, PyTensor would go on running its copy of an old kernel.
    sources = (
        fingerprint(op.module),
        fingerprint(linking.__name__),
        inspect.getsource(_compile_for_numba),
    )
    digest = hashlib.sha256("".join([*sources, op.kernel, str(summed)]).encode())
    return call_kernel, int(digest.hexdigest()[:15], 16)


def _refuse_jax(op: _Kernel, **options: Any) -> None:
    raise NotImplementedError(
        "This model's likelihood is compiled with Numba, so JAX samplers cannot run it. "
        "Use pm.sample(nuts_sampler='nutpie') or pm.sample(nuts_sampler='pymc')."
    )


with contextlib.suppress(Exception):  # JAX is absent or broken, so there is nothing to refuse
    from pytensor.link.jax.dispatch import jax_funcify

    jax_funcify.register(_Kernel)(_refuse_jax)


def joined(parts: Sequence[Any]) -> Any:
    return pt.concatenate([pt.as_tensor(part).astype("float64").ravel() for part in parts])


def apply(kernel: Callable, values: Any, data: Sequence[Any], *linked: Any) -> Any:
    """The results of ``kernel(values, data) -> (results, derivatives)``, as a vector.

    Flattened, `values` is a matrix with a column for each result, and `derivatives` has the same
    shape: those of each result by its own column. The parts of `data` are put end to end.
    """
    operation = _Kernel(kernel.__module__, kernel.__name__, Linked(linked), False)
    return operation(values.ravel(), joined(data))[0]


def summed(kernel: Callable, values: Any, data: Sequence[Any], *linked: Any) -> Any:
    """The sum of the terms of ``kernel(values, data) -> (terms, gradient of their sum)``."""
    operation = _Kernel(kernel.__module__, kernel.__name__, Linked(linked), True)
    return operation(values, joined(data))[0][0]


def elementwise(
    kernel: Callable, values: Sequence[Any], head: Any, data: Sequence[Any], *linked: Any
) -> Any:
    """The same for `values` and `data` that broadcast together. The data begin with `head`."""
    arrays = pt.broadcast_arrays(*values, *data)
    results = apply(kernel, joined(arrays[: len(values)]), [head, *arrays[len(values) :]], *linked)
    return results.reshape(arrays[0].shape, ndim=arrays[0].ndim)


def is_kernel(operation: Any) -> bool:
    return isinstance(operation, _Kernel)
