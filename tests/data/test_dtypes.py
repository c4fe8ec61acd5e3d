"""Codes, masks and rounding in any type of column or array."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesplank as bp
from tests.support import weekly, weekly_model


@pytest.mark.parametrize("code", [-99.9, -999.9, 1e20, 9.96921e36])
@pytest.mark.parametrize("kinds", [["float32"], ["Float32"], ["float32", "float64"]])
def test_a_code_for_a_missing_value_is_found_in_single_precision(code, kinds):
    table = weekly()
    table.loc[70, "stratification"] = code
    table["stratification"] += 5 * (table.index != 70)
    for kind in kinds:
        table = table.astype({"stratification": kind})
    with pytest.raises(bp.DataError, match=r"row 70: .* looks like a code"):
        weekly_model(table)


def test_a_masked_cell_of_a_community_is_unknown():
    masked = np.ma.masked_greater([[10, 20, 30], [10, 20, 5000]], 1000)
    for given in (masked, list(masked), [[10, 20, 30], [10, 20, pd.NA]]):
        with pytest.warns(bp.FitWarning, match="empty cell"):
            found = bp.diversity.shannon(given)
        np.testing.assert_allclose(found, [1.011404, np.nan], rtol=1e-6)
    with pytest.raises(bp.DataError, match="looks like a code"):
        bp.diversity.shannon(np.array([10, 20, 9.96921e36], "float32"))


@pytest.mark.parametrize(
    "call",
    [
        lambda masked: bp.scales.CPR.classify(masked),
        lambda masked: bp.scales.CPR.bounds(masked),
        lambda masked: bp.binned_logpmf(masked, 9, 1, 1),
        lambda masked: bp.diversity.indices([1, 2, 3], reference=masked),
        lambda masked: bp.diversity.hill([1, 2, 3], masked),
        lambda masked: bp.simulate_logistic(r=1, K=1, randomness=0.1, times=masked),
        lambda masked: bp.BirthDeath(birth=masked[-1], death=1),
        lambda masked: bp.systems.EXPONENTIAL.solve({"g": 1}, initial={"b": 1}, times=masked),
    ],
)
def test_what_lies_under_a_mask_is_never_used(call):
    call(np.ma.array([1, 2, 3]))
    with pytest.raises(bp.DataError):
        call(np.ma.masked_equal([1, 2, 3], 3))


def test_a_complex_column_is_refused():
    with pytest.raises(bp.DataError, match="is not a number"):
        bp.GammaStock(pd.DataFrame({"x": [1 + 2j, 2, 3]}), observed="x")


def test_a_refused_number_is_shown_with_all_its_digits():
    with pytest.raises(bp.DataError, match=r"not 24\.999999999999996\. Round it"):
        bp.BirthDeath(birth=0.1, death=0.5).simulate(initial=24.999999999999996, times=[0, 1])
    table = pd.DataFrame({"t": range(3), "n": [3, 0.1 * 3 * 10 + 4e-16, 5]})
    with pytest.raises(bp.DataError, match=r"3\.00000000000000\d+ is not a whole count"):
        bp.BirthDeathCounts(table, time="t", observed="n")


def test_long_numbers_that_label_groups_stay_apart_beside_a_missing_one():
    labels = pd.array([2**60, 2**60 + 1] * 3 + [None], dtype="Int64")
    table = pd.DataFrame({"tow": labels, "x": [1, 2, 3, 5, 8, 13, np.nan]})
    assert f"K[{2**60 + 1}]" in repr(bp.GammaStock(table, observed="x", by="tow"))


def test_the_fill_value_of_an_undecoded_variable_is_unknown():
    amounts = xr.DataArray([[1, 1], [1, 9999]], dims=("tow", "species"), attrs={"_FillValue": 9999})
    with pytest.warns(bp.FitWarning, match="empty cell"):
        np.testing.assert_allclose(bp.diversity.shannon(amounts, base=2), [1, np.nan])
