"""The stochastic logistic's transition density, against closed forms and its own equation."""

import mpmath
import numpy as np
import pytest
from scipy import stats

from bayesplank._filters import transitions
from bayesplank._jit import special
from bayesplank._processes.logistic import hartman_watson
from bayesplank._processes.logistic.process import LogisticDiffusion


def density(r, c, gap, before, after):
    values = np.array([r, 1.0, c])
    return np.exp(
        transitions.log_density(
            LogisticDiffusion().link(), values, float(gap), float(before), np.array(after)
        )
    )


@pytest.mark.parametrize(("r", "t"), [(0.5, 1), (2, 0.3), (10, 0.1), (0.01, 20), (8, 5)])
def test_theta_is_yors_oscillating_integral(r, t):
    def integrand(x):
        wave = mpmath.sinh(x) * mpmath.sin(mpmath.pi * x / t)
        return mpmath.exp((mpmath.pi**2 - x * x) / (2 * t) - r * mpmath.cosh(x)) * wave

    with mpmath.workdps(45):
        integral = mpmath.quad(integrand, mpmath.linspace(0, mpmath.log(400 / r), 12))
        expected = float(mpmath.log(t * r / mpmath.sqrt(2 * mpmath.pi**3 * t) * integral))
    found = hartman_watson.log_theta(np.log(r * t), float(t), np.zeros(hartman_watson.MEMO))[0]
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("c", [1e-4, 0.02, 0.23, 0.35])
@pytest.mark.parametrize("gap", [1e-3, 0.25, 2, 12, 1e4])
@pytest.mark.parametrize("start", [0.01, 1, 6])
def test_the_density_has_mass_one_and_the_exact_mean_of_the_reciprocal(c, gap, start):
    """1/x obeys a linear equation, so its mean relaxes to 1/(1 − 2c) at the rate r (1 − 2c)."""
    centre = -np.log(1 + (1 / start - 1) * np.exp(-gap))
    sd = np.sqrt(2 * c * min(gap, 6))
    y, step = np.linspace(
        centre - 12 * sd - min(gap, 25) * 6 * c**2 / (1 - 2 * c) ** 0.9,
        centre + min(12 * sd, 6),
        3001,
        retstep=True,
    )
    p = density(1.0, c, gap, np.log(start), y) * step
    level = 1 / (1 - 2 * c)
    assert p.sum() == pytest.approx(1, abs=1e-7)
    assert p @ np.exp(-y) == pytest.approx(level + (1 / start - level) * np.exp(-gap / level), 1e-6)


@pytest.mark.parametrize("c", [0.1, 0.7])
def test_two_moves_make_one_even_far_into_the_tail(c):
    y, step = np.linspace(-12, 6, 1201, retstep=True)
    ends = np.array([-6.0, 0.0, 3.5])
    through = density(0.3, c, 0.4, 0.2, y) @ [density(0.3, c, 1.1, each, ends) for each in y] * step
    direct = density(0.3, c, 1.5, 0.2, ends)
    assert direct.min() < 1e-11
    np.testing.assert_allclose(through, direct, rtol=1e-6)


@pytest.mark.parametrize("c", [0.01, 0.3, 0.8])
def test_a_long_gap_leads_smoothly_to_the_gamma_law(c):
    law = stats.loggamma(1 / c - 1, loc=np.log(c))
    y, rate = law.ppf([0.001, 0.5, 0.999]), 1 - 2 * c if c < 1 / 3 else (1 - c) ** 2 / (4 * c)
    for pace in (19, 23, 27, 31, 35, 1e9):
        np.testing.assert_allclose(density(1.0, c, pace / rate, -0.3, y), law.pdf(y), rtol=1e-6)


def test_the_vectorised_functions_are_accurate():
    for x in np.linspace(-690, 690, 501):
        assert special.vector_exp(x) == pytest.approx(np.exp(x), rel=1e-15, abs=0)
        assert special.vector_log(np.exp(x / 7)) == pytest.approx(x / 7, rel=1e-15, abs=3e-16)
