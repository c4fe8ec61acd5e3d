"""Codes, masks and rounding in any type of column or array."""

from decimal import Decimal
from fractions import Fraction

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesplank as bp
from bayesplank._simulators.column.inputs import profile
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


def test_any_kind_of_number_is_an_amount():
    for given in ([Decimal(1), Fraction(1)], np.ones(2, np.longdouble), pd.Series(["1", "1"])):
        assert bp.diversity.shannon(given, base=2) == pytest.approx(1)
    with pytest.warns(bp.FitWarning, match="empty cell"):
        assert np.isnan(bp.diversity.shannon([1, 2, None]))
    with pytest.warns(bp.FitWarning, match="9999 is far above the rest"):
        bp.diversity.shannon([1, 2, 3, 4, 5, 9999])


def test_a_fill_value_is_found_among_few_others():
    system, forcing = bp.System({"x": "u"}, forcings="u"), pd.DataFrame({"u": [1, 9.96921e36, 1]})
    with pytest.raises(bp.DataError, match="looks like a code"):
        system.solve({}, initial={"x": 1}, times=[0, 2], forcing=forcing)


def test_a_group_that_was_once_in_single_precision_is_found():
    short = pd.DataFrame({"depth": np.float32([0.1, 0.7] * 3), "x": [1, 2, 3, 5, 8, 13]})
    model = bp.GammaStock(short.astype(float), observed="x", by="depth")
    assert model.predict_prior(short, draws=1)["group"].equals(
        model.predict_prior(draws=1)["group"]
    )


def test_a_profile_by_depth_however_pandas_stores_its_index():
    depths = np.arange(2.5, 50, 5)
    for index in (pd.RangeIndex(0, 100, 10), pd.Index(np.arange(0.0, 100, 10))):
        np.testing.assert_allclose(
            profile("N", pd.Series(np.arange(10), index), depths), depths / 10
        )
    with pytest.warns(bp.FitWarning, match="looks like row numbers"):
        profile("N", pd.Series(1.0, np.arange(10, 20)), depths)
    with pytest.raises(bp.DataError, match="looks like a code"):
        profile("N", np.r_[1:10, 1e20], depths)
    with pytest.raises(bp.DataError, match="must be finite"):
        profile("N", lambda depth: np.ma.masked if depth > 30 else 2.0, depths)
