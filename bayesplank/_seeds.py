"""One recorded integer behind all the randomness of a call."""

import hashlib

import numpy as np

from bayesplank._data.columns import whole_number
from bayesplank._types import Seed

_PURPOSES = ("starts", "sampler", "prediction", "ensemble", "bootstrap", "weather")


def resolve(seed: Seed) -> int:
    """An integer that reproduces the call. A Generator is advanced, so its next use differs."""
    if seed is None:
        seed = np.random.default_rng().integers(2**32).item()
    if not isinstance(seed, np.random.Generator):
        return whole_number("seed", seed, 0)
    # A fresh default_rng(1) means the same as 1.
    origin = getattr(seed.bit_generator.seed_seq, "entropy", None)
    drawn = int(seed.integers(2**63))
    if isinstance(origin, int) and drawn == np.random.default_rng(origin).integers(2**63):
        return origin
    return drawn


def sequence(seed: int, purpose: str, *part: int) -> np.random.SeedSequence:
    return np.random.SeedSequence([_PURPOSES.index(purpose), seed], spawn_key=part)


def stream(seed: int, purpose: str, *part: int) -> np.random.Generator:
    """An independent generator for one purpose, or for a numbered part of it."""
    return np.random.default_rng(sequence(seed, purpose, *part))


def named(seed: int, name: str) -> int:
    """The seed of one among many jobs, which depends on no other job."""
    return int.from_bytes(hashlib.sha256(f"{seed} {name}".encode()).digest()[:7])
