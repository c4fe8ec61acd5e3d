import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from tests.support import quietly

RATES = {"mu": 1, "N_half": 0.5, "g": 0.6, "P_half": 1, "a": 0.4}
RATES |= {"d_P": 0.05, "d_Z": 0.08, "lambda": 0.1}
STILL = RATES | dict.fromkeys(["mu", "g", "d_P", "d_Z", "lambda"], 0)
START = {"N": 7.6, "P": 0.2, "Z": 0.2, "D": 0}


def column(rates=RATES, **options):
    water = {"depth": 60, "layers": 60, "diffusivity": 5, "sinking": 2, "light_extinction": 0.06}
    return bp.simulate_column(
        rates, **{"initial": START, "times": range(0, 61, 5)} | water | options
    )


def fields(result):
    return result[list(START)].to_dataarray().to_numpy()


@pytest.mark.parametrize("diffusivity", [0, 5, 1e4, lambda z: 100 if z < 20 else 0.1])
def test_a_closed_column_conserves_nitrogen(diffusivity):
    result = quietly(column, diffusivity=diffusivity, times=[0, 30, 365])
    np.testing.assert_allclose(fields(result).sum(axis=(0, 2)), 480, rtol=1e-9)
    np.testing.assert_allclose(result["total"], 480, rtol=1e-9)


def test_an_open_column_accounts_for_what_crosses_the_bottom():
    result = column(bottom="open", deep_nutrient=20)
    assert min(result["supplied"][-1], result["exported"][-1]) > 10
    np.testing.assert_allclose(
        result["total"] - result["supplied"] + result["exported"], 480, rtol=1e-9
    )


@pytest.mark.parametrize("system", [bp.systems.NPZD, bp.systems.npzd(grazing="holling3")])
def test_without_transport_each_layer_is_a_box_in_its_own_light(system):
    result = quietly(column, diffusivity=0, sinking=0, layers=6, system=system, tolerance=1e-11)
    for i in (0, 2, 5):
        light = (np.exp(-0.6 * i) - np.exp(-0.6 * (i + 1))) / 0.6
        box = system.solve(RATES | {"mu": light}, initial=START, times=result["time"].to_numpy())
        np.testing.assert_allclose(fields(result)[..., i], fields(box), rtol=1e-6)


def test_the_column_converges_as_the_square_of_the_layers_thickness():
    found = [
        fields(quietly(column, layers=layers, times=[0, 40])).reshape(4, 2, 30, -1).mean(axis=-1)
        for layers in (60, 120, 240, 480)
    ]
    changes = np.abs(np.diff(found, axis=0)).sum(axis=(1, 2, 3))
    assert np.log2(changes[:-1] / changes[1:]) == pytest.approx(2, abs=0.1)


def test_diffusion_and_sinking_match_closed_forms():
    start = START | {"N": lambda z: 2 + np.cos(np.pi * z / 60), "D": 1}
    result = column(STILL, initial=start, sinking=0.5, times=[0, 50, 5000], layers=200)
    z = result["depth"].to_numpy()
    wave = np.cos(np.pi * z / 60) * np.exp(-5 * (np.pi / 60) ** 2 * 50)
    np.testing.assert_allclose(result["N"][1], 2 + wave, atol=2e-5)
    np.testing.assert_allclose(result["D"][2], np.exp(z / 10) / np.exp(z / 10).mean(), rtol=1e-6)


def test_an_open_bottom_matches_closed_forms():
    start = START | {"D": 1}
    sunk = quietly(column, STILL, initial=start, diffusivity=0, bottom="open", times=[0, 5])
    assert sunk["exported"][1] == pytest.approx(10)
    fed = column(STILL, bottom="open", deep_nutrient=10, times=[0, 4], layers=600)
    assert fed["supplied"][1] == pytest.approx(2.4 * 2 * np.sqrt(5 * 4 / np.pi), rel=1e-4)


def test_a_flash_of_light_and_a_burst_of_mixing_are_not_stepped_over():
    moments = [0, 30, 30.001, 30.002, 60]
    light, rates = pd.Series([0, 0, 500, 0, 0], moments), STILL | {"mu": 1, "N_half": 1e-9}
    assert column(rates, light=light, light_extinction=0)["P"][-1, 0] == pytest.approx(
        0.2 * np.exp(0.5)
    )
    mixing = pd.DataFrame(dict.fromkeys([0, 60], light * 500))
    start = START | {"N": lambda z: 2 + np.cos(np.pi * z / 60)}
    burst, even = (column(STILL, initial=start, diffusivity=k)["N"][-1] for k in (mixing, 250 / 60))
    np.testing.assert_allclose(burst, even, rtol=1e-6)


def test_a_table_of_diffusivities_is_interpolated_in_depth_and_may_have_dates():
    dates = pd.date_range("2020-01-01", periods=13, freq="5D")
    table = pd.DataFrame({0: 20.0, 60: 2.0}, index=dates[[0, -1]])
    expected = column(diffusivity=lambda z: 20 - 0.3 * z)
    np.testing.assert_allclose(
        fields(column(diffusivity=table, times=dates)), fields(expected), rtol=1e-5
    )


def test_a_thermocline_thinner_than_a_layer_holds():
    """Two well-mixed halves draw together at the barrier's conductance."""
    start = START | {"N": pd.Series([4, 4, 0, 0], index=[60, 30.1, 29.9, 0])}
    table = pd.DataFrame([[1e6, 0.05, 0.05, 1e6]] * 2, [0, 60], [30.1999, 30.2, 30.7, 30.7001])
    for barrier in (table, lambda z: 0.05 if 30.2 < z < 30.7 else 1e6):
        result = quietly(
            column, STILL, initial=start, diffusivity=barrier, layers=10, times=[0, 60]
        )
        assert result["N"][1, 0].item() == pytest.approx(2 - 2 * np.exp(-0.4), rel=0.02)


def test_a_coarse_grid_is_reported():
    with pytest.warns(bp.FitWarning, match="so 6 are too few"):
        column(layers=6)
    assert column().attrs["grid_change"] < 0.01


def test_the_plot_runs_downwards(tmp_path):
    figure = bp.plot_column(column())
    figure.savefig(tmp_path / "column.png")
    assert [ax.get_ylim() for ax in figure.axes[:4]] == [(60, 0)] * 4


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"diffusivity": lambda z: 5 - z}, "zero or more, but is -5"),
        ({"diffusivity": lambda z, t: 1}, "depth alone"),
        ({"sinking": -1}, "sinking must be zero or more"),
        ({"initial": START | {"P": [1, 2]}}, "one for each layer"),
        ({"initial": {"N": 1}}, "keys"),
        ({"bottom": "opne"}, "Did you mean 'open'"),
        ({"deep_nutrient": 3}, "closed bottom"),
        ({"system": bp.systems.LOGISTIC}, "like bp.systems.NPZD"),
        ({"light": pd.Series([1.0, 1.0], [0, 9])}, "needed from 0 to 60"),
        ({"layers": 10**6}, "fewer layers"),
    ],
)
def test_bad_input(given, words):
    with pytest.raises(bp.DataError, match=words):
        column(**given)
