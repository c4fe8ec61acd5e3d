"""Calling compiled code by name or by address, without compiling it again."""

import hashlib
import threading
from functools import cache
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from bayesplank._jit.compiling import leaf

_I64, _DOUBLE = ir.IntType(64), ir.DoubleType()
_POINTER = types.CPointer(types.float64)
NUMBER, COUNT, NOTHING = types.float64, types.int64, types.none
VECTOR, MATRIX = types.float64[::1], types.float64[:, ::1]
# A likelihood's kernel: (values, data) -> (terms, gradient of their sum).
LIKELIHOOD = types.UniTuple(VECTOR, 2)(VECTOR, VECTOR)
# A system's compiled equations: (job, time, states, constants, out).
EQUATIONS = types.void(COUNT, NUMBER, _POINTER, _POINTER, _POINTER)

# Rows of (key, address, failures) for the functions loaded in this process. Data refer to a
# function by its key, so a stale or foreign number can never be taken for an address.
SLOTS = 4096
_TABLE = globals().get("_TABLE", np.zeros((SLOTS, 3), dtype=np.int64))
_SYMBOL = "bayesplank_systems"
_REGISTERING = threading.Lock()
binding.add_symbol(_SYMBOL, _TABLE.ctypes.data)


def record(*fields: Any) -> Any:
    """The type of a tuple."""
    return types.BaseTuple.from_types(fields)


def key_for(text: str) -> int:
    """A hash that is small enough to travel as a float."""
    return int(hashlib.sha256(text.encode()).hexdigest()[:13], 16) + 1


def register(key: int, address: int) -> None:
    with _REGISTERING:
        free = np.flatnonzero((_TABLE[:, 0] == key) | (_TABLE[:, 0] == 0))
        if len(free) == 0:
            raise RuntimeError(f"{SLOTS} systems are loaded. Use parameters for what varies.")
        _TABLE[free[0], 1] = address
        _TABLE[free[0], 0] = key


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


def address(kernel: Any, form: Any) -> int:
    """Where a kernel is, once compiled with this signature."""
    kernel.compile(form.args)
    built = kernel.overloads[form.args]
    if built.signature != form:
        raise TypeError(f"{kernel.__name__} must have the form {form}, not {built.signature}.")
    return built.library.get_pointer_to_function(built.fndesc.llvm_func_name)


@cache
def link(kernel: Any, form: Any) -> int:
    """Enter a kernel in the table. Its key is the same in every process."""
    key = key_for(f"{kernel.__module__}.{kernel.py_func.__qualname__}")
    register(key, address(kernel, form))
    return key


@leaf
def slot(key: float) -> int:
    """Where a key's row starts in the table, or -1."""
    for place in range(0, 3 * SLOTS, 3):
        found = read_table(place)
        if found == key:
            return place
        if found == 0:
            break
    return -1


@leaf
def find(key: float) -> int:
    """The address for a key."""
    place = slot(key)
    if place < 0:
        raise RuntimeError("A kernel was not linked in this process.")
    return read_table(place + 1)


def caller(form: Any) -> Any:
    """A function for compiled code that takes an `address` and a tuple of the arguments.

    Numba would copy a kernel into each caller and optimise it again. This way one compiled filter
    or solver serves every family and process, and a new one recompiles nothing else.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(form.return_type, form.args)
        function = builder.inttoptr(arguments[0], kind.as_pointer())
        given = cgutils.unpack_tuple(builder, arguments[1])
        return _call_numba(context, builder, function, form, given)

    @intrinsic
    def call_at(context: Any, address: Any, arguments: Any) -> Any:
        return form.return_type(COUNT, record(*form.args)), generate

    return call_at


@intrinsic
def doubles_at(context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], _DOUBLE.as_pointer())

    return _POINTER(types.int64), generate


def by_name(kernel: Any, form: Any) -> Any:
    """Like `caller`, for one kernel, which is compiled now. It takes only the tuple."""
    name = f"bayesplank_{kernel.py_func.__qualname__}"
    binding.add_symbol(name, address(kernel, form))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        kind = context.call_conv.get_function_type(form.return_type, form.args)
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        given = cgutils.unpack_tuple(builder, arguments[0])
        return _call_numba(context, builder, function, form, given)

    @intrinsic
    def stand_in(context: Any, arguments: Any) -> Any:
        return form.return_type(record(*form.args)), generate

    return stand_in
