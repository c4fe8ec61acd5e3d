"""What a user may choose of a sampler's run."""

import importlib.util
from dataclasses import dataclass

from bayesplank._data.columns import finite_number, whole_number
from bayesplank._errors import DataError

HAS_NUTPIE = importlib.util.find_spec("nutpie") is not None


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    progress: bool
    target_accept: float | None
    sampler: str

    def __post_init__(self) -> None:
        for name, least in (("draws", 10), ("tune", 10), ("chains", 1)):
            object.__setattr__(self, name, whole_number(name, getattr(self, name), least))
        accept = self.target_accept
        if accept is not None and not 0 < finite_number("target_accept", accept) < 1:
            raise DataError(f"target_accept must lie between 0 and 1, not {accept:g}.")
        if self.sampler not in ("nutpie", "pymc"):
            raise DataError(
                f"sampler={self.sampler!r} cannot run this model, whose likelihood is compiled "
                "with Numba. Use sampler='nutpie' (the default) or sampler='pymc'."
            )
        if not HAS_NUTPIE:  # there is none for Windows on ARM
            object.__setattr__(self, "sampler", "pymc")
