"""The simulator of the stochastic logistic."""

import numba
import numpy as np
import pytest
from scipy import stats

import bayesplank as bp

SETS = {"A": {"r": 0.25, "K": 1.61, "f": 0.24}, "B": {"r": 0.25, "K": 0.77, "f": 0.27}}


@pytest.mark.parametrize("name", SETS)
@pytest.mark.slow
def test_long_runs_reach_the_gamma_law(name):
    r, capacity, f = SETS[name].values()
    law = stats.gamma(r / f**2 - 1, scale=capacity * f**2 / r)
    paths = bp.simulate_logistic(
        **SETS[name], times=np.arange(200, 10_200, 100), initial=0.01, replicates=2000, seed=1
    )
    x = paths.to_numpy().ravel()  # 100 days apart, they are independent
    assert x.min() > 0
    assert abs(x.mean() - law.mean()) < 3.5 * law.std() / np.sqrt(x.size)
    assert abs(x.var() - law.var()) < 3.5 * np.std((x - x.mean()) ** 2) / np.sqrt(x.size)
    assert stats.kstest(x, law.cdf).pvalue > 0.001


def test_the_default_start_is_the_gamma_law():
    x = bp.simulate_logistic(r=1, K=2, randomness=0.2, times=[0], replicates=5000, seed=1)
    assert stats.kstest(x[:, 0], stats.gamma(4, scale=0.4).cdf).pvalue > 0.001


def test_on_the_way_there_the_reciprocal_has_its_exact_mean():
    t = np.array([0.3, 2, 7.7])
    w = 1 / bp.simulate_logistic(
        r=0.5, K=2, randomness=0.1, times=t, initial=0.1, replicates=40_000, seed=1
    )
    level = 1 / (2 * 0.8)
    assert np.all(
        np.abs(w.mean("replicate") - level - (10 - level) * np.exp(-0.4 * t))
        < 3.5 * w.std("replicate") / 200
    )


def test_without_noise_it_is_the_corrected_equation_2():
    t, starts = np.array([0, 0.1, 3, 50, 1e9]), np.array([1e-9, 0.5, 40])
    paths = bp.simulate_logistic(r=0.7, K=3, f=0, times=t, initial=starts, replicates=3)
    np.testing.assert_allclose(paths, 3 / (1 + (3 / starts[:, None] - 1) * np.exp(-0.7 * t)), 1e-11)


def test_too_much_noise_kills_the_stock_and_zero_stays_zero():
    paths = bp.simulate_logistic(
        r=1, K=1, randomness=2, times=[100], initial=1, replicates=500, seed=1
    )
    assert float(np.log(paths).mean()) == pytest.approx(-100, abs=5)  # at the rate r − f²
    assert not bp.simulate_logistic(r=1, K=1, f=0.5, times=[1, 9], initial=0).any()


@pytest.mark.parametrize(("name", "share"), [("A", 0.47), ("B", 0.77)])
def test_appendix_a_reports_the_paths_that_go_negative(name, share):
    with pytest.warns(bp.FitWarning, match="of 4000 paths .* fell to zero or below"):
        paths = bp.simulate_logistic(
            **SETS[name],
            times=range(366),
            initial=SETS[name]["K"],
            replicates=4000,
            scheme="appendix_a",
            seed=1,
        )
    assert float(paths["failed"].mean()) == pytest.approx(share, abs=0.04)
    assert (paths.isnull().any("time") == paths["failed"]).all()
    assert paths.min() > 0
    first = paths[:, 1] / SETS[name]["K"] - 1
    assert float(first.std()) == pytest.approx(np.sqrt(2) * SETS[name]["f"], rel=0.05)


def test_a_long_step_warns():
    with pytest.warns(bp.FitWarning, match="biases"):
        bp.simulate_logistic(**SETS["A"], times=[100], step=10)


def test_a_seed_fixes_the_result_whatever_the_threads(monkeypatch):
    def simulate(seed, replicates=70):
        return bp.simulate_logistic(**SETS["A"], times=range(9), replicates=replicates, seed=seed)

    paths = simulate(1)
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 1)
    assert paths.identical(simulate(np.random.default_rng(1)))
    assert paths[:10].equals(simulate(1, 10))
    assert len(np.unique(paths)) == paths.size
    unseeded = simulate(None)
    assert unseeded.identical(simulate(unseeded.attrs["seed"]))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"randomness": 0.2}, "either randomness"),
        ({"f": None}, "either randomness"),
        ({"f": -1}, "zero or more"),
        ({"f": 0.6}, "dies out.*initial="),
        ({"r": 0}, "r must be above zero"),
        ({"times": [0, 2, 1]}, r"times\[2\] is 1"),
        ({"times": [-1, 2]}, "from 0"),
        ({"times": ["2020-01-01"]}, "list of numbers"),
        ({"initial": -1}, "zero or more"),
        ({"initial": [1, 2]}, "one for each"),
        ({"scheme": "appendix a"}, "Did you mean 'appendix_a'"),
        ({"scheme": "appendix_a", "times": [0.5]}, "whole times"),
        ({"replicates": 10**9}, "in batches"),
        ({"step": 1e-12}, "steps"),
    ],
)
def test_bad_arguments(change, message):
    with pytest.raises(bp.DataError, match=message):
        bp.simulate_logistic(**SETS["A"] | {"times": [0, 1]} | change)
