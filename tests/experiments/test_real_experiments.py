"""Real experiments, against values from SciPy and from their authors."""

import pytest

from benchmarks.real_experiments import THERMAL, atrazine, diatoms
from tests.support import doubts, quietly, real


def test_atrazines_repeats_give_the_error_of_their_means():
    readings = real("atrazine/data.csv")
    means = readings.groupby(["flask", "conc", "day"], as_index=False)["fluor"].mean()
    expected = quietly(atrazine(means).mle).summary().loc["EC50"]
    assert expected[["estimate", "lower", "upper"]].tolist() == pytest.approx(
        [0.1519, 0.1452, 0.1586], rel=0.002
    )
    mle = atrazine(readings, effects={"conversion": "(1 | flask:day)"}).mle()
    assert mle.summary().loc["EC50", "se"] == pytest.approx(expected["se"], rel=0.01)
    assert doubts(quietly(atrazine(readings).mle), "repeated readings of one sample")


@pytest.mark.slow
def test_the_diatoms_optimum_is_nearer_the_authors_if_their_lags_are_modelled():
    table = real("diatom_plates/data.csv")
    plain, lagged = (quietly(diatoms(table, system).mle) for system in THERMAL.values())
    assert plain.summary().loc["T_opt", "upper"] < lagged.summary().loc["T_opt", "lower"]
    assert lagged.modes()["T_opt"][:2].tolist() == pytest.approx([16.2, 18.5], abs=0.1)
    assert lagged.aic < plain.aic - 100
    assert doubts(lagged, "residuals are autocorrelated")
