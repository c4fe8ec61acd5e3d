import runpy

import pandas as pd
import pytest

import bayesplank as bp
from tests.support import ROOT


def test_salps_is_what_its_script_writes():
    simulate = runpy.run_path(str(ROOT / "datasets" / "make_salps.py"))["simulate"]
    pd.testing.assert_frame_equal(bp.datasets.load("salps"), simulate())


def test_salps_has_the_papers_design_and_says_that_it_is_simulated():
    table = bp.datasets.load("salps")
    assert len(table) == 24 * 52
    assert table["stratification"].isna().mean() == pytest.approx(0.13, abs=0.001)
    assert set(table["salpa_fusiformis"]) == set(table["thalia_democratica"]) == set(range(1, 7))
    assert "Simulated" in table.attrs["description"]


def test_every_dataset_has_a_note_of_its_origin():
    notes = (ROOT / "datasets" / "README.md").read_text(encoding="utf-8")
    assert {path.stem for path in (ROOT / "datasets").glob("*.csv")} == set(bp.datasets.names())
    assert all(f"{name}.csv" in notes for name in bp.datasets.names())


def test_an_unknown_name():
    with pytest.raises(bp.DataError, match="Did you mean 'salps'"):
        bp.datasets.load("salp")
