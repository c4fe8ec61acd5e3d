"""Real files as their authors saved them, from the folder that BAYESPLANK_REAL_DATA names."""

import os
from pathlib import Path

import pandas as pd
import pytest

import bayesplank as bp
from tests.support import quietly, real


def original(path):
    real("greifensee/data.csv")  # skips the test if the data are absent
    return quietly(bp.read_table, Path(os.environ["BAYESPLANK_REAL_DATA"]) / path)


def test_the_baltic_originals_match_their_tidied_copy():
    tidy = real("baltic_mesocosm/data.csv")
    tidy["date"] = pd.to_datetime(tidy["date"])
    for name, own in (("species", tidy.columns[2:12]), ("nutrients", tidy.columns[12:])):
        table = original(f"baltic_mesocosm/original.{name}.csv").iloc[:, :-1]
        expected = tidy[["date", "day", *own]].dropna(subset=own, how="all").drop_duplicates()
        found = table.set_axis(expected.columns, axis=1)
        pd.testing.assert_frame_equal(
            found, expected.reset_index(drop=True), check_dtype=False, rtol=1e-12
        )


@pytest.mark.parametrize(
    ("path", "skipped", "dates"),
    [
        ("blasius_chemostat/original.C1.csv", 0, {}),
        ("cpr_gulf_of_maine/original.part1.csv", 0, {"Midpoint_Date_Local": "%m/%d/%y %H:%M"}),
        ("cpr_gulf_of_maine/original.part2.csv", 0, {"Midpoint_Date_Local": "%m/%d/%y %H:%M"}),
        ("cpr_gulf_of_maine/original.part1.taxa.csv", 1, {}),
        ("cpr_gulf_of_maine/original.part2.taxa.csv", 1, {}),
        ("greifensee/original.biomass.csv", 0, {}),
        ("greifensee/original.forcing.csv", 0, {"date": "%Y-%m-%d"}),
        (
            "imos_nrs_salps/original.csv",
            0,
            dict.fromkeys(["SampleDateLocal", "SampleDateUTC"], "%Y-%m-%dT%H:%M:%SZ"),
        ),
    ],
)
def test_the_other_originals_match_pandas_told_their_form(path, skipped, dates):
    table, folder = original(path), Path(os.environ["BAYESPLANK_REAL_DATA"])
    expected = pd.read_csv(folder / path, skiprows=skipped, na_values=[" "])
    expected = expected.dropna(how="all").reset_index(drop=True)
    for name, form in dates.items():
        expected[name] = pd.to_datetime(expected[name], format=form).dt.as_unit("us")
    expected = expected.map(lambda cell: cell.strip() if isinstance(cell, str) else cell)
    names = [f"column {i + 1}" if "Unnamed" in n else n.strip() for i, n in enumerate(expected)]
    pd.testing.assert_frame_equal(
        table, expected.set_axis(names, axis=1), check_dtype=False, rtol=1e-12
    )
