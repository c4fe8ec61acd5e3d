"""Time is never guessed, shifted or mixed without a word."""

import re

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from bayesplank._data.clock import Clock
from tests.support import doubts, quietly

LIT = bp.System({"x": "(a*light - m)*x"}, forcings="light")
DATES = pd.Series(pd.date_range("1997-06-09", periods=40, freq="17D") + pd.Timedelta("7h 30min"))
HOURS = np.arange(0, 48.5, 0.5)
LIGHT = np.maximum(0, np.sin(2 * np.pi * HOURS / 24))


def solve(forcing, times=(0, 24), **options):
    found = LIT.solve(
        {"a": 0.2, "m": 0.02}, initial={"x": 1}, times=times, forcing=forcing, **options
    )
    return float(found["x"][-1])


def packed(form, dates=DATES):
    return dates.dt.strftime(form).astype(float).rename("when")


@pytest.mark.parametrize(
    "form",
    [
        "%Y%m%d",
        "%y%m%d",
        "%Y%m%d%H",
        "%Y%m%d%H%M",
        "%Y%m%d%H%M%S",
        "%y%m%d%H%M",
        "%Y%j",
        "%Y%m",
        "%G%V",
        "%d%m%Y",
        "%m%d%Y",
        "%d%m%y",
        "%m%d%y",
        "%m%Y",
        "%Y.%m%d",
        "%Y%m%d.25",
        "%y%m%d.5",
    ],
)
def test_a_packed_date_is_refused_with_a_remedy_that_runs(form):
    column = packed(form)
    with pytest.raises(bp.DataError, match="date written as a number") as refusal:
        bp.BirthDeathCounts(column.to_frame().assign(n=range(1, 41)), time="when", observed="n")
    remedy = re.search(r"pd\.to_datetime\(.*\)(?=, checking)", str(refusal.value))[0]
    dates = eval(remedy, {"pd": pd, "column": column})
    assert (dates - DATES).abs().max() < pd.Timedelta(days=31 if "d" not in form else 1)


@pytest.mark.parametrize(
    ("form", "step"),
    [
        ("%y%m", "MS"),
        ("%Y.%m", "MS"),
        ("%y%j", "20D"),
        ("%m%d", "5D"),
        ("%H%M", "20min"),
        ("%H.%M", "20min"),
    ],
)
def test_what_may_be_a_packed_date_is_doubted_by_the_fit(form, step):
    dates = pd.Series(pd.date_range("1997-01-01", periods=40, freq=step))
    table = packed(form, dates).to_frame().assign(n=30 + np.arange(40) + np.arange(40) % 3)
    with pytest.warns(bp.FitWarning, match="as if they were packed"):
        model = bp.BirthDeathCounts(table, time="when", observed="n")
    assert doubts(quietly(model.mle), "as if they were packed")


def test_ordinary_times_are_never_taken_for_packed_dates():
    rng = np.random.default_rng(0)
    designs = [np.r_[0:51, 100:151], np.r_[0, 5, 10, 15, 20, 30, 40, 50, 100, 120, 200, 300]]
    designs += [
        1990 + np.arange(120) / 12,
        np.round(1990 + np.arange(120) / 12, 2),
        np.r_[1901:2013],
    ]
    designs += [(year + np.arange(0.3, 0.7, 0.02)).round(2) for year in (1997, 2020)]
    for step in (0.1, 0.25, 0.5, 1, 5, 7, 10, 30, 60, 100, 600, 1000, 3600, 10_000, 86_400):
        for first in (0, step, 101, 1990, 45_000, 59_100, 738_000, 2_451_545, 1.7e9, 1.801e9):
            for size in (3, 8, 40):
                designs.append(first + step * np.arange(size))
                designs.append(first + step * np.sort(rng.choice(5 * size, size, replace=False)))
    for times in designs:
        assert Clock.of(pd.Series(times, dtype=float, name="time"), None).origin == times[0]


def test_a_code_for_a_missing_time_is_doubted():
    with pytest.warns(bp.FitWarning, match="-9999 in 'day' looks like a code"):
        Clock.of(pd.Series([-9999.0, *range(10)], name="day"), None)
    with pytest.warns(bp.FitWarning, match="-9999 in 'time' looks like a code"):
        solve(pd.DataFrame({"time": [-9999, 5, 24], "light": [10, 1, 1]}))


def test_monthly_dates_with_the_year_last_give_themselves_away_by_their_order():
    dates = pd.Series(pd.date_range("1998-04-01", periods=24, freq="MS") + pd.Timedelta(days=14))
    with pytest.raises(bp.DataError, match="%d%m%y"):
        Clock.of(packed("%d%m%y", dates), None)
    with pytest.warns(bp.FitWarning, match="%m%y"):
        Clock.of(packed("%m%y", dates), None)


@pytest.mark.parametrize("name", ["hours", "hour", "Time (h)", "elapsed_h", "t", "DOY"])
@pytest.mark.parametrize("dropped", [[], [60, 75]])
def test_a_forcings_row_numbers_are_not_taken_for_its_times(name, dropped):
    forcing = pd.DataFrame({name: HOURS, "light": LIGHT}).drop(dropped)
    with pytest.raises(bp.DataError, match=re.escape(f"forcing.set_index({name!r})")):
        solve(forcing)
    expected = np.exp(0.2 * np.trapezoid(LIGHT[:49], HOURS[:49]) - 0.02 * 24)
    assert solve(forcing.set_index(name)) == pytest.approx(expected)


