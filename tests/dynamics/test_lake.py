"""The lake's events, against exact laws and against its differential equations."""

import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import integrate, linalg, stats

import bayesplank as bp
from tests.support import quietly, real

STATES = ["phytoplankton", "zooplankton", "nutrient"]
STEADY = {"temperature": 10, "light": 120, "load": 0}
RATES = "growth_rate sinking_rate respiration_rate grazing_rate zooplankton_death_rate"
INERT = dict.fromkeys([*RATES.split(), "nutrient_loss_rate", "depth"], 0)


def linked(scale=1.0, **constants):
    return bp.Lake(
        boxes={
            "top": {"volume": 3 * scale, "other_input": 1e-7 * scale},
            "deep": {"volume": 5 * scale, "depth": 10},
            "bay": {"volume": 2 * scale, "outflow": 0.08 * scale, "grazing_rate": 2e-4},
        },
        exchange={("top", "deep"): "mixing"},
        flow={("top", "bay"): 0.05 * scale},
        sinks_into={"top": "deep"},
        **constants,
    )


def linked_forcing(lake, days=120):
    forcing, litres = lake.seasons(days), lake.constants["volume_top"]
    return forcing.assign(
        temperature_deep=5.0, mixing=litres * (0.2 + 0.2 * np.cos(forcing.index / 9))
    )


def relative_error(result, limit):
    return float(abs(result[STATES].mean("replicate") / limit[STATES] - 1).to_dataarray().max())


def assert_ledger_closes(result):
    ledger = result["ledger"]
    assert (abs(ledger.sum("entry")) <= 1e-9 * abs(ledger).max("entry")).all()


def test_the_default_year_has_a_spring_bloom_then_a_grazer_peak_and_ends_as_it_began():
    year = bp.Lake().simulate(replicates=3, seed=1)
    assert year["phytoplankton"].dims == ("replicate", "time")
    assert [year[name].attrs["units"] for name in STATES] == ["cells", "animals", "g"]
    cells, animals = year["phytoplankton"][0], year["zooplankton"][0]
    assert 60 < cells.idxmax() < animals.idxmax() < 150
    assert min(cells.max() / cells[0], animals.max() / animals[0]) > 8
    ends = year[STATES].isel(time=-1) / year[STATES].isel(time=0)
    assert abs(ends.to_dataarray() - 1).max() < 0.25


def test_the_equations_are_those_of_the_source():
    lake = bp.Lake(volume=50, other_input=2e-6)
    c, (t, light, load) = pd.Series(lake.constants), (14, 300, 1e-5)

    def slopes(_, state):
        phy, zoo, nut = state
        seen = light * np.exp(-c.light_extinction * c.depth) / c.optimal_light
        births = c.growth_rate * t * phy * nut / (50 * c.nutrient_half_saturation + nut)
        births *= seen * np.exp(1 - seen)
        grazed = c.grazing_rate * t * zoo * phy / 50
        e = c.conversion_efficiency * c.food_half_saturation / (c.food_half_saturation + phy / 50)
        recycled = c.nutrient_fraction * c.phytoplankton_mass * ((1 - e) * grazed - births)
        return [
            births - (c.sinking_rate + c.respiration_rate) * t * phy - grazed,
            e * grazed * c.phytoplankton_mass / c.zooplankton_mass
            - c.zooplankton_death_rate * t * zoo,
            load + 2e-6 + recycled - c.nutrient_loss_rate * nut,
        ]

    found = lake.solve(forcing={"temperature": t, "light": light, "load": load}, times=[0, 10, 60])
    found = found[STATES].to_dataarray().to_numpy()
    expected = integrate.solve_ivp(
        slopes, (0, 60), found[:, 0], t_eval=[0, 10, 60], rtol=1e-11, atol=0
    )
    np.testing.assert_allclose(found, expected.y, rtol=1e-7)


@pytest.mark.parametrize("boxes", [False, True])
def test_the_mean_approaches_the_limit_as_the_square_of_the_step(boxes):
    lake = linked(1e16) if boxes else bp.Lake(volume=1e16, outflow=1e14)
    forcing = linked_forcing(lake) if boxes else lake.seasons(120)
    forcing = forcing.rolling(24, min_periods=1).mean().iloc[::24]
    limit, errors = lake.solve(forcing=forcing), []
    for step in (1 / 8, 1 / 16, 1 / 32):
        result = lake.simulate(forcing=forcing, step=step, tolerance=0.1, replicates=2, seed=1)
        assert result.attrs["shortened_steps"] == 0
        errors.append(relative_error(result, limit))
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.15)


