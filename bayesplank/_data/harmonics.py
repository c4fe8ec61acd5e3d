"""Filling a driver's gaps from an annual cycle, and drawing what the gaps might have held."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesplank._types import Floats

_MAX_ORDER = 8
_SIGNIFICANCE = 0.05


def _basis(times: Floats, period: float, order: int) -> Floats:
    """1, cos ωt, sin ωt, cos 2ωt, sin 2ωt, ... with ω = 2π / period."""
    angles = 2 * np.pi / period * np.outer(times, np.arange(1, order + 1))
    waves = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(len(times), 2 * order)
    return np.column_stack([np.ones(len(times)), waves])


def _squared_errors(times: Floats, values: Floats, period: float) -> list[float]:
    """The residual sum of squares at order 0, 1, ..., as far as the known values support."""
    known = ~np.isnan(values)
    # Below this lies rounding error, which is no evidence for a further harmonic.
    floor = 1e-20 * float(np.sum(values[known] ** 2))
    errors: list[float] = []
    for order in range(min(_MAX_ORDER, (int(known.sum()) - 3) // 2) + 1):
        basis = _basis(times, period, order)
        u, singular, vt = np.linalg.svd(basis[known], full_matrices=False)
        if singular[-1] < 1e-6 * singular[0]:
            break
        if np.max(np.sum((basis[~known] @ vt.T / singular) ** 2, axis=1)) > 1:
            break  # in some gap the curve would be less certain than a single measurement
        residuals = values[known] - u @ (u.T @ values[known])
        errors.append(max(float(residuals @ residuals), floor))
    return errors


def _f_test(errors: Sequence[float], small: int, large: int, n: int) -> float:
    """The p-value for the harmonics above order `small`, up to order `large`."""
    added, left = 2 * (large - small), n - 2 * large - 1
    statistic = max(errors[small] - errors[large], 0.0) / added / (errors[large] / left)
    return float(special.fdtrc(added, left, statistic))


@dataclass(frozen=True)
class Harmonics:
    """A cycle fitted to `values`, which has NaN in its gaps.

    `p_value` is the F test of one more harmonic; NaN if the data cannot support another.
    """

    times: Floats
    values: Floats
    period: float
    order: int
    p_value: float
    coefficients: Floats

    @classmethod
    def fit(cls, times: Floats, values: Floats, periods: Sequence[float]) -> "Harmonics":
        """Take the best of the periods, and the lowest order that more harmonics do not improve.

        The first harmonic chooses the period, and when there is a choice it must be clearly there.
        """
        known = ~np.isnan(values)
        n = int(known.sum())
        fits = {period: _squared_errors(times, values, period) for period in periods}
        if len(periods) > 1:
            fits = {
                period: errors
                for period, errors in fits.items()
                if len(errors) > 1
                and period <= 1.25 * np.ptp(times)
                and _f_test(errors, 0, 1, n) < _SIGNIFICANCE / len(periods)
            }
        if not fits:
            return cls(times, values, np.inf, 0, np.nan, np.array([values[known].mean()]))
        period = min(fits, key=lambda candidate: fits[candidate][:2][-1])
        errors, order = fits[period], 0
        top = len(errors) - 1
        while order < top and (
            min(_f_test(errors, order, order + 1, n), _f_test(errors, order, top, n))
            < _SIGNIFICANCE
        ):
            order += 1
        p_value = _f_test(errors, order, order + 1, n) if order < top else np.nan
        coefficients = np.linalg.lstsq(_basis(times[known], period, order), values[known])[0]
        return cls(times, values, period, order, p_value, coefficients.astype(float))

    def curve(self, times: Floats) -> Floats:
        return _basis(times, self.period, self.order) @ self.coefficients

    def filled(self) -> Floats:
        return np.where(np.isnan(self.values), self.curve(self.times), self.values)

    def draw(self, size: int, rng: np.random.Generator) -> Floats:
        """Complete series, shaped (size, time), that agree with the known values.

        The cycle's coefficients are uncertain, and departures from the cycle persist as a
        first-order autoregression in continuous time, so that errors in one gap add up.
        """
        known = ~np.isnan(self.values)
        basis = _basis(self.times, self.period, self.order)
        residuals = (self.values - basis @ self.coefficients)[known]
        sd = np.sqrt(residuals @ residuals / (len(residuals) - basis.shape[1]))
        if sd == 0:
            return np.tile(self.filled(), (size, 1))
        steps = np.diff(self.times[known])
        memory = _memory(steps, residuals / sd)
        rho = np.exp(-steps.mean() / memory)
        inflation = min((1 + rho) / (1 - rho), len(residuals))
        _, singular, vt = np.linalg.svd(basis[known], full_matrices=False)
        shifts = rng.normal(size=(size, len(singular))) / singular @ vt * sd * np.sqrt(inflation)
        cycles = (self.coefficients + shifts) @ basis.T

        departures = self.values - cycles
        anchors = np.flatnonzero(known)
        for i in np.flatnonzero(~known):  # given the row before and the next known one
            precision, pull = 1.0, np.zeros(size)
            following = anchors[np.searchsorted(anchors, i) :][:1]
            for j in (*([i - 1] if i else []), *following):
                distance = abs(self.times[i] - self.times[j]) / memory
                gain = np.exp(-distance) / -np.expm1(-2 * distance)
                precision += np.exp(-distance) * gain
                pull += gain * departures[:, j]
            departures[:, i] = pull / precision + sd * rng.normal(size=size) / np.sqrt(precision)
        return cycles + departures

    def describe(self, unit: str | None) -> str:
        if self.period == np.inf:
            return "its mean, since no annual cycle was found (give period= if there is a cycle)"
        test = (
            "the most that the data support"
            if np.isnan(self.p_value)
            else f"F test of one more: p = {self.p_value:.2g}"
        )
        period = f"{self.period:.5g}" + (f" {unit}s" if unit else "")
        if self.order == 0:
            return f"its mean, with no harmonic of period {period} ({test})"
        plural = "s" if self.order > 1 else ""
        return f"{self.order} harmonic{plural} of period {period} ({test})"


def _memory(steps: Floats, z: Floats) -> float:
    """The maximum-likelihood correlation time of standardised residuals at irregular steps."""

    def cost(log_memory: float) -> float:
        scaled = steps / np.exp(log_memory)
        variance = -np.expm1(-2 * scaled)
        return float(np.sum(np.log(variance) + (z[1:] - np.exp(-scaled) * z[:-1]) ** 2 / variance))

    bounds = np.log(np.median(steps) / 10), np.log(steps.sum())
    return float(np.exp(optimize.minimize_scalar(cost, bounds=bounds, method="bounded").x))
