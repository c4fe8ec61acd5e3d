"""Birth–death processes, against the lecture notes' numbers and closed forms."""

import mpmath
import numba
import numpy as np
import pytest
from scipy import stats

import bayesplank as bp
from bayesplank._simulators.individuals.kernels import neighbours
from bayesplank._simulators.individuals.simulation import fly

LOGISTIC = bp.BirthDeath(birth=0.2, death=0.15, ceiling=200)


@pytest.mark.parametrize(
    ("ceiling", "means", "settled", "rate"),
    [
        (200, [45.384, 50, 45.782, 45.349, 46.514], 46.3835, "3.2422e-05"),
        (400, [96.104, 100, 96.258, 96.106, 96.794], 96.7426, "2.6543e-08"),
    ],
)
def test_the_notes_table(ceiling, means, settled, rate):
    process = bp.BirthDeath(birth=0.2, death=0.15, ceiling=ceiling)
    assert process.mean_estimates(initial=20, time=300).round(3).tolist() == means
    found = process.quasi_stationary().attrs
    assert (round(found["mean"], 4), f"{found['extinction_rate']:.4e}") == (settled, rate)
    assert process.mean_time_to_extinction() == pytest.approx(1 / found["extinction_rate"])


def test_a_rate_of_extinction_below_1e_30_and_the_time_from_a_given_size():
    process = bp.BirthDeath(birth=1, death=0.1, ceiling=60)
    with mpmath.workdps(80):
        flow = mpmath.zeros(60)
        for i in range(60):
            up, down = (i + 1) * (1 - mpmath.mpf(i + 1) / 60), (i + 1) / mpmath.mpf(10)
            flow[i, i] = up + down
            if i < 59:
                flow[i, i + 1] = -up
            if i:
                flow[i, i - 1] = -down
        times = mpmath.lu_solve(flow, mpmath.ones(60, 1))
        rate = float(times[50] / mpmath.lu_solve(flow, times)[50])
    assert rate < 1e-30
    assert process.quasi_stationary().attrs["extinction_rate"] == pytest.approx(
        rate, rel=1e-9, abs=0
    )
    assert process.mean_time_to_extinction(initial=2) == pytest.approx(float(times[1]), rel=1e-10)
    assert (
        bp.BirthDeath(1, 0.1, ceiling=5000).quasi_stationary().attrs["log10_extinction_rate"]
        < -3000
    )


@pytest.mark.parametrize(("g", "d"), [(0.4, 0.38), (0.5, 0.1), (0.3, 0.3), (0, 0.2), (0.2, 0)])
def test_the_master_equation_has_the_closed_forms_moments_and_loses_nothing(g, d):
    times = [0, 2, 8]
    p = bp.BirthDeath(g, d).distribution(initial=5, times=times)
    np.testing.assert_allclose(p.sum("n"), 1, atol=1e-10)
    closed = bp.BirthDeath(g, d).moments(initial=5, times=times)
    solved = bp.BirthDeath(lambda n: g * n, d).moments(initial=5, times=times)
    np.testing.assert_allclose(closed.to_dataarray(), solved.to_dataarray(), rtol=1e-8, atol=1e-12)
    np.testing.assert_allclose(closed["mean"], 5 * np.exp((g - d) * np.array(times)))


def test_extinction_at_constant_rates():
    growing, dying = bp.BirthDeath(0.4, 0.3), bp.BirthDeath(0.3, 0.4)
    assert growing.extinction_probability(initial=3) == pytest.approx(0.75**3)
    assert float(growing.moments(initial=3, times=[1e5])["extinct"][0]) == pytest.approx(0.75**3)
    assert growing.mean_time_to_extinction(initial=3) == np.inf
    assert (
        dying.extinction_probability(initial=3) == LOGISTIC.extinction_probability(initial=3) == 1
    )
    assert dying.mean_time_to_extinction(initial=1) == pytest.approx(np.log(4) / 0.3)
    yaglom = dying.quasi_stationary()
    np.testing.assert_allclose(yaglom[:20], stats.geom(0.25).pmf(np.arange(1, 21)), rtol=1e-8)
    assert yaglom.attrs["extinction_rate"] == pytest.approx(0.1)


