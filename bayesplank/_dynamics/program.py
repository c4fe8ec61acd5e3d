"""A system's compiled equations, kept on disk and loaded into this process."""

import hashlib
import importlib.util
import os
import secrets
import sys
import tempfile
import threading
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numba
import numpy as np
import platformdirs

from bayesplank._dynamics.equations import Equations
from bayesplank._kernels import linking
from bayesplank._types import Floats

_loaded: dict[int, "Program"] = {}
_lock = threading.Lock()


@dataclass(frozen=True)
class Program:
    """`header` describes the system to the kernels; see `_kernels/ode_layout.py`."""

    key: int
    header: Floats
    function: Any


@cache
def _version() -> str:
    """All the source on which the generated code depends."""
    here = Path(__file__).parent
    files = [here / f"{name}.py" for name in ("generate", "equations", "expressions", "program")]
    files.append(here.parent / "_kernels" / "ode_layout.py")
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()


@cache
def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="bayesplank-")


def _folder() -> Path:
    """The user's cache, or a temporary folder if that cannot be written."""
    folder = Path(os.environ.get("BAYESPLANK_CACHE") or platformdirs.user_cache_dir("bayesplank"))
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return Path(_scratch().name)
    return folder


def _sealed(text: str) -> str:
    return f"# {hashlib.sha256(text.encode()).hexdigest()}\n{text}"


def _module(equations: Equations, name: str) -> Any:
    path = _folder() / f"{name}.py"
    text = path.read_text("utf-8", errors="replace") if path.exists() else ""
    if text != _sealed(text.partition("\n")[2]):  # absent or damaged
        from bayesplank._dynamics import generate

        partial = path.with_suffix(f".{secrets.token_hex(4)}")
        partial.write_text(_sealed(generate.source(equations)), "utf-8")
        os.replace(partial, path)
    spec: Any = importlib.util.spec_from_file_location(name, path)
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@dataclass(frozen=True)
class Loader:
    """Loads the equations in whichever process it is unpickled, as in a spawned chain."""

    equations: Equations

    def __setstate__(self, state: dict[str, Equations]) -> None:
        vars(self).update(state)
        load(self.equations)


def load(equations: Equations) -> Program:
    digest = hashlib.sha256((_version() + equations.text).encode()).hexdigest()
    key = int(digest[:13], 16) + 1  # small enough to travel as a float
    with _lock:
        if key not in _loaded:
            module = _module(equations, f"bayesplank_system_{digest[:24]}")
            options = {"cache": True, "error_model": "numpy", "fastmath": {"contract"}}
            function = numba.cfunc(linking.EQUATIONS, **options)(module.equations)
            linking.register(key, function.address)
            sizes = map(
                len, (equations.states, equations.parameters, equations.forcings, equations.outputs)
            )
            _loaded[key] = Program(key, np.array([key, *sizes, *module.KINDS], float), function)
    return _loaded[key]
