"""The lake's weather, parameters, scenarios, calibration, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesplank as bp
from tests.support import ALSO_FEW, quietly

LAKE = bp.Lake()
STEADY = {"temperature": 10, "light": 120, "load": 1000}
FROZEN = STEADY | {"temperature": 0}
BLOOM = {"phytoplankton_per_litre": 1e7}
TWO = {"a": {"volume": 1e3}, "b": {"volume": 1e3}}


def test_the_seasons_have_nights_and_the_daily_means_agree():
    hourly, daily = LAKE.seasons(), LAKE.seasons(daily=True)
    lit = (hourly["light"] > 0).iloc[:-1].groupby(hourly.index[:-1] // 1).sum()
    assert (lit.loc[172], lit.loc[355]) == (15, 9)
    assert daily["light"].mean() == pytest.approx(hourly["light"].mean(), rel=0.01)
    assert hourly["temperature"].agg(["min", "max"]).tolist() == pytest.approx([4, 22])
    south = LAKE.seasons(latitude=-47, daily=True)
    assert south["light"].idxmin() == pytest.approx(daily["light"].idxmax(), abs=1)
    assert south["temperature"].idxmin() == daily["temperature"].idxmax()


def test_dates_days_and_any_order_of_rows_give_one_result():
    days = LAKE.seasons(20, daily=True)
    dated = days.set_axis(pd.date_range("2021-01-01", periods=21)).sample(frac=1, random_state=1)
    one, other = (LAKE.simulate(forcing=each, seed=1) for each in (days, dated))
    np.testing.assert_array_equal(one["phytoplankton"], other["phytoplankton"])
    assert other.indexes["time"][-1] == pd.Timestamp("2021-01-21")
    np.testing.assert_allclose(LAKE.solve(forcing=dated)["nutrient"], one["nutrient"][0], rtol=1e-4)


def test_gaps_are_bridged_and_those_that_matter_are_warned_of():
    hourly = LAKE.seasons(10)
    hourly.loc[3.01:3.1, "light"] = np.nan
    assert "1 gap in 'light'" in LAKE.simulate(forcing=hourly).attrs["gaps"]
    hourly.loc[5:7, "light"] = np.nan
    with pytest.warns(bp.FitWarning, match="loses its days and nights"):
        LAKE.simulate(forcing=hourly)
    with pytest.warns(bp.FitWarning, match="straight line for 61 days"):
        LAKE.simulate(forcing=LAKE.seasons(99, daily=True).drop(np.arange(10.0, 70)))


def test_weather_has_the_stated_spread_and_memory():
    lake, weather = bp.Lake(nutrient_loss_rate=0), {"load": 0.4, "memory": 5}
    given = {"initial": {"nutrient": 0}, "times": [30], "replicates": 8000, "step": 1, "seed": 1}
    result = lake.simulate(forcing=FROZEN, weather=weather, **given)
    weights, day = np.r_[0.5, np.ones(29), 0.5], np.arange(31)
    variance = weights @ np.expm1(0.16 * np.exp(-abs(day - day[:, None]) / 5)) @ weights
    assert result["nutrient"].mean() == pytest.approx(3e4, rel=0.01)
    assert result["nutrient"].std() == pytest.approx(1000 * np.sqrt(variance), rel=0.04)
    assert result.attrs["spread"] == "weather and demographic noise"


def test_each_replicate_follows_its_own_constants_start_and_year():
    draws = pd.DataFrame(
        {"growth_rate": np.linspace(0.05, 0.15, 40), "outflow": np.arange(40) * 1e6}
    )
    years, starts = [LAKE.seasons(50, coldest=c, daily=True) for c in (2, 7)], np.arange(40) + 3
    result = LAKE.simulate(
        forcing=years,
        parameters=draws,
        initial={"zooplankton_per_litre": starts},
        replicates=40,
        seed=1,
    )
    assert result.attrs["spread"] == "parameters, initial states, weather and demographic noise"
    assert set(result["forcing"].to_numpy()) == {0, 1}
    for i in (0, 17, 39):
        own = {
            "forcing": years[result["forcing"][i].item()],
            "initial": {"zooplankton_per_litre": starts[i]},
        }
        limit = bp.Lake(**draws.iloc[i]).solve(**own)
        np.testing.assert_allclose(result["phytoplankton"][i], limit["phytoplankton"], rtol=1e-3)


def test_scenarios_match_a_closed_form():
    """Frozen, the nutrient rises as (load + other input) × time, and the other input is uniform."""
    result = bp.Lake(nutrient_loss_rate=0).scenarios(
        {"all": 1, "half": 0.5},
        threshold={"nutrient": 14_000},
        forcing=FROZEN,
        initial={"nutrient": 0},
        times=[0, 10],
        step=1,
        parameters={"other_input": np.linspace(0, 1000, 10_001)},
        replicates=4000,
        seed=1,
    )
    table, other = result.summary(), result.runs["other_input"].to_numpy()
    for name, load, chance in (("all", 1000, 0.6), ("half", 500, 0.1)):
        days, row = np.maximum(10 - 14_000 / (load + other), 0), table.loc[name]
        np.testing.assert_allclose(result.runs["days_above"].sel(scenario=name), days, atol=1e-9)
        assert row["probability"] == pytest.approx(chance, abs=3 * row["probability_se"])
        assert row["probability_se"] == pytest.approx(
            np.sqrt(chance * (1 - chance) / 4000), rel=0.06
        )
        assert row[["days", "days_se"]].tolist() == pytest.approx([days.mean(), stats.sem(days)])
        assert row["lower"] < row["probability"] < row["upper"]
    assert table.loc["half", "change_se"] == pytest.approx(0.5 / np.sqrt(4000), rel=0.01)


def test_a_bloom_between_the_recorded_times_counts_and_one_before_them_does_not():
    given = {"threshold": BLOOM, "weather": {"light": 0.01}, "replicates": 4, "seed": 1}
    spring = LAKE.scenarios([1], times=[0, 150], **given)
    assert (spring.runs["phytoplankton"] / 1e10 < 1e7).all()
    cells = LAKE.solve(times=np.arange(0, 150, 0.02))["phytoplankton"] / 1e10
    assert spring.summary()["days"].item() == pytest.approx(
        0.02 * (cells > 1e7).sum().item(), abs=0.2
    )
    summer = LAKE.scenarios([1], times=[120, 150], **given).summary()
    assert summer["probability"].item() == 0
    assert summer["upper"].item() == pytest.approx(1 - 0.025**0.25)


def test_scenarios_say_when_their_probabilities_mean_little():
    given = {"times": [0, 20], "replicates": 4, "seed": 1}
    with pytest.warns(bp.FitWarning, match="demographic noise only"):
        LAKE.scenarios([1], threshold=BLOOM, **given)
    with pytest.warns(bp.FitWarning, match="already above"):
        LAKE.scenarios([1], threshold={"phytoplankton": 1e7}, weather=True, **given)
    with pytest.warns(bp.FitWarning, match="load is zero"):
        LAKE.scenarios([1], threshold=BLOOM, weather=True, forcing=STEADY | {"load": 0}, **given)


def test_the_figures_say_what_their_bands_show(tmp_path):
    lake = bp.Lake(boxes=TWO, exchange={("a", "b"): 10})
    given = {"times": range(30), "weather": True, "replicates": 20, "seed": 1}
    result = lake.scenarios(
        {"$x^$": 1, "b": 0.5}, threshold={"nutrient_a_per_litre": 2e-5}, **given
    )
    one = result.runs.sel(scenario="b")
    for figure in (result.plot(), bp.plot_lake(one, lake.solve(times=range(30)))):
        assert "differ by weather and demographic noise" in figure.get_supxlabel()
        figure.savefig(tmp_path / "figure.png")
    assert "nutrient in a above 2e-05 g/L" in repr(result)
    one.to_netcdf(tmp_path / "run.nc", engine="h5netcdf")
    xr.testing.assert_equal(one, xr.load_dataset(tmp_path / "run.nc", engine="h5netcdf"))


@ALSO_FEW
@pytest.mark.slow
def test_calibration_recovers_the_constants_and_its_draws_drive_the_ensemble():
    truth, days = {"growth_rate": 0.07, "grazing_rate": 2.5e-4}, np.arange(10, 160, 5)
    forcing = LAKE.seasons(200, daily=True).iloc[::5]
    real = bp.Lake(**truth).simulate(forcing=forcing, times=days, seed=2).isel(replicate=0)
    table = (real[["phytoplankton", "zooplankton"]] / 1e10).reset_coords(drop=True).to_pandas()
    table *= np.random.default_rng(1).lognormal(0, 0.1, table.shape)
    model = LAKE.calibration(
        table.reset_index(),
        time="time",
        observed={f"{name}_per_litre": name for name in table},
        estimate=list(truth),
        forcing=forcing,
        initial={"nutrient": real["nutrient"][0].item()},
    )
    fit = model.fit(seed=1, progress=False, level=0.99, draws=500)
    for name, row in fit.compare().loc[list(truth)].iterrows():
        assert row["mle_lower"] < truth[name] < row["mle_upper"] < 1.5 * row["mle_lower"]
        assert row["verdict"] == "agree"

    runs = LAKE.simulate(forcing=forcing, times=days, parameters=fit, replicates=1000, seed=1)
    assert (runs.attrs["t0"], runs.attrs["spread"][:10]) == ("10", "parameters")
    ours, theirs = runs["phytoplankton"], fit.predict(draws=2000)["phytoplankton"]
    np.testing.assert_allclose(ours.mean("replicate"), theirs.mean("draw"), rtol=0.01)
    np.testing.assert_allclose(ours.std("replicate"), theirs.std("draw"), rtol=0.12)

    with pytest.warns(bp.FitWarning, match="daily means, but this run's has days and nights"):
        LAKE.simulate(parameters=fit, times=[20])
    with pytest.warns(bp.FitWarning, match="held depth at 3, but this lake has 4"):
        bp.Lake(depth=4).simulate(parameters=fit, forcing=forcing)
    with pytest.raises(bp.DataError, match="starts from the fit's initial states, at day 10"):
        LAKE.simulate(parameters=fit, forcing=forcing.loc[50:])
    partly = LAKE.simulate(parameters=fit, forcing=forcing, initial={"zooplankton": 7}, times=[10])
    assert partly["zooplankton"].item() == 7
    assert partly["phytoplankton"].item() == pytest.approx(ours[:, 0].mean().item(), rel=0.2)
    with pytest.raises(bp.DataError, match="other equations"):
        bp.Lake(boxes=TWO).simulate(parameters=fit)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"conversion_efficiency": 60}, "conversion_efficiency is 60.*fraction"),
        ({"growth_rate": -1}, "growth_rate is -1"),
        ({"volume": float("nan")}, "volume must be one finite number"),
        ({"zooplankton_mass": 1e-12}, "below phytoplankton_mass"),
        ({"boxes": TWO, "outflow": 5}, "give outflow to each box"),
        ({"boxes": {"a": {"depth": 1}}}, "needs its volume"),
        ({"boxes": {"a b": {"volume": 1}}}, "cannot name a box"),
        ({"boxes": {"a": {"volume": 1, "dept": 1}}}, "Did you mean 'depth'"),
        ({"boxes": {"a": {"volume": 1, "zooplankton_mass": 1}}}, "whole lake"),
        ({"exchange": {("a", "b"): 1}}, "Name them in boxes"),
        ({"boxes": TWO, "exchange": {("a", "c"): 1}}, "'c', no box"),
        ({"boxes": TWO, "exchange": {("a", "b"): 1, ("b", "a"): 1}}, "both ways"),
        ({"boxes": TWO, "flow": {("a", "b"): 1}}, "'b' gains 1 litres"),
        ({"boxes": TWO, "sinks_into": {"a": "b", "b": "a"}}, "circle"),
    ],
)
def test_bad_lakes(given, words):
    with pytest.raises(bp.DataError, match=words):
        bp.Lake(**given)


DAILY = LAKE.seasons(9, daily=True)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"initial": {"zooplankton": 2.5}}, "whole number"),
        ({"initial": {"zooplankton": -1}}, "from 0 to"),
        ({"initial": {"zooplancton": 1}}, "Did you mean 'zooplankton'"),
        ({"initial": {"nutrient": 1, "nutrient_per_litre": 1}}, "Keep one"),
        ({"forcing": DAILY.drop(columns="load")}, r"no 'load' \(grams a day\)"),
        ({"forcing": DAILY + np.array([273, 0, 0])}, "'temperature', row 0.0.*°C"),
        ({"forcing": DAILY.assign(light=-2.0)}, "'light'.*negative"),
        ({"forcing": DAILY[::2].reset_index()}, "set_index\\('day'\\)"),
        (
            {
                "forcing": DAILY.reset_index(drop=True).assign(
                    taken=pd.date_range("2020", periods=10)
                )
            },
            "set_index.'taken'",
        ),
        (
            {
                "forcing": DAILY.set_axis(pd.date_range("2021", periods=10, tz="Europe/Zurich")),
                "t0": "2021-01-03",
            },
            "no time zone",
        ),
        ({"forcing": DAILY.rename_axis("hour")}, "in days"),
        ({"forcing": LAKE.seasons(9).reset_index(drop=True)}, "look like hours"),
        ({"forcing": DAILY, "times": [5, 12]}, "needed from 0 to 12"),
        ({"times": [2, 1]}, "not after the time before"),
        ({"times": ["2020-01-01"]}, "have no dates"),
        ({"parameters": {"growth_rate": [0.1, -0.1]}}, "-0.1 in row 1"),
        ({"parameters": {"volume": [1, 2]}}, "cannot vary"),
        ({"weather": {"light": 30}}, "0.3 is about 30%"),
        ({"step": "1"}, "duration such as '1h'"),
        ({"replicates": 10**7}, "Record fewer times"),
        ({"step": 1e-8, "shortest_step": 1e-8, "replicates": 9}, "steps, more than"),
        ({"executor": 2}, "executor must be"),
    ],
)
def test_bad_runs(given, words):
    with pytest.raises(bp.DataError, match=words):
        LAKE.simulate(**given)


def test_a_misspelt_boxs_forcing_is_not_ignored():
    with pytest.raises(bp.DataError, match="'temperature_c' would go unused"):
        bp.Lake(boxes=TWO).simulate(forcing=DAILY.assign(temperature_c=4))


def test_a_lake_too_small_for_its_default_animals_says_so():
    with pytest.warns(bp.FitWarning, match="zooplankton round to none"):
        bp.Lake(volume=0.01).simulate(times=[1])
    assert (
        quietly(LAKE.simulate, initial={"phytoplankton": 10**22}, times=[0])["phytoplankton"]
        == 1e22
    )


def test_water_must_balance_when_it_is_forced_or_drawn():
    boxes = {"a": {"volume": 1e3}, "b": {"volume": 1e3, "outflow": 5}}
    lake, given = bp.Lake(boxes=boxes, flow={("a", "b"): "river"}), {"times": [1], "replicates": 2}
    assert lake.simulate(forcing=STEADY | {"river": 5}, **given)["nutrient"].min() > 0
    with pytest.raises(bp.DataError, match="'b' gains 2 litres"):
        lake.simulate(forcing=STEADY | {"river": 7}, **given)
    with pytest.raises(bp.DataError, match="'b' gains 4 litres"):
        lake.simulate(forcing=STEADY | {"river": 5}, parameters={"outflow_b": [1, 9]}, **given)


def test_a_count_equal_to_the_threshold_is_not_above_it():
    given = {"forcing": FROZEN, "initial": {"zooplankton": 3}, "times": [0, 1], "replicates": 2}
    result = quietly(bp.Lake(volume=0.7).scenarios, [1], threshold={"zooplankton": 3}, **given)
    assert result.summary()["probability"].item() == 0
    assert any("step='1min'" in sentence for sentence in result.warnings)
