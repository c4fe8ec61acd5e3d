"""Birth and death rates from a census of one population.

    n → n + 1 at the rate birth × n × max(0, 1 − n/ceiling),  n → n − 1 at the rate death × n

Without a ceiling, the probability of each count given the one before is Kendall's solution.
"""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesplank._data import columns
from bayesplank._data.measurements import Measurements
from bayesplank._data.record import Record
from bayesplank._errors import DataError
from bayesplank._inference.model import Model
from bayesplank._models import saved
from bayesplank._models.assembly import Assembly
from bayesplank._models.checks import census as checks
from bayesplank._predictors.parameters import Derived, Parameter, customise
from bayesplank._predictors.priors import Prior
from bayesplank._predictors.ranges import Range
from bayesplank._processes.birth_death.process import BirthsAndDeaths
from bayesplank._processes.design import Design, Series
from bayesplank._types import Floats

_COMPLETE = (
    "Counts are complete, and the first is taken as given. All their scatter is put down to chance "
    "births and deaths, so weather or miscounting inflates both rates."
)


class BirthDeathCounts(Model, schema=saved.BIRTH_DEATH_COUNTS):
    """The rates of a `BirthDeath` process, from complete counts at irregular times.

    The likelihood is exact, and takes the first count as given. The counts' trend gives
    birth − death, and their scatter gives birth + death. So any other scatter, from the weather or
    from miscounting, inflates both rates.

    Parameters
    ----------
    table
        One row for each census, in any order. A row without a count is only predicted.
    time, observed
        The columns of times or dates, and of the whole population's size.
    density_dependent
        Whether births fall as 1 − n/ceiling. The ``ceiling`` is where they stop, not the
        equilibrium.
    time_unit
        The unit into which dates are turned, from ``"second"`` to ``"year"``; days by default.
    priors, fixed
        By parameter name.

    Notes
    -----
    ``fit.derived()`` gives ``growth``, birth − death. Predictions hold a ``count`` for each draw
    and row, given the latest census before it, and the band ``count_lower``, ``count_median``,
    ``count_upper``.

    Examples
    --------
    >>> table = pd.DataFrame({"year": range(8), "n": [30, 37, 35, 35, 42, 39, 50, 50]})  # made up
    >>> mle = BirthDeathCounts(table, time="year", observed="n").mle()
    >>> round(float(mle.derived().loc["growth", "estimate"]), 3)
    0.072
    """

    def __init__(
        self,
        table: pd.DataFrame,
        *,
        time: str,
        observed: str,
        density_dependent: bool = False,
        time_unit: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        fixed: Mapping[str, float] | None = None,
    ) -> None:
        crowded = columns.flag("density_dependent", density_dependent)
        table, record = Record.read(
            columns.select_roles(table, [time, observed]), time, [observed], time_unit
        )
        column, census = table[observed], Measurements.amounts(table[observed], None, None)
        other = "For densities, samples or large populations, use bp.StochasticLogistic."
        columns.refuse(column, census.values % 1 > 0, "is not a whole count", other)
        most = 2000 if crowded else 1e9
        columns.refuse(
            column,
            census.values > most,
            f"is above {most:g}, the most that this model takes",
            other,
        )
        counted = np.flatnonzero(census.sampled)
        order = counted[np.argsort(record.elapsed[counted], kind="stable")]
        gaps, counts = np.diff(record.elapsed[order]), census.values[order]
        problem, remedy = "is the time of another census too", "Fit populations one by one."
        columns.refuse(table[time].iloc[order[1:]], gaps == 0, problem, remedy)
        columns.refuse(
            column.iloc[order[1:]],
            (counts[:-1] == 0) & (counts[1:] > 0),
            "follows a count of zero, and an extinct population stays so",
            "Leave the zero empty if animals were missed, or fit the stretches apart.",
        )
        if np.ptp(counts) == 0:
            raise DataError(
                f"Column {observed!r} never changes, so it shows no birth or death. Use more "
                "counts."
            )
        table[observed] = census.values

        defaults = _rates(counts, gaps, record.unit_name) + ([_ceiling(counts)] if crowded else [])
        design = Design(record, (Series("count", census),), customise(defaults, priors, fixed))
        room = " × max(0, 1 − n/ceiling)" if crowded else ""
        assembly = Assembly(
            table=table,
            arguments={
                "time": time,
                "observed": observed,
                "density_dependent": crowded,
                "time_unit": record.unit,
            },
            likelihood=BirthsAndDeaths(tuple(p.name for p in defaults)).likelihood(design),
            title=f"BirthDeathCounts of {observed}",
            equations=[
                f"Each individual gives birth at the rate birth{room}, and dies at the rate death.",
                _COMPLETE,
            ],
            notes=[*census.describe(), *record.describe(), _COMPLETE],
            derived=(Derived("growth", ("birth", "death"), np.subtract, signed=True),),
            checks=checks.assess,
            plots=("counts",),
        )
        super().__init__(assembly)


def _rates(counts: Floats, gaps: Floats, unit: str) -> list[Parameter]:
    """Their guesses match the steps' mean and variance."""
    steps, exposure = np.diff(counts), (counts[:-1] + counts[1:]) / 2 * gaps
    growth = steps.sum() / exposure.sum()
    size = max(np.sum((steps - growth * exposure) ** 2) / exposure.sum(), 1.2 * abs(growth)) / 2
    limits, prior = Range(0, scale=size), Prior("LogNormal", mu=np.log(size), sigma=2.5)
    return [
        Parameter(
            name,
            limits,
            prior,
            f"{name}s per individual per {unit}",
            edge=f"no {name}s",
            guess=guess,
        )
        for name, guess in (("birth", size + growth / 2), ("death", size - growth / 2))
    ]


def _ceiling(counts: Floats) -> Parameter:
    """Births brought the population to every count that is above the one before."""
    least, top = float(np.max(counts[1:][np.diff(counts) > 0], initial=1)) - 1, float(counts.max())
    prior = Prior("LogNormal", mu=np.log(3 * top), sigma=2.5)
    meaning = "the size at which births stop"
    return Parameter("ceiling", Range(least, scale=top), prior, meaning, guess=3 * top)
