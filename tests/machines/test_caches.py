"""A cache that is damaged, full, shared or closed to us costs a recompilation and nothing else."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

from bayesplank._jit.caching import CodeCache
from bayesplank._jit.compiling import compiled
from tests.support import ROOT

# Prints an answer from a kernel, one from generated code, and whether anything was compiled.
CODE = """
from numba.core import event
import bayesplank as bp
from bayesplank._equations import program
with event.install_recorder("numba:run_pass") as recorder:
    program.load(bp.systems.EXPONENTIAL._equations)
    print(round(float(bp.diversity.shannon([1, 1], base=2)), 9))
print(bool(recorder.buffer))
"""


def compiles(folder, first=""):
    folders = {"NUMBA_CACHE_DIR": str(folder), "BAYESPLANK_CACHE": str(folder)}
    command = [sys.executable, "-c", first + CODE]
    done = subprocess.run(
        command, env=os.environ | folders, cwd=ROOT, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr) == (0, "")
    answer, compiled = done.stdout.split()
    assert answer == "1.0"
    return compiled == "True"


def test_damaged_files_are_replaced(tmp_path):
    assert compiles(tmp_path)
    files = [file for file in tmp_path.rglob("*") if file.is_file()]
    assert len(files) >= 3
    for i, file in enumerate(files):
        content = file.read_bytes()
        middle = len(content) // 2
        file.write_bytes(
            [content[:middle], b"", content[:middle] + b"\0" + content[middle + 1 :]][i % 3]
        )
    assert compiles(tmp_path)
    assert not compiles(tmp_path)


@pytest.mark.skipif(os.name == "nt", reason="Windows has no limit on a file's size")
def test_a_full_disk_leaves_no_partial_file(tmp_path):
    assert compiles(
        tmp_path, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (99, 99))"
    )
    assert not [file for file in tmp_path.rglob("*") if file.is_file()]


def test_a_folder_that_cannot_be_made_and_a_numba_whose_insides_have_changed(tmp_path):
    (tmp_path / "file").touch()
    changed = "import numba.core.compiler as c; del c.CompileResult._rebuild"
    assert compiles(tmp_path / "file" / "cache", changed)


def test_each_kind_of_processor_has_files_of_its_own(tmp_path):
    class Processor(str):
        def magic_tuple(self):
            return ("x86_64", str(self))

    store = CodeCache("kernel", [tmp_path])
    assert store._file((), Processor("znver3")) != store._file((), Processor("haswell"))


def ordered(values):
    return np.sort(values) + np.sort(0 * values)  # twice, so that it is not inlined


def test_other_compiled_code_cannot_find_a_kernels_private_copies_by_name():
    kernel = compiled(ordered, cached=False)
    assert kernel(np.array([2.0, 1.0])).tolist() == [1, 2]
    copies = re.findall(
        r'define internal [^@]*@"?(_ZN[^("]*)', kernel.inspect_llvm(kernel.signatures[0])
    )
    assert copies
    assert all(".private" in name for name in copies)
