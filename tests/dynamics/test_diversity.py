"""Diversity and fluctuation, against Dubois's tables, IMOS and closed forms."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesplank as bp
from bayesplank import diversity
from tests.support import real

MYSIDS = bp.datasets.load("mysidacea").set_index("sample").drop(columns="time")
PRINTED = pd.read_csv(Path(__file__).with_name("mysidacea_printed_indices.csv"), index_col="sample")
BITS = 1 / np.log(2)


@pytest.fixture(scope="module")
def dubois():
    reference = [0.3444, 0.4833, 0.0483, 0.0608, 0.0632]
    return (
        diversity.indices(MYSIDS, base=2, total=100, reference=reference)
        .drop_dims("species")
        .to_dataframe()
    )


def test_table_7_5_apart_from_a_slipped_decimal_point(dubois):
    slip = np.where(PRINTED.index == 21, 10, 1)
    np.testing.assert_allclose(dubois["shannon"], PRINTED["H"], atol=0.01)
    np.testing.assert_allclose(2 * dubois["d0"], PRINTED["D0_times_2"] / slip, atol=0.01)
    np.testing.assert_allclose(2 * dubois["d0_star"], PRINTED["D0_star_times_2"] / slip, atol=0.01)
    np.testing.assert_allclose(25 * dubois["variance"] * BITS, PRINTED["S2_sigma2_bits"], atol=0.01)
    assert dubois.loc[1, ["h0", "d1", "d2"]].round(3).tolist() == [1.745, 1.813, 1.805]


def test_its_d1_and_d2_were_converted_to_bits_twice(dubois):
    d1 = np.log2(5) - (np.log2(5) - dubois["d1"]) * BITS
    d2 = dubois["d2"] + dubois["d0_star"] * (1 - BITS)
    assert (d1 - PRINTED["D1"]).drop([21, 22]).abs().max() < 0.01
    assert (d2 - PRINTED["D2"]).abs().max() < 0.025
    assert (dubois["d1"] - PRINTED["D1"]).abs().max() > 0.9


def test_imos_shannon_values():
    table = real("imos_port_hacking_copepods/data.csv").set_index("trip").drop(columns="date")
    expected = real("imos_port_hacking_copepods/reference.csv").set_index("trip")[
        "ShannonCopepodDiversity"
    ]
    assert len(expected) == 127
    np.testing.assert_allclose(
        diversity.shannon(table).sel(trip=expected.index.to_numpy()), expected, rtol=0, atol=1e-8
    )


def test_units_are_stated():
    nats, bits = (diversity.shannon([10, 20, 30, 40], base=base) for base in (np.e, 2))
    assert (round(float(nats), 6), nats.attrs["units"]) == (1.279854, "nats")
    assert (round(float(bits), 6), bits.attrs["units"]) == (1.846439, "bits")


def test_empty_samples_are_nan_and_left_out_of_the_reference():
    found = diversity.indices([[0, 0, 0], [5, 0, 0], [0, 5, 5]])
    np.testing.assert_allclose(found["shannon"], [np.nan, 0, np.log(2)])
    np.testing.assert_allclose(found["reference"], [0.5, 0.25, 0.25])
    np.testing.assert_allclose(found["richness"], [0, 1, 2])
    np.testing.assert_allclose(found["evenness"], [np.nan, np.nan, 1])
    assert found[["d0", "d0_star", "d1", "d2", "h1"]].isel(sample=0).isnull().to_dataarray().all()


def test_a_species_absent_from_the_reference_and_an_unknown_amount():
    with pytest.warns(bp.FitWarning, match="absent from the reference"):
        found = diversity.indices([[1, 1, 0], [1, 1, 2]], weights=[True, False])
    np.testing.assert_allclose(found[["d0", "d0_star"]].to_dataarray(), [[0, np.inf]] * 2)
    with pytest.warns(bp.FitWarning, match="1 sample with an empty cell"):
        found = diversity.indices([[1, 3], [np.nan, 1]])
    np.testing.assert_allclose(found["d0"], [0, np.nan])


@pytest.mark.parametrize("total", [None, 100])
def test_the_identities(total):
    found = diversity.indices(MYSIDS, total=total)
    np.testing.assert_allclose(found["shannon"], found["h0"] + found["h1"] - found["d0"])
    assert float(found["shannon"].mean()) == pytest.approx(float(found["h0"] - found["d0"].mean()))
    plain = diversity.abundance_indices(MYSIDS * np.arange(1, 25)[:, None])
    assert float(plain["shannon"].mean()) == pytest.approx(float(plain["h0"] - plain["d0"].mean()))


def test_the_expansions_are_of_second_order():
    shift = 1e-3 * np.array([3, -1, -2])
    near = diversity.indices(1 / 3 + shift, reference=[1, 1, 1])
    for name in ("d1", "d2"):
        assert float(near[name]) == pytest.approx(float(near["shannon"]), abs=1e-7)
    community = np.exp(0.8 * stats.norm.ppf((np.arange(20_000) + 0.5) / 20_000))
    assert diversity.lognormal_shannon(20_000, 0.8) == pytest.approx(
        float(diversity.shannon(community)), abs=1e-3
    )


def test_the_swapped_index_is_constant_on_a_large_orbit():
    values = {"alpha": 1, "beta": 0.1, "delta": 0.1, "gamma": 1.5}
    orbit = bp.systems.LOTKA_VOLTERRA.solve(
        values, initial={"P": 1, "Z": 1}, times=np.linspace(0, 30, 200)
    )
    found = diversity.abundance_indices(orbit, reference={"Z": 10, "P": 15})
    assert float(found["d0_swapped"].std()) < 1e-8 < 0.3 < float(found["d0"].std())


def test_every_layout_gives_the_same_answer():
    expected = diversity.indices(MYSIDS)["d0"].to_numpy()
    long = (
        MYSIDS.reset_index()
        .melt("sample", var_name="taxon")
        .query("value > 0")
        .sample(frac=1, random_state=0)
    )
    layouts = [
        diversity.indices(long, sample="sample", species="taxon", value="value"),
        diversity.indices(bp.datasets.load("mysidacea"), species=list(MYSIDS)),
        diversity.indices(
            xr.DataArray(MYSIDS.to_numpy().T * 1e-9, dims=("taxon", "haul")), species="taxon"
        ),
        diversity.indices(
            MYSIDS.astype("Float64"), reference=MYSIDS.div(MYSIDS.sum(axis=1), axis=0).mean()[::-1]
        ),
        diversity.indices(
            long.assign(ship="A"), sample=["ship", "sample"], species="taxon", value="value"
        ),
    ]
    for found in layouts:
        ordered = found.sortby("sample") if "sample" in found.coords else found
        np.testing.assert_allclose(ordered["d0"], expected)


def test_averages_over_time_or_space_and_time_and_with_weights():
    cube = xr.DataArray(MYSIDS.to_numpy().reshape(2, 12, 5), dims=("station", "time", "species"))
    np.testing.assert_allclose(
        diversity.indices(cube)["d0"].values.ravel(), diversity.indices(MYSIDS)["d0"]
    )
    np.testing.assert_allclose(
        diversity.indices(cube, over="time")["d0"][1], diversity.indices(MYSIDS[12:])["d0"]
    )
    calm = diversity.indices(MYSIDS, weights=pd.Series(MYSIDS.index <= 12, MYSIDS.index)[::-1])
    np.testing.assert_allclose(calm["d0"][:12], diversity.indices(MYSIDS[:12])["d0"])


@pytest.mark.filterwarnings("error::FutureWarning")
def test_lists_follow_the_tables_order_and_labels_are_matched():
    long = pd.DataFrame(
        {"month": ["Jan"] * 3 + ["Feb"] * 3, "taxon": [*"cabcab"], "n": [7, 2, 1, 1, 1, 1]}
    )
    for given in ({"reference": [7, 2, 1]}, {"weights": [True, False]}):
        found = diversity.indices(long, sample="month", species="taxon", value="n", **given)
        assert float(found["d0"].sel(month="Jan")) == pytest.approx(0, abs=1e-15)
        assert float(found["reference"].sel(species="c")) == pytest.approx(0.7)
    nested = MYSIDS.set_axis(
        pd.MultiIndex.from_product([["calm", "rough"], range(12)], names=["sea", "haul"])
    )
    calm = pd.Series(np.arange(24) < 12, nested.index)[::-1]
    np.testing.assert_allclose(
        diversity.indices(nested, weights=calm)["d0"][:12], diversity.indices(MYSIDS[:12])["d0"]
    )
    assert diversity.hill(nested).shape == (24, 3)
    assert diversity.intervals([5, 3, 2])["bootstrap_upper"][0] <= np.log(3)


def test_hill_numbers():
    p = np.array([0.1, 0.2, 0.3, 0.4])
    found = diversity.hill([[1, 2, 3, 4, 0], [0] * 5], [0, 0.5, 1, 2, 2000, np.inf])
    np.testing.assert_allclose(
        found[0], [4, np.sqrt(p).sum() ** 2, np.exp(stats.entropy(p)), 1 / 0.3, 2.5, 2.5], rtol=1e-3
    )
    assert found[1].isnull().all()


def test_both_intervals_cover():
    p, reference = np.array([30, 25, 15, 10, 8, 6, 4, 2]) / 100, np.ones(8) / 8
    counts = np.random.default_rng(0).multinomial(200, p, 400)
    found = diversity.intervals(counts, reference=reference, draws=500)
    truth = xr.DataArray([stats.entropy(p), stats.entropy(p, reference)], dims="index")
    for kind in ("bootstrap", "posterior"):
        covered = (found[f"{kind}_lower"] < truth) & (truth < found[f"{kind}_upper"])
        np.testing.assert_allclose(covered.mean("sample"), 0.95, atol=0.038)
    with pytest.warns(bp.FitWarning, match="Many species were then missed"):
        diversity.intervals([20, 1, 1, 1])


def test_the_three_figures():
    found = diversity.indices(MYSIDS, base=2)
    axes = diversity.plot(found).axes
    assert [len(ax.lines) for ax in axes] == [3, 2, 2]
    np.testing.assert_array_equal(axes[1].lines[0].get_ydata(), found["d0"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: diversity.indices(bp.datasets.load("mysidacea")), "'sample' looks like a label"),
        (lambda: diversity.indices(MYSIDS.assign(ship="A")), "row 1: 'A' is not a number"),
        (
            lambda: diversity.shannon(MYSIDS.replace(0.2, -9999)),
            "sample 2, species mesopodopsis_stelleri: -9999",
        ),
        (lambda: diversity.indices(MYSIDS, total=1), "far from total"),
        (lambda: diversity.indices(MYSIDS, reference=[1, 2]), "5 in all"),
        (lambda: diversity.indices(MYSIDS, reference={"a": 1}), "differ in their species"),
        (lambda: diversity.indices(MYSIDS, over="time"), "no dimension"),
        (lambda: diversity.intervals(MYSIDS), "not a whole count"),
        (lambda: diversity.shannon([1, 2], base=1), "above 1"),
        (
            lambda: diversity.shannon(
                pd.DataFrame({"s": [1, 1], "t": "a", "v": 1}), sample="s", species="t", value="v"
            ),
            "twice",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(bp.DataError, match=message):
        call()
