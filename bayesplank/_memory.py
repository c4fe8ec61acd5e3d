"""How much memory this process and its workers may use."""

import contextlib
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil


def _container_limits(root: Path) -> Iterator[int]:
    """Those of this process's control groups and their parents, in either of Linux's layouts."""
    try:
        lines = (root / "proc/self/cgroup").read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        own = PurePosixPath(group.lstrip("/"))
        for folder in (own, *own.parents):
            with contextlib.suppress(OSError, ValueError):  # there is none, or it reads "max"
                yield int((root / "sys/fs/cgroup" / controllers / folder / file).read_text())


def _slurm_limits() -> Iterator[int]:
    def number(name: str) -> int:
        text = os.environ.get(name, "")
        return int(text) if text.isdecimal() else 0

    yield 2**20 * number("SLURM_MEM_PER_NODE")
    yield 2**20 * number("SLURM_MEM_PER_CPU") * number("SLURM_CPUS_ON_NODE")


def limit(root: Path = Path("/")) -> int:
    """In bytes: the least of the machine's memory, a container's, and a SLURM job's."""
    limits = [psutil.virtual_memory().total, *_container_limits(root), *_slurm_limits()]
    return min(each for each in limits if each > 0)
