"""Calling compiled code by name or by address, without compiling it again."""

from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_I64, _DOUBLE = ir.IntType(64), ir.DoubleType()
_POINTER = types.CPointer(types.float64)
_VECTOR = types.float64[::1]
_LIKELIHOOD = types.UniTuple(_VECTOR, 2)(_VECTOR, _VECTOR)
# A system's compiled equations: (job, time, states, constants, out).
EQUATIONS = types.void(types.int64, types.float64, _POINTER, _POINTER, _POINTER)

# Rows of (key, address, failed solves) for the systems loaded in this process. Data refer to a
# system by its key, so a stale or foreign number can never be taken for an address.
SLOTS = 4096
_TABLE = globals().get("_TABLE", np.zeros((SLOTS, 3), dtype=np.int64))
_SYMBOL = "bayesplank_systems"
binding.add_symbol(_SYMBOL, _TABLE.ctypes.data)


def register(key: int, address: int) -> None:
    slot = np.flatnonzero((_TABLE[:, 0] == key) | (_TABLE[:, 0] == 0))
    if len(slot) == 0:
        raise RuntimeError(f"{SLOTS} systems are loaded already. Use parameters for what varies.")
    _TABLE[slot[0], 1] = address
    _TABLE[slot[0], 0] = key


def failures(key: int) -> int:
    return int(_TABLE[_TABLE[:, 0] == key, 2].sum())


def _cell(builder: Any, index: Any) -> Any:
    table = builder.module.globals.get(_SYMBOL) or ir.GlobalVariable(builder.module, _I64, _SYMBOL)
    return builder.gep(table, [index])


@intrinsic
def read_table(context: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_cell(builder, arguments[0]))

    return types.int64(types.int64), generate


@intrinsic
def increment_table(context: Any, index: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.atomic_rmw("add", _cell(builder, arguments[0]), _I64(1), "monotonic")

    return types.int64(types.int64), generate


@intrinsic
def call(context: Any, address: Any, job: Any, t: Any, y: Any, constants: Any, out: Any) -> Any:
    """Call the EQUATIONS at an address, on contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        arrays = zip(signature.args[3:], arguments[3:], strict=True)
        data = [context.make_array(kind)(context, builder, array).data for kind, array in arrays]
        form = ir.FunctionType(ir.VoidType(), [_I64, _DOUBLE, *(each.type for each in data)])
        builder.call(builder.inttoptr(arguments[0], form.as_pointer()), [*arguments[1:3], *data])
        return context.get_dummy_value()

    return types.void(types.int64, types.int64, types.float64, y, constants, out), generate


def _call_numba(context: Any, builder: Any, function: Any, form: Any, arguments: Any) -> Any:
    convention = context.call_conv
    status, result = convention.call_function(
        builder, function, form.return_type, form.args, arguments
    )
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return result


def _built(kernel: Any, vectors: int) -> tuple[int, Any]:
    """The address and signature of a kernel compiled for so many vectors."""
    kinds = (_VECTOR,) * vectors
    kernel.compile(kinds)
    built = kernel.overloads[kinds]
    return built.library.get_pointer_to_function(built.fndesc.llvm_func_name), built.signature


def address(kernel: Any) -> int:
    """Where `call_kernel` finds ``kernel(values, data) -> (terms, gradient)``."""
    place, signature = _built(kernel, 2)
    if signature != _LIKELIHOOD:
        raise TypeError(f"A likelihood must return two contiguous vectors, not {signature}.")
    return place


@intrinsic
def call_kernel(context: Any, address: Any, values: Any, data: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        form = context.call_conv.get_function_type(_LIKELIHOOD.return_type, _LIKELIHOOD.args)
        function = builder.inttoptr(arguments[0], form.as_pointer())
        return _call_numba(context, builder, function, _LIKELIHOOD, arguments[1:])

    return _LIKELIHOOD.return_type(types.int64, _VECTOR, _VECTOR), generate


@intrinsic
def doubles_at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], _DOUBLE.as_pointer())

    return _POINTER(types.int64), generate


def by_name(kernel: Any, vectors: int) -> Any:
    """A stand-in that takes a tuple of so many vectors, for use inside other compiled code.

    Numba would copy the kernel into each caller and optimise it again, and PyMC's graphs are
    several callers deep. This makes an ordinary call to the copy that is compiled already.
    """
    (place, form), name = _built(kernel, vectors), f"bayesplank_{kernel.py_func.__qualname__}"
    binding.add_symbol(name, place)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(form.return_type, form.args)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        given = cgutils.unpack_tuple(builder, arguments[0])
        return _call_numba(context, builder, function, form, given)

    @intrinsic
    def stand_in(context: Any, arguments: Any) -> Any:
        return form.return_type(types.UniTuple(_VECTOR, vectors)), generate

    return stand_in
