"""Compiled kernels inside PyTensor graphs."""

import contextlib
import hashlib
import importlib
import inspect
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np

from bayesplank._inference import stack
from bayesplank._kernels import linking
from bayesplank._kernels.compiling import fingerprint
from bayesplank._types import Floats

# isort: split
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import basic as numba_backend


def cache_key(module: str, wrapper: Callable, name: str = "") -> int:
    """Without the source in its key, PyTensor would go on running its copy of an old kernel."""
    text = fingerprint(module) + fingerprint(linking.__name__) + inspect.getsource(wrapper) + name
    return int(hashlib.sha256(text.encode()).hexdigest()[:15], 16)


def refuse_jax(op: type[Op], what: str) -> None:
    """Make JAX samplers fail at once on this Op, naming samplers that work."""

    def refuse(op: Op, **options: Any) -> None:
        raise NotImplementedError(
            f"{what} is compiled with Numba, so JAX samplers cannot run it. "
            "Use pm.sample(nuts_sampler='nutpie') or pm.sample(nuts_sampler='pymc')."
        )

    with contextlib.suppress(Exception):  # JAX is absent or broken, so there is nothing to refuse
        from pytensor.link.jax.dispatch import jax_funcify

        jax_funcify.register(op)(refuse)


class _Loglik(Op, stack.PullbackOp):
    """A kernel, by name so that the Op can go to another process with what it `needs`."""

    __props__ = ("module", "kernel", "needs")

    def __init__(self, module: str, kernel: str, needs: Hashable) -> None:
        self.module, self.kernel, self.needs = module, kernel, needs

    def function(self) -> Any:
        return getattr(importlib.import_module(self.module), self.kernel)

    def make_node(self, *inputs: Any) -> Apply:
        vectors = [pt.as_tensor(vector).astype("float64") for vector in inputs]
        return Apply(self, vectors, [pt.dscalar(), vectors[0].type()])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        terms, gradient = self.function()(*(np.array(vector) for vector in inputs))
        outputs[0][0], outputs[1][0] = np.array(terms.sum()), gradient

    def infer_shape(self, *arguments: Any) -> list[Any]:
        return [(), arguments[-1][0]]  # the input shapes come last on both stacks

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True], [True, True]]

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list:
        by_data = grad_not_implemented(self, 1, inputs[1], "The samples and times are data.")
        if not isinstance(cotangents[1].type, DisconnectedType):
            reason = "This likelihood has no second derivatives."
            return [grad_not_implemented(self, 0, inputs[0], reason), by_data]
        return [cotangents[0] * outputs[1], by_data]


@numba_backend.register_funcify_default_op_cache_key(_Loglik)
def _compile_for_numba(op: _Loglik, **options: Any) -> tuple[Any, int]:
    kernel = linking.by_name(op.function(), 2)

    @numba_backend.numba_njit
    def kernel_loglik(values: Floats, data: Floats) -> tuple:
        # Copies have one type whatever the inputs' layout, so the kernel is compiled only once.
        terms, gradient = kernel((values.copy(), data.copy()))
        return np.asarray(terms.sum()), gradient

    return kernel_loglik, cache_key(op.module, _compile_for_numba, op.kernel)


refuse_jax(_Loglik, "This model's likelihood")


class _Wrapped(Op, stack.PullbackOp):
    """A Python function of a vector, which returns its gradient too."""

    def __init__(self, function: Callable[[Floats], tuple[float, Floats]]) -> None:
        self.function = function

    def make_node(self, vector: Any) -> Apply:
        return Apply(self, [vector], [pt.dscalar(), vector.type()])

    def perform(self, node: Apply, inputs: Sequence[Floats], outputs: list[list[Any]]) -> None:
        outputs[0][0], outputs[1][0] = map(np.asarray, self.function(inputs[0]))

    def pullback(
        self, inputs: Sequence[Any], outputs: Sequence[Any], cotangents: Sequence[Any]
    ) -> list:
        return [cotangents[0] * outputs[1]]


def wrapped(function: Callable[[Floats], tuple[float, Floats]], vector: Any) -> Any:
    return _Wrapped(function)(vector)[0]


def loglik(kernel: Callable, values: Any, data: Any, needs: Hashable = None) -> Any:
    """The sum of ``kernel(values, data) -> (terms, gradient of their sum)``, for two vectors."""
    return _Loglik(kernel.__module__, kernel.__name__, needs)(values, data)[0]


def joined(parts: Sequence[Any]) -> Any:
    return pt.concatenate([pt.as_tensor(part).astype("float64").ravel() for part in parts])


def jointly_observed(
    values: Sequence[Any],
    observed: Floats,
    logp: Callable[[Any, Any], Any],
    draw: Callable[[Floats, np.random.Generator], Floats],
) -> None:
    """Add "observed", over "row", to the current model as one observation.

    `logp(value, vector)` and `draw(vector, rng)` take the `values` joined in a vector.
    """

    def random(vector: Floats, rows: Floats, rng: np.random.Generator, size: Any) -> Floats:
        shape = (*(vector.shape[:-1] if size is None else size), vector.shape[-1])
        return np.apply_along_axis(draw, -1, np.array(np.broadcast_to(vector, shape)), rng)

    pm.CustomDist(
        "observed",
        joined(values),
        np.zeros(len(observed)),
        logp=lambda value, vector, rows: logp(value, vector),
        random=random,
        signature="(p),(n)->(n)",
        observed=observed,
        dims="row",
        class_name="Samples",
    )