def test_row_numbers_are_doubted_on_weaker_evidence():
    with pytest.warns(bp.FitWarning, match="'Stunde' may be the time"):
        solve(pd.DataFrame({"Stunde": HOURS, "light": LIGHT}))
    with pytest.warns(bp.FitWarning, match="one row for each of the other times"):
        solve(pd.DataFrame({"light": LIGHT}), times=HOURS)
    with pytest.warns(bp.FitWarning, match="'month' may be the time"):
        solve(pd.DataFrame({"light": 1.0, "month": [1, 2, 3]}, index=[0, 30, 60]))
    table = pd.DataFrame({"t": HOURS, "light": LIGHT, "n": 1 + LIGHT})
    with pytest.warns(bp.FitWarning, match="one row for each of the other times"):
        bp.Calibration(table.drop(3), system=LIT, time="t", observed="n", forcing=table[["light"]])
    by_day = pd.DataFrame({"light": np.ones(25), "day_length": 12 + np.arange(25) % 2})
    assert solve(by_day) == solve(by_day.assign(day=range(25))) == pytest.approx(np.exp(0.18 * 24))


def test_a_forcing_in_another_unit_than_the_samples_is_doubted():
    table = pd.DataFrame({"day": range(9), "n": np.exp(np.sin(range(9)))})
    forcing = pd.DataFrame({"light": LIGHT}, pd.Index(HOURS, name="hours"))
    with pytest.warns(bp.FitWarning, match="called 'hours', but the other times are in days"):
        bp.Calibration(table, system=LIT, time="day", observed="n", forcing=forcing)
    with pytest.warns(bp.FitWarning, match="called 'hours', but the other times are in days"):
        solve(forcing, time_unit="day")
    with pytest.raises(bp.DataError, match="called 'hours'"):
        bp.Lake().solve(times=pd.Series([0, 24], name="hours"))
    assert bp.Lake().solve(forcing=bp.Lake().seasons(2).rename_axis("YearDay"))["time"][-1] == 2


LOCAL = pd.date_range("2024-06-01", periods=97, freq="30min")


@pytest.mark.parametrize("naive", ["forcing", "times", "t0"])
def test_times_without_a_zone_are_doubted_beside_those_with_one(naive):
    zoned = LOCAL.tz_localize("Asia/Tokyo")
    given = {name: LOCAL if name == naive else zoned for name in ("forcing", "times", "t0")}
    forcing = pd.DataFrame({"light": LIGHT}, given["forcing"])
    with pytest.warns(bp.FitWarning, match="taken as UTC"):
        solve(forcing, given["times"][[50, 70]], t0=given["t0"][25])


def test_zones_may_differ_and_results_are_in_utc():
    zoned = LOCAL.tz_localize("Asia/Tokyo")
    forcing = pd.DataFrame({"light": LIGHT}, zoned.tz_convert("America/Lima"))
    assert solve(forcing, zoned[[0, 24]]) == solve(forcing.set_axis(LOCAL), LOCAL[[0, 24]])
    found = bp.systems.EXPONENTIAL.solve({"g": 1}, initial={"b": 1}, times=zoned[:2])
    assert found["time"][0] == np.datetime64("2024-05-31T15:00")


def test_a_column_in_which_only_some_times_have_a_zone_is_doubted():
    times = ["2024-06-01 06:00+09:00", "2024-06-02 06:00"]
    with pytest.warns(bp.FitWarning, match="Only some of the times"):
        bp.systems.EXPONENTIAL.solve({"g": 1}, initial={"b": 1}, times=times)


def test_a_saved_fit_remembers_that_its_times_had_a_zone(tmp_path):
    zoned = LOCAL.tz_localize("Asia/Tokyo")
    table = pd.DataFrame({"when": zoned[2::3], "n": np.random.default_rng(0).lognormal(0, 0.1, 32)})
    forcing = pd.DataFrame({"light": LIGHT}, zoned)
    model = bp.Calibration(
        table, system=LIT, time="when", observed="n", forcing=forcing, t0=zoned[0]
    )
    quietly(model.fit, draws=50, seed=1, progress=False).save(tmp_path / "fit.nc")
    fit = bp.load(tmp_path / "fit.nc")
    assert fit.predict(table[["when"]], draws=5).identical(fit.predict(draws=5))
    assert len(fit.plot("trajectories").axes) == 1
    with pytest.warns(bp.FitWarning, match="no time zone"):
        fit.predict(pd.DataFrame({"when": LOCAL[:5]}), draws=5)


@pytest.mark.parametrize("t0", [None, 1.5])
def test_durations_reach_the_equations_as_numbers_do(t0):
    days, system = np.array([2.0, 3, 7]), bp.System({"x": "t"})
    start = t0 and pd.Timedelta(days=t0)
    found = system.solve({}, initial={"x": 0}, times=pd.to_timedelta(days, "D"), t0=start)
    np.testing.assert_allclose(found["x"], (days**2 - (t0 or 2) ** 2) / 2)


def test_a_file_of_packed_dates_is_not_read_as_a_spreadsheets_serial_numbers(tmp_path):
    dates = DATES + pd.DateOffset(years=5)  # 20609 would be a day in 1956
    pd.DataFrame({"date": packed("%y%m%d", dates), "n": range(1, 41)}).to_csv(
        tmp_path / "a.csv", index=False
    )
    with pytest.raises(bp.DataError, match="date written as a number"):
        bp.BirthDeathCounts(bp.read_table(tmp_path / "a.csv"), time="date", observed="n")


def test_reading_a_file_says_when_it_moves_times_to_utc(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("date,n\n2024-06-01 06:00+09:00,1\n2024-06-02 06:00Z,2\n")
    assert "was read as 2024-05-31 21:00:00" in bp.read_table(path).attrs["notes"][0]
    path.write_text("date,n\n2024-06-01 06:00+09:00,1\n2024-06-02 06:00,2\n")
    with pytest.warns(bp.FitWarning, match="Only some of the times"):
        bp.read_table(path)
