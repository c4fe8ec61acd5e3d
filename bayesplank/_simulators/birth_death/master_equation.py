"""A birth–death process's probabilities: through time, quasi-stationary, and of extinction."""

import math

import numpy as np
from scipy import special

from bayesplank._errors import DataError
from bayesplank._processes.birth_death.sampling import lineages
from bayesplank._simulators.birth_death import kernels as kernel
from bayesplank._simulators.birth_death.rates import Rates
from bayesplank._types import Floats

MOST_STATES = 2**21
_MOST_WORK, _MOST_VALUES, _DENSE = 1e10, 2e8, 2100


def _space(rates: Rates, least: int, size: int) -> tuple[Floats, Floats]:
    """The rates from 0 to below `size`, or to the first size from `least` on without births."""
    if size > MOST_STATES:
        raise DataError(
            f"This needs more than {MOST_STATES} population sizes: the population is too large, or "
            "grows without limit. Use moments() or simulate(method='leap'), or give a ceiling."
        )
    births, deaths = rates(np.arange(size))
    closed = np.flatnonzero(births[least:] == 0)
    end = least + closed[0] + 1 if len(closed) else size
    return births[:end], deaths[:end]


def _squared(births: Floats, deaths: Floats, time: float) -> Floats:
    """The matrix of transitions over a long time. Its last state collects what leaves the top."""
    squarings = max(math.ceil(math.log2((births + deaths).max() * time)), 0)
    births, deaths = np.r_[births, 0.0], np.r_[deaths, 0.0]
    matrix = np.array(
        [kernel.advance(row, births, deaths, time / 2**squarings) for row in np.eye(len(births))]
    )
    for _ in range(squarings):
        matrix = matrix @ matrix
        matrix[matrix < 1e-140] = 0
        matrix /= matrix.sum(axis=1, keepdims=True)
    return matrix[:-1, :-1]


def distribution(rates: Rates, initial: int, times: Floats, tolerance: float) -> Floats:
    """As (time, n). The space grows until less than `tolerance` of the probability has left it."""
    size = 2 * initial + 64
    if rates.constant and initial:  # a hopeless case is then refused at once
        size += int(min(initial * math.prod(lineages(*rates.constant, times[-1])), 1e18))
    while True:
        births, deaths = _space(rates, initial, size)
        states, pace = len(births), (births + deaths).max()
        gaps = np.diff(times, prepend=0.0)
        rows = [1.0 * (np.arange(states) == initial)]
        matrices = {}
        long = (pace * gaps > 3 * states**2) & (states <= _DENSE)
        if pace * gaps[~long].sum() * states > _MOST_WORK or states * len(times) > _MOST_VALUES:
            raise DataError(
                f"The master equation would need {states} sizes or more over this time, which is "
                "too much work. Use earlier times, moments(), or simulate(method='leap')."
            )
        for gap, dense in zip(gaps, long, strict=True):
            if dense and gap not in matrices:
                matrices = {gap: _squared(births, deaths, gap)}
            rows.append(
                rows[-1] @ matrices[gap] if dense else kernel.advance(rows[-1], births, deaths, gap)
            )
            if births[-1] > 0 and 1 - rows[-1].sum() > tolerance:
                break
        else:
            return np.array(rows[1:])
        size *= 2


def _mortal(rates: Rates, least: int, size: int) -> tuple[Floats, Floats]:
    """The rates from n = 1 on, for a process that can die out and then stays so."""
    births, deaths = _space(rates, max(least, 1), size)
    if births[0] > 0:
        raise DataError(
            "There are births at n = 0, so extinction does not last. Use distribution()."
        )
    if not deaths[1:].all():
        raise DataError(
            f"There are no deaths at n = {deaths[1:].argmin() + 1}, so the population cannot die "
            "out from there."
        )
    return births[1:], deaths[1:]


def _last_growth(rates: Rates) -> int:
    """The size beyond which deaths always win. With an Allee effect, they win below too."""
    if not (callable(rates.birth) or callable(rates.death)):
        return 1
    births, deaths = rates(np.arange(MOST_STATES // 4))
    last = int(np.flatnonzero(births >= deaths)[-1])
    if last > MOST_STATES // 8:
        raise DataError(
            f"Births still match deaths at n = {last}, so the population may grow without limit. "
            "Use moments() or distribution() at the times that matter."
        )
    return last + 1


def quasi_stationary(rates: Rates) -> tuple[Floats, float]:
    """The distribution over n from 1, and the logarithm of the rate of extinction.

    An eigensolver cannot see a rate below 1e-16 of the others. Inverse iteration can: the flux down
    from n is that up from n − 1 plus all the sources from n on, so nothing is subtracted.
    """
    least = _last_growth(rates)
    size = 2 * least + 64
    while True:
        births, deaths = _mortal(rates, least, size)
        steps = np.log(np.maximum(births[:-1], 1e-300)) - np.log(deaths[1:])
        balance = np.r_[0.0, np.cumsum(steps)]
        if births[-1] > 0 and balance[-1] - balance[least - 1 :].max() > -60:
            size *= 2
            continue
        # Start with weight on every peak, since the one that lasts longest may not be the highest.
        logs = np.where(np.arange(len(balance)) < least, 0.0, balance - balance[least - 1 :].max())
        logs, rate = logs - special.logsumexp(logs), np.inf
        for _ in range(20_000):
            sources = np.logaddexp.accumulate(logs[::-1])[::-1]
            new = balance + np.logaddexp.accumulate(sources - np.log(deaths) - balance)
            last, rate = logs, -float(special.logsumexp(new))
            logs = new + rate
            if np.abs(np.exp(logs) - np.exp(last)).sum() < 1e-13 + 1e-15 * np.abs(balance).max():
                break
        else:
            raise DataError(
                "The quasi-stationary distribution did not settle: the process may have none."
            )
        if births[-1] == 0 or logs[-1] < -40:
            return np.exp(logs), rate
        size *= 2


def log_time_to_extinction(rates: Rates, initial: int) -> float:
    """The sum of the mean times to step down, each 1/deaths + births/deaths × the next one up."""
    size, last = 2 * max(initial, _last_growth(rates)) + 64, np.nan
    while True:
        births, deaths = _mortal(rates, initial, size)
        with np.errstate(divide="ignore"):
            ups, downs = np.log(births).tolist(), np.log(deaths).tolist()
        steps = [-math.inf]
        for up, down in zip(ups[::-1], downs[::-1], strict=True):
            steps.append(max(x := up + steps[-1], 0) + math.log1p(math.exp(-abs(x))) - down)
        total = float(special.logsumexp(steps[::-1][:initial]))
        if births[-1] == 0 or abs(total - last) < 1e-12:
            return total
        size, last = 2 * size, total