def test_survivors_decay_at_the_quasi_stationary_rate_over_very_long_times():
    p, settled = LOGISTIC.distribution(initial=20, times=[1e4, 1e5]), LOGISTIC.quasi_stationary()
    alive = p[:, 1:].sum("n").to_numpy()
    assert np.log(alive[0] / alive[1]) / 9e4 == pytest.approx(
        settled.attrs["extinction_rate"], rel=1e-7
    )
    np.testing.assert_allclose(p[1, 1:100] / alive[1], settled[:99], rtol=1e-6)


@pytest.mark.parametrize("allee", [lambda n: n >= 2, lambda n: n / (n + 20)])
def test_an_allee_effect_does_not_hide_the_lasting_state(allee):
    process = bp.BirthDeath(lambda n: n * allee(n) * np.maximum(0, 1 - n / 150), 0.3)
    p, settled = process.distribution(initial=90, times=[100])[0], process.quasi_stationary()
    assert settled.attrs["mean"] == pytest.approx(float(p @ p["n"]), rel=1e-6)
    assert process.mean_time_to_extinction() == pytest.approx(
        process.mean_time_to_extinction(initial=90), rel=1e-5
    )
    assert bp.BirthDeath(lambda n: 0.2 * n, 0).extinction_probability(initial=5) == 0


def test_a_leap_does_not_run_through_a_hard_cap():
    capped = bp.BirthDeath(lambda n: np.where(n < 50, n, 0), 0.01)
    assert capped.simulate(initial=50, times=[10], replicates=50, method="leap", seed=1).max() <= 52


def test_immigration_gives_a_poisson_law_whichever_way_the_rate_is_written():
    process = bp.BirthDeath(lambda n: 30 if n >= 0 else 0, 0.25)
    p = process.distribution(initial=0, times=[4])[0]
    np.testing.assert_allclose(p, stats.poisson(120 * (1 - np.exp(-1))).pmf(p["n"]), atol=1e-12)
    with pytest.raises(bp.DataError, match="does not last"):
        process.quasi_stationary()


@pytest.mark.parametrize("method", ["exact", "leap"])
@pytest.mark.parametrize(
    "process",
    [LOGISTIC, bp.BirthDeath(0.4, 0.38), bp.BirthDeath(lambda n: 2 + 0.1 * n, 0.3)],
    ids=["logistic", "constant", "immigration"],
)
@pytest.mark.slow
def test_simulations_match_the_master_equation(process, method):
    paths = process.simulate(initial=20, times=[3, 30], replicates=4000, method=method, seed=1)
    for sizes, p in zip(paths.T, process.distribution(initial=20, times=[3, 30]), strict=True):
        found = np.bincount(sizes, minlength=len(p)).cumsum() / 4000
        assert np.abs(found - p.cumsum().to_numpy()).max() < 1.95 / np.sqrt(
            4000
        )  # Kolmogorov's 0.1%


def test_one_long_leap_never_goes_negative():
    sizes = bp.BirthDeath(0, 2).simulate(
        initial=3, times=[1], replicates=40_000, method="leap", step=1, seed=1
    )
    assert sizes.min() == 0
    assert float(sizes.mean()) == pytest.approx(0.406006, abs=4 * 0.59 / 200)


def test_large_populations():
    leaps = bp.BirthDeath(0.5, 0.1, ceiling=1e15).simulate(
        initial=1e12, times=[10, 20], method="leap", seed=1
    )
    np.testing.assert_allclose(leaps[0], 8e14 / (1 + 799 * np.exp(-0.4 * leaps["time"])), rtol=1e-3)
    exact = bp.BirthDeath(1, 0.2).simulate(
        initial=20_000, times=[2], replicates=20, seed=1
    )  # past many tables
    assert float(exact.mean()) == pytest.approx(20_000 * np.exp(1.6), rel=0.008)