def test_the_default_step_follows_days_and_nights():
    for lake, forcing in ((bp.Lake(), None), (three := linked(1e12), linked_forcing(three))):
        result = lake.simulate(forcing=forcing, seed=1)
        assert relative_error(result, lake.solve(forcing=forcing)) < 1e-3


def test_the_mean_approaches_the_limit_and_the_spread_falls_with_the_root_of_the_volume():
    errors, spreads, times = [], [], [0, 30, 60]
    for volume in (1, 1e2, 1e6, 1e16):
        lake = bp.Lake(volume=volume)
        forcing = STEADY | {"load": 3e-7 * volume}
        result = lake.simulate(forcing=forcing, times=times, step=0.1, replicates=2000, seed=1)
        errors.append(relative_error(result, lake.solve(forcing=forcing, times=times)))
        last = result[STATES].isel(time=-1).to_dataarray()
        spreads.append(last.std("replicate") / last.mean("replicate") * np.sqrt(volume))
    assert errors[0] > 0.02 > errors[1] > errors[2]
    assert errors[3] < 1e-3
    np.testing.assert_allclose(spreads[2:], [spreads[1]] * 2, rtol=4 / np.sqrt(2000))
    assert result["phytoplankton"].min() > 2**63


@pytest.mark.parametrize("step", [1 / 24, 2])
def test_pure_births_and_deaths_follow_the_master_equation_at_any_step(step):
    rates = {"growth_rate": 0.03, "sinking_rate": 0.015, "respiration_rate": 0.005}
    lake = bp.Lake(**INERT | rates, nutrient_half_saturation=0, volume=1)
    start = {"phytoplankton": 5, "zooplankton": 0, "nutrient": 1}
    result = lake.simulate(
        forcing=STEADY, initial=start, times=[4], step=step, replicates=40_000, seed=1
    )
    assert result.attrs["steps"] == 40_000 * round(4 / step)
    exact = bp.BirthDeath(birth=0.3, death=0.2).distribution(initial=5, times=[4])[0].to_numpy()
    seen = np.bincount(result["phytoplankton"][:, 0].clip(max=25).astype(int))
    assert stats.chisquare(seen, 40_000 * np.r_[exact[:25], 1 - exact[:25].sum()]).pvalue > 1e-3
    events = result["ledger"].sel(
        pool="phytoplankton", entry=["uptake", "sinking out", "respiration"]
    )
    expected = 5 * np.expm1(0.4) / 0.1 * np.array([0.3, -0.15, -0.05])
    np.testing.assert_allclose(events.mean("replicate") / 1e-12, expected, rtol=0.02)


def test_three_animals_dying_fast_in_one_step():
    lake = bp.Lake(**INERT | {"zooplankton_death_rate": 0.2}, volume=1)
    start = {"phytoplankton": 0, "zooplankton": 3}
    result = lake.simulate(
        forcing=STEADY, initial=start, times=[1], step=1, replicates=40_000, seed=1
    )
    assert (result.attrs["steps"], result["zooplankton"].min()) == (40_000, 0)
    assert result["zooplankton"].mean() == pytest.approx(0.406006, abs=0.01)


def test_grazing_on_a_few_cells_follows_the_joint_master_equation():
    """Each cell eaten gives a Poisson number of animals, so the reference allows up to four."""
    given = {"grazing_rate": 0.02, "zooplankton_death_rate": 0.05, "food_half_saturation": 1e12}
    lake = bp.Lake(**INERT | given, volume=1, zooplankton_mass=3e-10)
    start = {"phytoplankton": 12, "zooplankton": 3}
    result = lake.simulate(forcing=STEADY, initial=start, times=[2], replicates=40_000, seed=1)
    rates = np.zeros((13, 20, 13, 20))
    for p, z in np.ndindex(13, 20):
        rates[p, z, p, z - 1] += 0.5 * z
        for young in range(5):
            rates[p, z, p - 1, min(z + young, 19)] += 0.2 * p * z * stats.poisson.pmf(young, 0.2)
    rates = rates.reshape(260, 260)
    law = linalg.expm(2 * (rates - np.diag(rates.sum(axis=1))))[12 * 20 + 3].reshape(13, 20)
    for name, margin in (("phytoplankton", law.sum(axis=1)), ("zooplankton", law.sum(axis=0))):
        seen = np.bincount(result[name][:, 0].astype(int), minlength=len(margin)) / 40_000
        assert np.abs(np.cumsum(seen - margin)).max() < 0.01


