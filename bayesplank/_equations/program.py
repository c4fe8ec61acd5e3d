"""A system's compiled equations, kept on disk and loaded into this process."""

import hashlib
import sys
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import ModuleType
from typing import Any

import numpy as np

from bayesplank import _folders as folders
from bayesplank._equations.noise import Noise
from bayesplank._equations.parsed import Equations
from bayesplank._jit import linking
from bayesplank._jit.caching import CodeCache
from bayesplank._jit.compiling import c_function
from bayesplank._types import Floats

_loaded: dict[int, "Program"] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Program:
    """`header` describes the system to the kernels; see `_equations/solver/layout.py`."""

    key: int
    header: Floats
    function: Any


@cache
def _version() -> str:
    """All the source on which the generated code depends."""
    here = Path(__file__).parent
    names: tuple[str, ...] = (
        "generate",
        "symbolic",
        "moments",
        "noise",
        "parsed",
        "expressions",
        "program",
    )
    names += ("solver/layout",)
    files = [here / f"{name}.py" for name in names]
    files += [here.parent / "_jit" / f"{name}.py" for name in ("special", "compiling")]
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


def _module(equations: Equations, noise: Noise | None, name: str) -> ModuleType:
    """The generated code. Keeping its source spares a later process the import of SymPy."""
    places, file = [folders.user_cache()], f"{name}.py"
    if (source := folders.read_cached(places, file)) is None:
        from bayesplank._equations import generate, moments

        system = moments.of(equations, noise) if noise else generate.Symbolic.of(equations)
        source = generate.source(system).encode()
        folders.write_cached(places, file, source)
    module = sys.modules[name] = ModuleType(name)
    exec(compile(source, f"<{name}>", "exec"), vars(module))  # it holds none of the user's text
    return module


def load(equations: Equations, noise: Noise | None = None) -> Program:
    """With `noise`, the program is that of the system's moments."""
    digest = hashlib.sha256(f"{_version()}{equations.text}{noise}".encode()).hexdigest()
    key = linking.key_for(digest)
    with _lock:
        if key not in _loaded:
            name = f"bayesplank_system_{digest[:24]}"
            module, store = _module(equations, noise, name), CodeCache(name, [folders.user_cache()])
            function = c_function(module.equations, linking.EQUATIONS, store, fastmath={"contract"})
            linking.register(key, function.address)
            _loaded[key] = Program(key, np.array([key, *module.STRUCTURE], float), function)
    return _loaded[key]
