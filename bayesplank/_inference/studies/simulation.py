"""Simulating a model's design many times, and fitting each table as its user would."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesplank import _seeds as seeds
from bayesplank import _workers as workers
from bayesplank._data.columns import whole_number
from bayesplank._errors import DataError, collected, warn
from bayesplank._inference.mcmc.settings import Settings
from bayesplank._inference.mle import estimation
from bayesplank._inference.studies.study import RANKS, Study
from bayesplank._inference.subject import Subject
from bayesplank._types import Floats


def settings(draws: int) -> Settings:
    return Settings(whole_number("draws", draws, 50), min(draws, 150), 4, False, None, "nutpie")


@dataclass(frozen=True)
class Design:
    """Without `settings` nothing is sampled, and without `profiles` nothing is profiled."""

    subject: Subject
    replicate: Callable[[dict[str, float], int], Subject]  # on a table simulated from these values
    level: float
    profiles: bool
    settings: Settings | None
    seed: int

    def __call__(self, run: tuple[int, Floats]) -> list[dict[str, Any]] | str:
        """A row for each parameter and method, or why the simulated table was refused."""
        number, truth = run
        seed, names = seeds.named(self.seed, str(number)), self.subject.parameters.free.names
        with collected():
            try:
                subject = self.replicate(dict(zip(names, truth, strict=True)), seed)
            except DataError as error:
                return str(error)
            return [
                {"run": number, "parameter": name, "truth": truth[i], "method": method}
                | {column: values[i] for column, values in found.items()}
                for method, found in self._fit(subject, truth, seed).items()
                for i, name in enumerate(names)
            ]

    def _fit(self, subject: Subject, truth: Floats, seed: int) -> dict[str, dict[str, Any]]:
        found, rng, doubts, size = {}, seeds.stream(seed, "starts"), [], len(truth)
        if self.profiles:
            mle = estimation.estimate(subject, self.level, rng)
            table, modes, doubts = mle.summary(), mle._modes[:3], mle.warnings
            found["profile"] = {
                name: table[name].to_numpy() for name in ("estimate", "lower", "upper")
            }
            found["profile"]["warnings"] = [" ".join(doubts)] * size
        else:
            modes = estimation.modes(subject.likelihood, rng)
        if self.settings:
            from bayesplank._inference.mcmc import sampling
            from bayesplank._inference.results import compare

            posterior = sampling.sample(subject, modes, self.settings, seed)
            doubts = [*doubts, *posterior.problems]
            doubts += compare.compare(mle, posterior)[1] if self.profiles else []
            draws, tail = posterior.values.reshape(-1, size), (1 - self.level) / 2
            ends = np.quantile(draws, [0.5, tail, 1 - tail], axis=0)
            spaced = draws[np.linspace(0, len(draws) - 1, RANKS - 1).astype(int)]
            found["posterior"] = dict(zip(("estimate", "lower", "upper"), ends, strict=True)) | {
                "warnings": [" ".join(doubts)] * size,
                "rank": (spaced < truth).sum(axis=0),
            }
        return found


def run(design: Design, truths: Floats, executor: Any, progress: bool) -> Study:
    """`truths` has a row of the free parameters' values for each run."""
    rows: list[dict[str, Any]] = []
    refused, failed = {}, {}
    label = "Simulating and fitting" if progress else None
    for i, outcome in workers.completed(design, list(enumerate(truths)), executor, label):
        if isinstance(outcome, Exception):
            failed[i] = f"{type(outcome).__name__}: {outcome}"
        elif isinstance(outcome, str):
            refused[i] = outcome
        else:
            rows += outcome
    if not rows:
        reasons = refused | failed
        raise DataError(
            f"No simulated table could be fitted. For the first: {reasons[min(reasons)]}"
        )
    runs = pd.DataFrame(rows).sort_values("run", kind="stable", ignore_index=True)
    study = Study(
        runs,
        design.level,
        design.seed,
        design.subject.title,
        not design.profiles,
        dict(sorted(refused.items())),
        dict(sorted(failed.items())),
    )
    warn(*study.warnings)
    return study
