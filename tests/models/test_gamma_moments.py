"""The paper's moment estimator and its bootstrap."""

import runpy

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from tests.support import ROOT


@pytest.mark.parametrize(
    ("bay", "expected"), [("inner", [1.613, 0.231]), ("outer", [0.780, 0.308])]
)
def test_ambon_bay_from_the_summaries_and_from_the_samples_that_match_them(bay, expected):
    row = bp.datasets.load("ambon_summaries").set_index("bay").loc[bay]
    published = bp.gamma_moments(mean=row["mean_ml"], sd=row["sd_ml"], n=int(row["n"]))["estimate"]
    assert published[:2].round(3).tolist() == expected
    assert published["mode"] == pytest.approx(row["mean_ml"] - row["sd_ml"] ** 2 / row["mean_ml"])
    samples = bp.datasets.load("ambon_simulated").query("bay == @bay")["volume_ml"]
    assert len(samples) == row["n"]
    np.testing.assert_allclose(bp.gamma_moments(samples)["estimate"], published, rtol=1e-4)


def test_the_simulated_samples_are_what_their_script_writes():
    simulate = runpy.run_path(str(ROOT / "datasets" / "make_ambon.py"))["simulate"]
    table = bp.datasets.load("ambon_simulated")
    pd.testing.assert_frame_equal(table, simulate())
    assert "Simulated" in table.attrs["description"]


@pytest.mark.parametrize(("mean", "sd", "capacity"), [(1.35, 0.65, 1.663), (0.54, 0.37, 0.794)])
def test_table_2_corrected_and_no_limits_without_n(mean, sd, capacity):
    table = bp.gamma_moments(mean=mean, sd=sd)
    assert round(table.loc["K", "estimate"], 3) == capacity
    assert table[["lower", "upper"]].isna().all(axis=None)


@pytest.mark.parametrize("summary", [False, True])
@pytest.mark.slow
def test_the_intervals_cover(summary):
    rng, covered = np.random.default_rng(1), []
    truth = np.array([2, 0.25, 1.5, np.sqrt(0.75), 1, 3, 0.5])
    for seed in range(300):
        x = rng.gamma(3, 0.5, 88)
        given = {"mean": x.mean(), "sd": x.std(ddof=1), "n": 88} if summary else {"samples": x}
        table = bp.gamma_moments(**given, level=0.9, replicates=400, seed=seed)
        covered.append((table["lower"] < truth) & (truth < table["upper"]))
    np.testing.assert_allclose(np.mean(covered, axis=0), 0.9, atol=3.5 * np.sqrt(0.09 / 300))


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_units(unit):
    x = np.random.default_rng(0).gamma(4, size=30)
    ratio = bp.gamma_moments(x * unit) / bp.gamma_moments(x)
    np.testing.assert_allclose(ratio["upper"], [unit, 1, unit, unit, unit, 1, unit])


def test_few_skewed_samples_are_mentioned():
    with pytest.warns(bp.FitWarning, match="too few to resample"):
        bp.gamma_moments(np.random.default_rng(0).gamma(0.3, size=30))


def test_missing_values_and_tiny_samples_are_mentioned():
    with pytest.warns(bp.FitWarning) as told:
        table = bp.gamma_moments([0, 1, np.nan, 5])
    assert [str(w.message)[:15] for w in told] == ["1 missing value", "Bootstrap inter"]
    assert table.loc["K", "estimate"] == pytest.approx(2 + 7 / 2)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({}, "Give either"),
        ({"samples": [1, 2], "n": 2}, "Give either"),
        ({"samples": [2, 2, 2, 2]}, "no variation"),
        ({"samples": [1, -2, 3]}, "row 1: -2 is negative"),
        ({"samples": pd.DataFrame({"x": [1, 2]})}, "one column"),
        ({"mean": 1, "sd": 0}, "sd must be above zero"),
        ({"mean": 1, "sd": 50, "n": 20}, "not a variance"),
        ({"mean": 1, "sd": 1, "n": 10**9}, "fewer replicates"),
    ],
)
def test_bad_input(given, message):
    with pytest.raises(bp.DataError, match=message):
        bp.gamma_moments(**given)
