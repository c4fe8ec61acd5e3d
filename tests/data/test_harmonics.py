import numpy as np
import pytest
import statsmodels.api as sm

from bayesplank._data.clock import Clock
from bayesplank._data.harmonics import Harmonics

ANY_YEAR = Clock(0.0, None).years()


def gappy(values, seed=0):
    return np.where(np.random.default_rng(seed).random(len(values)) < 0.13, np.nan, values)


def test_the_fill_and_its_f_test_match_statsmodels():
    t = np.sort(np.random.default_rng(0).uniform(0, 520, 400))
    angle = 2 * np.pi * t / 52
    x = gappy(
        3 + np.sin(angle) + 0.4 * np.cos(2 * angle) + np.random.default_rng(1).normal(0, 0.2, 400)
    )
    cycle = Harmonics.fit(t, x, [52.0])
    waves = sm.add_constant(
        np.column_stack([f(k * angle) for k in (1, 2, 3) for f in (np.cos, np.sin)])
    )
    two, three = (sm.OLS(x, waves[:, :k], missing="drop").fit() for k in (5, 7))
    assert cycle.order == 2
    assert cycle.p_value == pytest.approx(three.compare_f_test(two)[1])
    np.testing.assert_allclose(cycle.filled(), np.where(np.isnan(x), two.predict(waves[:, :5]), x))


def test_a_higher_harmonic_is_found_behind_an_absent_one():
    t = np.arange(520.0)
    x = np.sin(2 * np.pi * t / 52) + np.sin(6 * np.pi * t / 52)
    cycle = Harmonics.fit(t, gappy(x), [52.0])
    assert cycle.order == 3
    np.testing.assert_allclose(cycle.filled(), x, atol=1e-9)


@pytest.mark.parametrize(
    ("year", "step"), [(1, 1 / 24), (12, 1), (52, 1), (365.25 / 7, 1), (365.25, 9)]
)
def test_the_length_of_a_year_is_recognised(year, step):
    t = np.arange(0, 20 * year, step)
    x = np.sin(2 * np.pi * t / year) + np.random.default_rng(2).normal(0, 0.3, len(t))
    assert Harmonics.fit(t, gappy(x), ANY_YEAR).period == year


def test_without_a_cycle_the_mean_fills_and_says_so():
    x = gappy(np.random.default_rng(3).normal(size=300), seed=1)
    cycle = Harmonics.fit(np.arange(300.0), x, ANY_YEAR)
    np.testing.assert_allclose(cycle.filled()[np.isnan(x)], np.nanmean(x))
    assert "no annual cycle" in cycle.describe(None)


def test_a_season_that_is_never_measured_is_not_filled_wildly():
    t = np.arange(520.0)
    x = np.exp(np.sin(2 * np.pi * t / 52)) + np.random.default_rng(4).normal(0, 0.05, 520)
    filled = Harmonics.fit(t, np.where(t % 52 < 26, x, np.nan), [52.0]).filled()
    assert np.abs(filled - x).max() < np.ptp(x)


def test_drawn_gaps_have_the_spread_of_an_autoregressive_bridge():
    rng, rho, n = np.random.default_rng(5), 0.8, 6000
    z = np.zeros(n)
    for i in range(1, n):
        z[i] = rho * z[i - 1] + np.sqrt(1 - rho**2) * rng.normal()
    x = np.sin(2 * np.pi * np.arange(n) / 52) + z
    x[100:110] = np.nan
    drawn = Harmonics.fit(np.arange(float(n)), x, [52.0]).draw(2000, rng)
    np.testing.assert_allclose(drawn[:, :100], np.tile(x[:100], (2000, 1)))

    full = rho ** np.abs(np.subtract.outer(np.arange(12), np.arange(12)))
    inner, ends = np.arange(1, 11), [0, 11]
    cross = full[np.ix_(inner, ends)]
    bridge = full[np.ix_(inner, inner)] - cross @ np.linalg.solve(full[np.ix_(ends, ends)], cross.T)
    # Errors of about 1.6% from 2,000 draws and 2% from the estimated variance.
    assert drawn[:, 100:110].sum(axis=1).std() == pytest.approx(np.sqrt(bridge.sum()), rel=0.08)
