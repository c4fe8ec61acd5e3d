"""The check of Laplace's approximation against an independent integral."""

from collections.abc import Callable

import numpy as np

from bayesplank import _parallel as parallel
from bayesplank._inference.checks.assessment import Assessment, Fitted, caution, finding
from bayesplank._inference.likelihood import Likelihood
from bayesplank._inference.pooling.integral import Correction
from bayesplank._types import Floats

# A shift of a quarter of a standard error takes a 95% interval's coverage down to 94%, and an error
# of one in the log-likelihood is that of a parameter in AIC.
_TOLERATED_SHIFT, _TOLERATED_ERROR = 0.25, 1.0


def assess(fitted: Fitted, integral: Callable[[Floats], Correction]) -> Assessment:
    """The error itself, and how far its slope would move each estimate."""
    marginal, values = fitted.likelihood, fitted.optimum.values
    error, noise = integral(values)
    if not np.isfinite(error):
        return caution("Laplace's approximation could not be checked. Prefer the posterior.")
    covariance = np.nan_to_num(marginal.objective.covariance(fitted.optimum))

    def slope(i: int) -> float:
        step = covariance[i] / np.sqrt(covariance[i, i])  # one standard error, along the ridge
        length = _feasible(marginal, values, step)
        return (integral(values + length * step).value - error) / length

    known = np.flatnonzero(np.diag(covariance) > 0).tolist()
    slopes = parallel.each(slope, known, marginal.costly)
    shifts = {marginal.parameters[i].name: each for i, each in zip(known, slopes, strict=True)}
    name = max(shifts, key=lambda name: np.nan_to_num(abs(shifts[name]), nan=np.inf), default="")
    shift = float(abs(shifts.get(name, 0.0)))
    sentence = (
        f"An independent integral over the groups differs from Laplace's approximation by "
        f"{error:.2g}{f' ± {noise:.1g}' if noise > 1e-6 else ''} in log-likelihood"
    )
    if name:
        sentence += f", and would move {name} by {shift:.2f} standard errors, the most of any"
    statistics = {"laplace_error": error, "laplace_shift": shift}
    if shift <= _TOLERATED_SHIFT and abs(error) - 2 * noise <= _TOLERATED_ERROR:
        return finding(f"{sentence}.", **statistics)
    harm = "AIC is off" if shift <= _TOLERATED_SHIFT else "the profile intervals are off"
    doubt = (
        f"{sentence}. The approximation is poor, as it is when each group says little, so {harm}. "
        "Prefer the posterior, which does not use it."
    )
    return Assessment((doubt,), statistics=statistics)


def _feasible(marginal: Likelihood, values: Floats, step: Floats) -> float:
    """A share of the step that goes at most a third of the way to any bound."""
    ends = np.array([(p.range.lower, p.range.upper) for p in marginal.parameters]).T
    room = np.abs(ends - values).min(axis=0)[step != 0] / np.abs(step[step != 0])
    return float(min(0.5, room.min() / 3))
