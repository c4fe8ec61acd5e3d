"""Long jobs on local processes or on an executor, where one failure stops nothing else."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from typing import Any

from bayesplank._errors import DataError, warn
from bayesplank._parallel import as_executor

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"), "1"
)
_BYTES_EACH = 1.5e9  # a worker with PyMC loaded, and a fit in hand
_IDLE = 300  # seconds for which workers wait, with their compiled samplers, for another call


def _local_workers() -> int:
    import loky

    try:
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    except (AttributeError, ValueError, OSError):
        memory = 16 * 2**30
    return max(min(loky.cpu_count(), int(memory / _BYTES_EACH)), 1)


def _outcome(future: Future) -> Any:
    try:
        return future.result()
    except Exception as error:
        return error


def _on(
    executor: Any, job: Callable, items: Sequence, todo: deque[int], most: float
) -> Iterator[tuple[int, Any]]:
    """Run `todo`, so many at a time, until it is empty or the executor breaks."""
    running: dict[Future, int] = {}
    broken = False
    try:
        while running or (todo and not broken):
            while todo and not broken and len(running) < most:
                try:
                    running[executor.submit(job, items[todo[0]])] = todo[0]
                    todo.popleft()
                except BrokenExecutor:
                    broken = True
                except RuntimeError as error:
                    raise DataError(
                        f"The executor takes no jobs ({error}). Start another."
                    ) from None
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                outcome = _outcome(future)
                broken |= isinstance(outcome, BrokenExecutor)
                yield running.pop(future), outcome
    finally:
        for future in running:
            future.cancel()


def _locally(job: Callable, items: Sequence, todo: deque[int]) -> Iterator[tuple[int, Any]]:
    """When a worker dies, what was running is tried again alone, to find which item is to blame."""
    import loky

    workers, suspects, pool = _local_workers(), deque[int](), None
    try:
        while todo or suspects:
            pool, alone = (
                loky.get_reusable_executor(workers, timeout=_IDLE, env=_ONE_THREAD),
                bool(suspects),
            )
            for i, outcome in _on(pool, job, items, suspects or todo, 1 if alone else workers):
                if not isinstance(outcome, BrokenExecutor):
                    yield i, outcome
                elif alone:
                    yield i, RuntimeError("Its worker died twice, as happens when memory runs out.")
                else:
                    suspects.append(i)
    except BaseException:
        if pool:
            pool.shutdown(wait=False, kill_workers=True)
        raise


def _anywhere(job: Callable, items: Sequence, executor: Any) -> Iterator[tuple[int, Any]]:
    todo = deque(range(len(items)))
    if executor is not None:
        lost = []
        for i, outcome in _on(executor, job, items, todo, float("inf")):
            if isinstance(outcome, BrokenExecutor):
                lost.append(i)
            else:
                yield i, outcome
        todo.extend(lost)
        if todo:
            warn([f"The executor broke, so the last {len(todo)} jobs run on local processes."])
    yield from _locally(job, items, todo)


def completed(
    job: Callable, items: Sequence, executor: Any, progress: str | None, done: int = 0
) -> Iterator[tuple[int, Any]]:
    """Each item's position with the job's result, or its exception, as they finish.

    `progress` labels a bar, which counts from `done`.
    """
    from tqdm import tqdm

    executor = None if executor is None else as_executor(executor)
    with tqdm(
        desc=progress, total=done + len(items), initial=done, disable=not progress, mininterval=1
    ) as bar:
        for found in _anywhere(job, items, executor):
            bar.update()
            yield found
