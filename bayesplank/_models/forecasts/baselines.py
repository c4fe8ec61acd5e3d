"""The forecasts that any model should beat: the season's usual value, and the last one."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from bayesplank._models.forecasts.scores import Forecast
from bayesplank._types import Floats

_WINDOW, _FEWEST = 1 / 12, 8  # a share of the cycle on either side, and the samples to reach for
_SHARES = (np.arange(1000) + 0.5) / 1000


@dataclass(frozen=True)
class Past:
    """One population's samples up to an origin, on the scale on which they are taken to be normal.

    That is their own if they are `signed`, and otherwise the logarithm for each unit of effort; a
    `whole` count is that of a number which is rounded down. An extra zero is NaN.
    """

    times: Floats
    values: Floats
    signed: bool
    whole: bool
    inflated: bool

    def _forecast(
        self, centre: float, sd: float, freedom: int, zeros: Floats, bounds: tuple[float, float]
    ) -> Forecast:
        """Student's t, with the share of these `zeros` as the chance of another."""
        chance = (zeros.sum() + 0.5) / (len(zeros) + 1) if self.inflated else 0.0
        normal = stats.t(
            max(freedom, 2), centre, max(sd, 1e-6 * abs(centre) if self.signed else 0.01)
        )
        draws = normal.ppf(((_SHARES - chance) / (1 - chance)).clip(1e-9))
        if not self.signed:
            draws = np.exp(draws) * (chance < _SHARES)
        ends = np.array([bounds[0], bounds[1] + self.whole])
        with np.errstate(divide="ignore"):
            scaled = ends if self.signed else np.log(ends.clip(0))
            below, through = chance * (ends > 0) + (1 - chance) * normal.cdf(scaled)
            if ends[0] < ends[1]:
                mass = max(through - below, -(1 - chance) * np.diff(normal.sf(scaled))[0])
                return Forecast(
                    np.floor(draws) if self.whole else draws, np.log(mass), below, through
                )
        if self.inflated and not ends[1]:
            return Forecast(draws, np.log(chance), 0.0, chance)
        logp = np.log1p(-chance) + normal.logpdf(scaled[1]) - (0 if self.signed else scaled[1])
        return Forecast(draws, logp, below, through)

    def climatology(
        self, time: float, period: float | None, offset: float, bounds: tuple[float, float]
    ) -> Forecast:
        """From the samples near this time of the cycle; or without a whole cycle, from them all."""
        apart, zeros = np.zeros(len(self.times)), np.isnan(self.values)
        if period and np.ptp(self.times) > period:
            apart = np.abs(((self.times - time) / period + 0.5) % 1 - 0.5)
        near = apart <= max(_WINDOW, np.sort(apart[~zeros])[:_FEWEST][-1])
        values = self.values[near & ~zeros]
        sd = values.std(ddof=1) * np.sqrt(1 + 1 / len(values))
        return self._forecast(values.mean() + offset, sd, len(values) - 1, zeros[near], bounds)

    def persistence(self, horizon: int, offset: float, bounds: tuple[float, float]) -> Forecast:
        """The last sample, with the spread of the past's changes over so many samples."""
        zeros = np.isnan(self.values)
        index = np.unique(self.times[~zeros], return_inverse=True)[1]
        means = np.bincount(index, self.values[~zeros]) / np.bincount(index)
        changes = self.values[~zeros][index >= horizon] - means[index[index >= horizon] - horizon]
        sd = np.sqrt(np.mean(changes**2))
        return self._forecast(means[-1] + offset, sd, len(changes), zeros, bounds)
