"""Timings that take turns, so that a busy machine slows them alike."""

import time


def fastest(calls: dict, rounds: int = 5) -> dict:
    """Each call's least time, with its result."""
    best = dict.fromkeys(calls, (float("inf"), None))
    for _ in range(rounds):
        for name, call in calls.items():
            start, result = time.perf_counter(), call()
            best[name] = min(best[name], (time.perf_counter() - start, result), key=lambda x: x[0])
    return best
