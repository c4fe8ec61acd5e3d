"""The result of `fit_many`."""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

import pandas as pd

from bayesplank._errors import choices
from bayesplank._text import Summarised, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from bayesplank._inference.results.fit import Fit

_COLUMNS = "mle mle_lower mle_upper posterior posterior_lower posterior_upper r_hat ess verdict"


@dataclass(frozen=True)
class Entry:
    """What is held in memory of one saved fit."""

    path: Path
    comparison: pd.DataFrame
    warnings: list[str]

    @classmethod
    def read(cls, path: Path, notes: list[str]) -> Entry:
        from bayesplank._inference.results import storage

        comparison, warnings = storage.outline(path)
        return cls(path, comparison, [*notes, *warnings])


def _listed(names: list[Hashable]) -> str:
    return ", ".join(map(str, names[:8])) + ", ..." * (len(names) > 8)


@dataclass(frozen=True, repr=False, eq=False)
class Batch(Summarised, Mapping):
    """The fits that succeeded, by name. Each is read from disk when it is asked for.

    Attributes
    ----------
    seed
        The integer that repeats the run.
    folder
        Where the fits are.
    """

    _outcomes: dict[Hashable, Entry | str]
    seed: int
    folder: Path
    _resumed: int

    @property
    def _entries(self) -> dict[Hashable, Entry]:
        return {name: each for name, each in self._outcomes.items() if isinstance(each, Entry)}

    def __getitem__(self, name: Hashable) -> Fit:
        from bayesplank._inference import loading

        outcome = self._outcomes.get(name)
        if not isinstance(outcome, Entry):
            raise KeyError(f"{name} has no fit. {outcome or choices(name, self._outcomes)}")
        return loading.load(outcome.path)

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)

    @property
    def failures(self) -> dict[Hashable, str]:
        """Why each of the other series has no fit."""
        return {name: each for name, each in self._outcomes.items() if isinstance(each, str)}

    @property
    def warnings(self) -> dict[Hashable, list[str]]:
        """The doubts about each fit that has any."""
        return {name: list(each.warnings) for name, each in self._entries.items() if each.warnings}

    def summary(self) -> pd.DataFrame:
        """A row for each ``series`` and ``parameter``, with the columns of ``fit.compare()``.

        ``warnings`` has the series' doubts. One that failed has a single row, with the verdict
        "failed" and the reason in ``warnings``.
        """
        rows = []
        for name, each in self._outcomes.items():
            if isinstance(each, str):
                rows.append({"series": name, "verdict": "failed", "warnings": each})
                continue
            shared = {"series": name, "warnings": " ".join(each.warnings)}
            rows += [row | shared for row in each.comparison.reset_index().to_dict("records")]
        return pd.DataFrame(rows, columns=["series", "parameter", *_COLUMNS.split(), "warnings"])

    def plot(self, parameter: str | None = None) -> Figure:
        """A forest plot of one parameter, by default the first, with both intervals."""
        from bayesplank._display import many

        return many.forest(self, parameter)

    def _alerts(self) -> list[str]:
        total, failed, doubted = len(self._outcomes), list(self.failures), list(self.warnings)
        alerts = []
        if failed:
            alerts.append(
                f"{len(failed)} of {total} series could not be fitted: {_listed(failed)}. The "
                f"result's failures says why; for the first: {self.failures[failed[0]]}"
            )
        if doubted:
            alerts.append(
                f"{len(doubted)} of {total} fits have warnings: {_listed(doubted)}. Read the "
                "result's warnings before reporting them."
            )
        return alerts

    def _summary(self) -> Summary:
        table = self.summary().dropna(subset="parameter")
        table.index = [
            f"{s}: {p}" for s, p in zip(table["series"], table["parameter"], strict=True)
        ]
        sections = {
            "Intervals": table[_COLUMNS.split()].drop(columns=["r_hat", "ess"]),
            "Failed": [f"{name}: {reason}" for name, reason in self.failures.items()],
            "Warnings": self._alerts()[bool(self.failures) :],
            "Run": [
                f"Seed {self.seed}. The fits are in the folder {self.folder.name}, where "
                f"{self._resumed} already were. No interval allows for the number of series."
            ],
        }
        return Summary(f"{len(self)} of {len(self._outcomes)} series fitted", sections)