@pytest.mark.parametrize("method", ["exact", "leap"])
def test_zero_stays_zero_no_births_above_the_ceiling_and_seeds(method, monkeypatch):
    def simulate(initial, times, seed=1):
        return LOGISTIC.simulate(
            initial=initial, times=times, replicates=70, method=method, seed=seed
        )

    assert not simulate(0, [0, 5]).any()
    assert (simulate(500, np.arange(0, 3, 0.1)).diff("time") <= 0).all()
    paths = simulate(20, range(30))
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    assert paths.identical(simulate(20, range(30), np.random.default_rng(1)))
    assert len(np.unique(paths, axis=0)) == 70


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: LOGISTIC.simulate(initial=-1, times=[1]), "whole number"),
        (lambda: LOGISTIC.distribution(initial=2.5, times=[1]), "whole number"),
        (lambda: LOGISTIC.simulate(initial=2, times=[1], step=1), "takes no step"),
        (lambda: bp.BirthDeath(-1, 1), "zero or more"),
        (lambda: bp.BirthDeath(1, lambda n: 0.2), "multiply a rate"),
        (
            lambda: bp.BirthDeath(lambda n: n * (1 - n / 9), 1).distribution(initial=2, times=[1]),
            "at n = 10",
        ),
        (
            lambda: bp.BirthDeath(1, 0.1).distribution(initial=20, times=[60]),
            "too much work|too large",
        ),
        (lambda: bp.BirthDeath(1, 0.1).simulate(initial=20, times=[60]), "method='leap'"),
        (
            lambda: bp.BirthDeath(1, 0.1).simulate(initial=20, times=[60], method="leap"),
            "passed 1e18",
        ),
        (lambda: bp.BirthDeath(1, 0.1).quasi_stationary(), "Give a ceiling"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(bp.DataError, match=message):
        call()


@pytest.mark.parametrize("radius", [0.05, 0.9])
def test_neighbours_are_those_of_a_full_search(radius):
    places = np.random.default_rng(0).uniform(0, 2, (600, 2))
    apart = np.abs(places[:, None] - places)
    expected = ((np.minimum(apart, 2 - apart) ** 2).sum(axis=2) <= radius**2).sum(axis=1) - 1
    np.testing.assert_array_equal(neighbours(places, 2.0, radius), expected)


@pytest.mark.parametrize("steps", [1, 7])
def test_a_random_flight_spreads_as_taylor_found(steps):
    rng = np.random.default_rng(0)
    velocities, total = rng.normal(0, np.sqrt(0.3 * 2), (40_000, 2)), 0
    for _ in range(steps):
        moves, velocities = fly(velocities, 0.3, 2, 1.5 / steps, rng)
        total = total + moves
    assert total.var() == pytest.approx(2 * 0.3 * (1.5 - (1 - np.exp(-3)) / 2), rel=0.02)


def test_strong_mixing_gives_the_logistic_density_and_weak_mixing_clumps():
    given = {
        "birth": 1,
        "death": 0.5,
        "ceiling_density": 3000,
        "radius": 0.06,
        "times": np.arange(20, 61),
        "seed": 1,
    }
    mixed = bp.simulate_individuals(**given, diffusivity=1, initial=100)
    assert float(mixed["density"].mean()) == pytest.approx(1500, rel=0.025)
    assert float(mixed["clumping"].mean()) == pytest.approx(1, abs=0.05)
    still = bp.simulate_individuals(**given, diffusivity=1e-6)
    assert float(still["clumping"].min()) > 3
    assert len(bp.plot_individuals(still).axes[0].lines[0].get_xdata()) >= still["count"][-1]
