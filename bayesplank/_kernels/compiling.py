"""How kernels are compiled and cached.

Kernels never raise, since an exception ends the fit: invalid input gives -inf.
"""

import hashlib
import inspect
import sys
from collections.abc import Callable
from functools import cache
from types import ModuleType
from typing import Any, TypeVar

from numba import cfunc, njit
from numba.core.compiler import Compiler
from numba.core.types import unliteral

Function = TypeVar("Function", bound=Callable[..., Any])


class _SelfContained(Compiler):
    """Makes a kernel use its own copies of the functions that it calls.

    Otherwise all kernels use whichever copy was loaded first. Copies can round differently, so a
    seed's draws would depend on what else had run, and on whether the cache was full.
    """

    def compile_extra(self, function: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(function.__qualname__)
        library.enable_object_caching()
        self.state.library, optimise = library, library._optimize_final_module

        def optimise_privately() -> None:
            for each in library._final_module.functions:
                if each.linkage.name == "linkonce_odr" and each.name.startswith("_ZN"):
                    each.linkage = "internal"
            optimise()

        library._optimize_final_module = optimise_privately
        return super().compile_extra(function)


_C_OPTIONS = {"error_model": "numpy", "pipeline_class": _SelfContained}
_OPTIONS = _C_OPTIONS | {"nogil": True, "fastmath": {"contract"}}


@cache
def fingerprint(module: str) -> str:
    """A hash of a module's source and that of every kernel module that it uses."""
    used = {
        value.__name__ if isinstance(value, ModuleType) else getattr(value, "__module__", None)
        for value in vars(sys.modules[module]).values()
    }
    others = sorted(
        str(name) for name in used - {module} if str(name).startswith(f"{__package__}.")
    )
    text = inspect.getsource(sys.modules[module]) + "".join(map(fingerprint, others))
    return hashlib.sha256(text.encode()).hexdigest()[:15]


def compiled(function: Function, **options: Any) -> Function:
    """Compile on first use, and keep the result on disk.

    Numba's cache notices only changes to a function's own file. The name under which it is filed
    therefore carries the fingerprint of all that it may call.
    """
    function.__qualname__ += f"_{fingerprint(function.__module__)}"
    try:
        kernel = njit(**{"cache": True} | _OPTIONS | options)(function)
    except RuntimeError:  # neither the installation nor the user's cache can be written to
        kernel = njit(**_OPTIONS | options | {"cache": False})(function)
    # Numba would compile a copy for each constant that is passed, which doubles the first wait.
    if typed := getattr(kernel, "get_call_template", None):
        kernel.get_call_template = lambda given, named: typed(tuple(map(unliteral, given)), named)
    return kernel


def callback(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, as a C function, and keep it like a kernel."""
    function.__qualname__ += f"_{fingerprint(function.__module__)}"
    try:
        return cfunc(signature, cache=True, **_C_OPTIONS)(function)
    except RuntimeError:
        return cfunc(signature, **_C_OPTIONS)(function)


def leaf(function: Function) -> Function:
    """For a hot kernel that makes no arrays. Counting references would double its cost."""
    return compiled(function, _nrt=False, no_cfunc_wrapper=True)


def merged(function: Function) -> Function:
    """For a leaf so small or so hot that its callers should hold a copy of its machine code."""
    return compiled(function, _nrt=False, no_cfunc_wrapper=True, forceinline=True)


def inner(function: Function, **options: Any) -> Function:
    """For a leaf that only kernels call, never Python. Its wrappers would be most of its code."""
    bare = {"_nrt": False, "cache": False, "no_cfunc_wrapper": True, "no_cpython_wrapper": True}
    return compiled(function, **bare | options)


def summing(function: Function) -> Function:
    """An `inner` kernel whose sums may be taken in any order, which lets them be vectorised."""
    return inner(function, fastmath={"contract", "reassoc"})


def allocating(function: Function) -> Function:
    """An `inner` kernel that makes arrays or lists, although a leaf may call it."""
    return inner(function, _nrt=True)


def inlined(function: Function) -> Function:
    """For a kernel that takes other kernels as arguments, which would defeat the cache."""
    return njit(inline="always", **_OPTIONS)(function)
