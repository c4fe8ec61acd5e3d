"""Machine code kept on disk, in place of Numba's own cache.

Numba's trusts its files and shares an unlocked index among processors, so a damaged file ends every
later process, and one processor can be handed another's code. Here each file has a checksum, and
its name is a hash of all that the code depends on. Whatever goes wrong costs a recompilation.
"""

import contextlib
import hashlib
import pickle
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from bayesplank import _folders as folders

_VERSIONS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


def kernel_folders() -> list[Path]:
    if chosen := numba.config.CACHE_DIR:  # from NUMBA_CACHE_DIR
        return [Path(chosen) / "bayesplank"]
    return [Path(__file__).parent / "__pycache__", folders.user_cache()]


class CodeCache:
    """Stands in for a Numba function's ``_cache``. `name` must change whenever the source does."""

    def __init__(self, name: str, places: Sequence[Path]) -> None:
        self._name, self._places = name, places
        self.cache_path = str(places[0])

    def _file(self, signature: Any, codegen: Any) -> str:
        processor = codegen.magic_tuple()
        key = repr((signature, processor, _VERSIONS))
        return f"{self._name}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.nbc"

    def load_overload(self, signature: Any, context: Any) -> Any:
        """The compiled result, or None if it must be compiled."""
        with contextlib.suppress(Exception):  # a later Numba may lack these private methods
            from numba.core.compiler import CompileResult

            context.refresh()
            file = self._file(signature, context.codegen())
            if content := folders.read_cached(self._places, file):
                return CompileResult._rebuild(context, *pickle.loads(content))
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        with contextlib.suppress(Exception):
            from numba.core.serialize import dumps

            if not result.library.has_dynamic_globals:  # addresses that only this process has
                file = self._file(signature, result.codegen)
                folders.write_cached(self._places, file, dumps(result._reduce()))
