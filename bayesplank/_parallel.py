"""Work spread over local threads, or over an executor of the user's."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import partial
from threading import Event
from typing import Any, TypeVar

import numba

from bayesplank._errors import DataError

Result = TypeVar("Result")
_MOST_TASKS = 64


def as_executor(given: Any) -> Executor:
    """A Dask client as an executor, or an executor as it is."""
    if hasattr(given, "get_executor"):
        return given.get_executor(pure=False)
    if isinstance(given, type) or not callable(getattr(given, "submit", None)):
        raise DataError(
            "executor must be a Dask client or a concurrent.futures executor, such as "
            f"ProcessPoolExecutor(4), not {given!r}."
        )
    return given


def _each(job: Callable[[int], Result], parts: Sequence[int]) -> list[Result]:
    return [job(part) for part in parts]


def in_order(
    job: Callable[[int], Result], parts: Sequence[int], executor: Any, stop: Event | None = None
) -> Iterator[Result]:
    """The job's result for each part. An executor is sent the job only a few dozen times.

    After an error or Ctrl-C, `stop` is set, so that the local threads that watch it give up.
    """
    if executor is None:
        with ThreadPoolExecutor(numba.config.NUMBA_NUM_THREADS) as pool:
            try:
                yield from pool.map(job, parts)
            finally:
                if stop:
                    stop.set()
        return
    size = -(-len(parts) // _MOST_TASKS)
    batches = [parts[first : first + size] for first in range(0, len(parts), size)]
    for results in as_executor(executor).map(partial(_each, job), batches):
        yield from results