def test_individuals_move_between_boxes_as_the_exact_law_says():
    lake = bp.Lake(
        **INERT, boxes={"a": {"volume": 1}, "b": {"volume": 3}}, exchange={("a", "b"): 0.6}
    )
    start = {"zooplankton_a": 10, "zooplankton_b": 0, "nutrient_a": 1, "nutrient_b": 0}
    result = lake.simulate(forcing=STEADY, initial=start, times=[1], replicates=20_000, seed=1)
    staying, here = 0.25 + 0.75 * np.exp(-0.8), result.sel(box="a", time=1)
    assert (result["zooplankton"].sum("box") == 10).all()
    np.testing.assert_allclose(here["nutrient"], staying, rtol=1e-12)
    seen = np.bincount(here["zooplankton"].astype(int), minlength=11)
    assert stats.chisquare(seen, 20_000 * stats.binom.pmf(range(11), 10, staying)).pvalue > 1e-3


@pytest.mark.parametrize("scale", [0.4, 1e4, 1e15])
def test_the_ledger_closes_and_matches_the_states(scale):
    lake = linked(scale)
    forcing = linked_forcing(lake)
    result = lake.simulate(forcing=forcing, replicates=5, weather={"temperature": 4}, seed=1)
    assert_ledger_closes(result)
    ledger, last = result["ledger"], result.isel(time=-1)
    closing = -ledger.sel(entry="stock at end")
    np.testing.assert_allclose(closing.sel(pool="dissolved"), last["nutrient"])
    np.testing.assert_allclose(closing.sel(pool="phytoplankton"), 1e-12 * last["phytoplankton"])
    if scale > 1:
        np.testing.assert_allclose(
            closing.sel(pool="zooplankton"), 5e-8 * last["zooplankton"], rtol=2 / scale**0.5
        )
    whole = ledger.sum(["box", "pool"])
    np.testing.assert_allclose(whole.sel(entry="load"), 120 * forcing["load"].iloc[0], rtol=1e-11)
    np.testing.assert_allclose(whole.sel(entry="other input"), 120e-7 * scale, rtol=1e-11)
    for inner in (["uptake"], ["grazing"], ["exchange"], ["flow from boxes", "flow to boxes"]):
        assert (abs(whole.sel(entry=inner).sum("entry")) < 1e-9 * whole.sel(entry="load")).all()
    sunk = ledger.sel(entry="sinking out", box="top")
    landed = ledger.sel(entry="sinking in", box="deep")
    np.testing.assert_array_equal(sunk, -landed)
    assert (abs(ledger).max(["replicate", "box", "pool"]) > 0).all()
    counts = result[STATES[:2]].to_dataarray()
    assert (counts == np.rint(counts)).all()
    assert result[STATES].to_dataarray().min() >= 0


def test_each_sink_is_its_rate_times_the_integral_of_its_pool():
    lake = bp.Lake(outflow=1e8)
    result = lake.simulate(forcing=STEADY, times=np.linspace(0, 30, 3001), seed=1).isel(replicate=0)
    cells, animals, nutrient = (result[name].integrate("time") for name in STATES)
    expected = {
        ("loss to sediment", "dissolved"): 0.002 * nutrient,
        ("outflow", "dissolved"): 0.01 * nutrient,
        ("sinking out", "phytoplankton"): 0.04e-12 * cells,
        ("respiration", "phytoplankton"): 0.06e-12 * cells,
        ("outflow", "phytoplankton"): 0.01e-12 * cells,
        ("zooplankton deaths", "zooplankton"): 0.04 * 5e-8 * animals,
        ("outflow", "zooplankton"): 0.01 * 5e-8 * animals,
    }
    for (entry, pool), grams in expected.items():
        assert -result["ledger"].sel(entry=entry, pool=pool).item() == pytest.approx(
            grams.item(), rel=1e-4
        )


def test_absurd_rates_with_a_forced_step_stay_within_what_exists_and_are_reported():
    lake = bp.Lake(volume=2, growth_rate=30, grazing_rate=5, sinking_rate=2, outflow=9)
    with pytest.warns(bp.FitWarning, match="rates changed too much.*shortest_step"):
        result = lake.simulate(
            forcing=STEADY, times=range(9), step=1, shortest_step=1, replicates=50, seed=1
        )
    assert result[STATES].to_dataarray().min() >= 0
    assert_ledger_closes(result)


