"""Wide plate tables, from Python and from the command line."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bayesplank as bp
from bayesplank._cli import main
from tests.experiments import cases
from tests.support import quietly

READINGS = pd.DataFrame(
    {"Hour": [0, 6], "T": [20, 21], "A1": [1, 2], "A2": [3, np.nan], "B1": [5, 6], "B2": [0, 0]}
)
WELLS = pd.DataFrame({"medium": ["f/2", "f/2", "K"], "Well": ["a01", "A02", "B01"]})


def test_wells_get_their_treatments_and_those_left_out_are_named(caplog):
    found = bp.stack_wells(READINGS, WELLS, time="hour", value="od")
    assert list(found) == ["Well", "medium", "hour", "T", "od"]
    np.testing.assert_array_equal(found["od"], [1, 2, 3, np.nan, 5, 6])
    assert found["medium"].tolist() == ["f/2"] * 4 + ["K"] * 2
    assert found["T"].tolist() == [20, 21] * 3
    assert "no row among the wells: B2" in caplog.text
    assert "B2" in found.attrs["notes"][0]


@pytest.mark.parametrize(
    "wells",
    [
        WELLS.set_index("Well"),
        pd.DataFrame({"medium": ["A", "B"], "1": ["f/2", "K"], "2": ["f/2", None]}),
        pd.DataFrame({1: ["f/2", "K"], 2: ["f/2", ""]}, pd.Index(["A", "B"], name="medium")),
    ],
)
def test_an_index_or_a_map_of_the_plate_serves_as_well(wells):
    found = bp.stack_wells(READINGS, wells, time="Hour")
    expected = bp.stack_wells(READINGS, WELLS, time="Hour")
    np.testing.assert_array_equal(found["reading"], expected["reading"])
    assert found["medium"].tolist() == expected["medium"].tolist()


def test_without_treatments_the_wells_are_found_by_their_names():
    assert set(bp.stack_wells(READINGS, time="Hour")["well"]) == {"A1", "A2", "B1", "B2"}
    named = pd.DataFrame({"day": [0, 1], "left": [1, 2], "right": [3, 4]})
    assert bp.stack_wells(named, time="day")["well"].tolist() == ["left"] * 2 + ["right"] * 2


@pytest.mark.parametrize(
    ("readings", "wells", "message"),
    [
        (READINGS.drop(columns="B1"), WELLS, "B01.*has no column"),
        (READINGS, WELLS.assign(Well=["A1", "A01", "B1"]), "is there twice"),
        (READINGS.assign(A01=1), WELLS, "Two columns are the well"),
        (READINGS, WELLS.drop(columns="Well"), "No column of the wells' table"),
        (READINGS, WELLS.assign(T=1), "two columns called 'T'"),
        (READINGS.assign(B1=[1, "OVRFLW"]), WELLS, "'B1'.*OVRFLW"),
        (READINGS, {"A1": "K"}, "must be a DataFrame"),
    ],
)
def test_a_plate_that_does_not_match_is_refused(readings, wells, message):
    with pytest.raises(bp.DataError, match=message):
        bp.stack_wells(readings, wells, time="Hour")


def command(folder, line, **tables):
    for name, table in tables.items():
        table.to_csv(folder / f"{name}.csv", index=False)
    words = [str(folder / w) if w.endswith(".csv") else w for w in shlex.split(line)]
    result = CliRunner().invoke(
        main, ["calibration", *words, "--mle-only", "--json"], catch_exceptions=False
    )
    return json.loads(result.stdout)


def test_the_command_line_fits_a_wide_plate_with_events_and_contrasts(tmp_path):
    table, options, _ = cases.simulated(cases.transfers)
    found = command(
        tmp_path,
        "plate.csv --wells wells.csv --events events.csv --time day --observed y --shared-initial "
        "--equation 'x=step(t - lag)*growth' --definition 'growth=r*x*(1 - x/K)' --bounds lag=0,5 "
        "--effect r=medium --derived 'doubling=log(2)/r' --contrasts",
        plate=table.pivot(index="day", columns="flask", values="y").reset_index(),
        wells=table[["flask", "medium"]].drop_duplicates(),
        events=options["events"],
    )
    mle = quietly(cases.model(cases.transfers, known_sigma=None, effects={"r": "medium"}).mle)
    assert found["loglik"] == pytest.approx(mle.loglik, abs=1e-3)
    assert len(found["contrasts"]) == len(found["derived"]) == 3


@pytest.mark.parametrize(
    ("case", "line"),
    [
        (
            cases.perturbed,
            "--equation 'N=D*(supply - N) - mu*N/(N + k)*P' --equation 'P=(mu*N/(N + k) - D)*P' "
            "--forcing supply --forcing-table data.csv --observed N=y --observed P=z --initial "
            "steady "
            "--events events.csv --errors P=poisson --conversion P=volume --fixed D=0.4",
        ),
        (
            cases.classes,
            "--system lotka-volterra --observed P=y,high --observed Z=z --scale Z=villefranche "
            "--coding class --errors Z=negative_binomial --initial 'P=total - Z'",
        ),
        (
            cases.transfers,
            "--equation 'x=step(t - lag)*r*x*(1 - x/K)' --observed y --replicate flask "
            "--shared-initial --events events.csv --known-sigma error --effect 'r=medium + "
            "(1|flask)'",
        ),
    ],
)
def test_the_command_line_reaches_each_design(case, line, tmp_path):
    table, options, _ = cases.simulated(case)
    events = options.get("events", table)
    found = command(tmp_path, f"data.csv --time day {line}", data=table, events=events)
    assert found["loglik"] == pytest.approx(quietly(cases.model(case).mle).loglik, abs=1e-3)


def test_where_leaves_out_a_flasks_events_with_its_samples(tmp_path):
    table, options, _ = cases.simulated(cases.transfers)
    line = (
        "data.csv --time day --system logistic --observed y --replicate flask --events events.csv"
    )
    found = command(tmp_path, f"{line} --where medium=K", data=table, events=options["events"])
    assert any("Events change the states at 1 time" in note for note in found["data"])


def test_a_plates_events_may_spell_its_wells_either_way(tmp_path):
    plate = pd.DataFrame(
        {"day": range(8), "A1": 1.2 ** np.arange(8), "A2": [1, 2, 2, 1, 2, 2, 3, 4]}
    )
    events = pd.DataFrame({"day": [2], "well": ["a02"], "multiply": [0.5]})
    line = "plate.csv --plate --time day --observed od --system exponential --events events.csv"
    found = command(tmp_path, f"{line} --where well=A02", plate=plate, events=events)
    assert any("Events change the states at 1 time" in note for note in found["data"])
