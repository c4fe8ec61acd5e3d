"""Timings that take turns, so that a busy machine slows them alike."""

import time
import timeit


def fastest(calls: dict, rounds: int = 5) -> dict:
    """Each call's least time, with its result."""
    best = dict.fromkeys(calls, (float("inf"), None))
    for _ in range(rounds):
        for name, call in calls.items():
            start, result = time.perf_counter(), call()
            best[name] = min(best[name], (time.perf_counter() - start, result), key=lambda x: x[0])
    return best


def per_call(calls: dict, rounds: int = 10) -> dict:
    """Each quick call's least time, from batches of about 50 ms."""
    seconds = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            number = int(min(max(0.05 / seconds[name], 1), 5000))
            seconds[name] = min(seconds[name], timeit.timeit(call, number=number) / number)
    return seconds