def test_uptake_stops_when_the_nutrient_is_gone():
    lake = bp.Lake(**INERT | {"growth_rate": 0.2}, nutrient_half_saturation=0, volume=1)
    start = {"phytoplankton": 10, "zooplankton": 0, "nutrient": 100.5e-12}
    result = quietly(lake.simulate, forcing=STEADY, initial=start, times=[9], replicates=9, seed=1)
    assert (result["phytoplankton"] == 110).all()
    np.testing.assert_allclose(result["nutrient"], 0.5e-12, rtol=1e-9)


def test_a_fast_lake_shortens_its_steps_and_stays_accurate():
    lake = bp.Lake(volume=1e14, growth_rate=0.6, nutrient_half_saturation=3e-7, grazing_rate=1e-3)
    result = lake.simulate(times=range(101), step=1, seed=1)
    assert result.attrs["shortened_steps"] > 0
    assert relative_error(result, lake.solve(times=range(101))) < 0.01


@pytest.mark.parametrize("temperature", [0, -3])
def test_at_or_below_freezing_only_the_nutrient_changes(temperature):
    result = bp.Lake().simulate(
        forcing={"temperature": temperature, "light": 90, "load": 500}, seed=1
    )
    assert (
        np.ptp(result["phytoplankton"].to_numpy()) == np.ptp(result["zooplankton"].to_numpy()) == 0
    )
    expected = 2.5e5 + (1.6e5 - 2.5e5) * np.exp(-0.002 * result["time"])
    np.testing.assert_allclose(result["nutrient"][0], expected, rtol=1e-11)


def test_a_winter_under_ice_matches_the_limit():
    lake = bp.Lake()
    forcing = lake.seasons(coldest=-5)
    assert (
        relative_error(lake.simulate(forcing=forcing, seed=1), lake.solve(forcing=forcing)) < 1e-3
    )


def test_an_empty_lake_stays_empty():
    result = bp.Lake().simulate(initial={"phytoplankton": 0, "zooplankton": 0}, times=[90], seed=1)
    assert result["phytoplankton"].item() == result["zooplankton"].item() == 0


def test_a_pulse_far_shorter_than_the_step_arrives_whole():
    forcing = pd.DataFrame(STEADY, index=[0, 3.5, 3.5001, 3.5002, 9]).assign(load=[0, 0, 1e4, 0, 0])
    result = bp.Lake(**INERT).simulate(forcing=forcing, initial={"nutrient": 0}, step=2, seed=1)
    assert result["nutrient"][0, -1] == pytest.approx(1, rel=1e-9)


def test_the_seed_fixes_the_result_on_any_number_of_threads():
    lake, given = bp.Lake(volume=4), {"times": [20], "replicates": 70, "weather": True}
    first = lake.simulate(**given, seed=1)
    for threads, seed in ((1, 1), (3, np.random.default_rng(1))):
        with ThreadPoolExecutor(threads) as pool:
            xr.testing.assert_identical(first, lake.simulate(**given, seed=seed, executor=pool))
    assert len(np.unique(first["phytoplankton"])) == 70
    unseeded = lake.simulate(**given)
    xr.testing.assert_identical(unseeded, lake.simulate(**given, seed=unseeded.attrs["seed"]))


def test_memory_does_not_follow_the_steps():
    peaks = []
    for step in (1, 1, 1e-4):
        tracemalloc.start()
        bp.Lake().simulate(forcing=STEADY, times=[20], step=step, seed=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < peaks[1] + 50_000


def test_greifensees_forcing_with_its_gaps():
    table = real("greifensee/data.csv").set_index("date")
    forcing = table.rename(
        columns={"water_temp_c": "temperature", "global_radiation_w_m2": "light"}
    )
    lake = bp.Lake(volume=1.5e11, outflow=3.5e8)
    with pytest.warns(bp.FitWarning, match="'light' is not known before 2019-05-10") as caught:
        result = lake.simulate(forcing=forcing.assign(load=5e4), replicates=4, seed=1)
    assert len(caught) == 1
    assert "gaps in 'light'; the longest is 13 days" in result.attrs["gaps"]
    assert result.sizes["time"] == 1332
    assert result["zooplankton"].min() > 0
    assert_ledger_closes(result)
    assert (
        relative_error(result, lake.solve(forcing=forcing.assign(load=5e4), t0="2019-05-10")) < 0.01
    )
