"""The result of `model.coverage` and `model.sbc`."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import stats

from bayesplank._text import Summarised, Summary, p_value

if TYPE_CHECKING:
    from matplotlib.figure import Figure

RANKS = 100  # a truth's rank among 99 draws is one of these
_SURPRISE = 0.01  # the chance of any false alarm in a study


@dataclass(frozen=True, repr=False, eq=False)
class Study(Summarised):
    """How a model's intervals behave on simulated tables of its design.

    Attributes
    ----------
    runs
        A row for each ``run``, ``parameter`` and ``method``: the ``truth``, the ``estimate`` and
        its ``lower`` and ``upper`` limits, the fit's ``warnings``, and the truth's ``rank`` among
        99 of any posterior's draws.
    level, seed
        The intervals' level, and the integer that repeats the study.
    """

    runs: pd.DataFrame
    level: float
    seed: int
    _title: str
    _from_prior: bool
    _refused: dict[int, str]
    _failed: dict[int, str]

    def summary(self) -> pd.DataFrame:
        """A row for each parameter and method, in shares of the ``runs``.

        ``coverage`` has the Monte Carlo error ``coverage_se``; an interval that could not be found
        counts as a miss. ``width`` is the median, ``open`` the share with an infinite end,
        ``warned`` the share whose fit had any warning, and ``quiet_misses`` the share that missed
        without one. For `sbc`, ``ranks_p`` is the chi-squared p-value that the ranks are uniform.
        """
        rows = {}
        for key, part in self.runs.groupby(["parameter", "method"], sort=False):
            covered = (part["lower"] <= part["truth"]) & (part["truth"] <= part["upper"])
            widths = part["upper"] - part["lower"]
            warned = part["warnings"] != ""
            share = covered.mean()
            rows[key] = {
                "coverage": share,
                "coverage_se": np.sqrt(share * (1 - share) / len(part)),
                "width": widths.median() if widths.notna().any() else np.nan,
                "open": np.isinf(widths).mean(),
                "warned": warned.mean(),
                "quiet_misses": (~covered & ~warned).mean(),
                "runs": len(part),
            }
            if self._from_prior:
                bins = 10 if len(part) >= 50 else 4
                counts = np.bincount(part["rank"].astype(int) * bins // RANKS, minlength=bins)
                rows[key]["ranks_p"] = stats.chisquare(counts).pvalue
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis(["parameter", "method"])
        return table.loc[list(self.runs["parameter"].unique())]

    @property
    def warnings(self) -> list[str]:
        """Each shortfall that is beyond chance, and the runs that gave no fit, as sentences."""
        table, sentences = self.summary(), []
        total = self.runs["run"].nunique() + len(self._refused) + len(self._failed)
        for (name, method), row in table.iterrows():
            hits = round(row["coverage"] * row["runs"])
            if stats.binom.cdf(hits, row["runs"], self.level) < _SURPRISE / len(table):
                sentences.append(
                    f"The {100 * self.level:g}% {method} interval of {name} held the truth in only "
                    f"{row['coverage']:.0%} of the runs. On this design it is too narrow, or "
                    "biased."
                )
            if row.get("ranks_p", 1) < _SURPRISE / len(table):
                sentences.append(
                    f"The ranks of {name} are not uniform ({p_value(row['ranks_p'])}), so its "
                    "posterior is not being sampled correctly. See plot() and the runs' warnings."
                )
        for lost, what in ((self._refused, "tables were refused"), (self._failed, "fits failed")):
            if lost:
                sentences.append(
                    f"{len(lost)} of {total} simulated {what}, and are left out. For the first: "
                    f"{next(iter(lost.values()))}"
                )
        return sentences

    def plot(self) -> Figure:
        """For `coverage`, every run's intervals about the truth. For `sbc`, the ranks."""
        from bayesplank._display import many

        return (many.ranks if self._from_prior else many.intervals)(self.runs, self._title)

    def _summary(self) -> Summary:
        table = self.summary()
        table.index = [f"{name}, {method}" for name, method in table.index]
        source = "values drawn from the priors" if self._from_prior else "given values"
        sections = {
            f"{100 * self.level:g}% intervals": table,
            "Warnings": self.warnings,
            "Method": [
                f"Tables simulated from {source}, and fitted under the same priors; seed "
                f"{self.seed}."
            ],
        }
        return Summary(f"Simulation study: {self._title}", sections)
