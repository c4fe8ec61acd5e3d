"""Names are matched by one rule, and a user's names never give way to ours unseen."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesplank as bp
from tests.support import quietly

DAY = np.arange(20.0)
NOISE = np.random.default_rng(0).lognormal(0, 0.05, 20)
COUNTS = np.arange(1, 13).reshape(4, 3) * 10


def test_a_time_t_and_a_temperature_of_the_same_letter_are_told_apart():
    table = pd.DataFrame({"t": DAY, "n": np.exp(0.2 * DAY) * NOISE})
    options = {"system": bp.System({"x": "a*T*x"}, forcings="T"), "time": "t", "observed": "n"}
    model = bp.Calibration(table, forcing=pd.DataFrame({"T": 20.0}, index=DAY), **options)
    assert quietly(model.mle).estimates["a"] == pytest.approx(0.01, rel=0.02)
    with pytest.raises(bp.DataError, match="forced by T"):
        bp.Calibration(table, **options)
    with pytest.raises(bp.DataError, match="no column 'T'"):
        options["system"].solve({"a": 1}, initial={"x": 1}, times=[0, 1], forcing=table)


def test_a_spare_temperature_is_not_taken_for_a_forcings_time():
    table, forcing = pd.DataFrame({"t": DAY, "n": NOISE}), pd.DataFrame({"u": np.sin(DAY)}, DAY)
    options = {"system": bp.System({"x": "a*u*x"}, forcings="u"), "time": "t", "observed": "n"}
    values = {"a": 0.1, "initial": 1, "sigma": 1}
    plain, spare = (
        bp.Calibration(table, forcing=f, **options) for f in (forcing, forcing.assign(T=2 * DAY))
    )
    assert spare.loglik(values) == plain.loglik(values)
    with pytest.warns(bp.FitWarning, match="no 't', so its 'T' is used"):
        plain.predict_prior(pd.DataFrame({"T": [3, 5]}), draws=1)


def test_the_case_of_a_state_matters_within_brackets_too():
    table, system = pd.DataFrame({"t": DAY, "y": NOISE}), bp.System({"N": "-n", "n": "-k*n"})
    with pytest.raises(bp.DataError, match="lacks"):
        bp.Calibration(table, system=system, time="t", observed={"N": "y"}, fixed={"sigma[n]": 1})


@pytest.fixture(scope="module")
def forced():
    table = pd.DataFrame({"day": DAY, "light": 1 + np.sin(DAY / 2), "temp": 10 + DAY / 2})
    system = bp.System({"x": "(a*light - m*temp)*x"}, forcings=["light", "temp"])
    return table, bp.Calibration(table.assign(n=NOISE), system=system, time="day", observed="n")


def test_a_scenarios_column_is_used_or_else_mentioned(forced):
    table, model = forced

    def last(new):
        return model.predict_prior(new, draws=1, seed=3)["x"][0, -1]

    warmer = table.assign(temp=table["temp"] + 5)
    assert last(warmer.rename(columns={"temp": " Temp"})) == last(warmer) < last(table)
    with pytest.warns(bp.FitWarning, match=r"no forcing \['temp'\].*\['temperature'\] is ignored"):
        last(warmer.rename(columns={"temp": "temperature"}))


def test_groups_and_drivers_are_found_whatever_their_case():
    table = bp.datasets.load("ambon_simulated")
    model = bp.GammaStock(table, observed="volume_ml", by="bay", fixed={"K[ Inner]": 2})
    mle = quietly(model.mle)
    assert "K[inner]" not in mle.estimates
    assert mle.contrasts("OUTER").equals(mle.contrasts("outer"))
    assert model.predict_prior(pd.DataFrame({"Bay": ["Outer "]}), draws=1)["group"] == "outer"
    with pytest.raises(bp.DataError, match="lacks"):  # in equations, k is not K
        bp.GammaStock(table, observed="volume_ml", fixed={"k": 2})


def test_a_replicates_forcing_is_found_whatever_its_case():
    table = pd.DataFrame({"day": DAY % 10, "flask": np.repeat(["A", "B"], 10), "n": NOISE})
    forcing = pd.DataFrame({"day": [0, 5, 9] * 2, "flask": [*"AAABBB"], "T": [1, 9, 1, 2, 2, 2]})
    options = {"time": "day", "observed": "n", "replicate": "flask"}
    system, values = bp.System({"x": "a*T*x"}, forcings="T"), {"a": 0.01, "initial": 1, "sigma": 1}
    forms = forcing, forcing.assign(flask=[*"AaABBB"]), forcing.set_index(["flask", "day"])
    found = {
        bp.Calibration(table, system=system, forcing=f, **options).loglik(values) for f in forms
    }
    assert len(found) == 1


def test_species_that_differ_only_in_spelling_are_mentioned():
    table = pd.DataFrame(
        {"s": [1, 1, 2, 2], "taxon": ["Acartia", "Calanus", "acartia ", "Calanus"]}
    )
    with pytest.warns(bp.FitWarning, match="'Acartia' and 'acartia '"):
        bp.diversity.shannon(table.assign(n=10), sample="s", species="taxon", value="n")
    with pytest.warns(bp.FitWarning, match="'Acartia' and 'ACARTIA'"):
        bp.diversity.shannon({"Acartia": 1, "ACARTIA": 2})
    assert (
        bp.diversity.shannon(xr.Dataset({"A": 1, "B": 1, "C": 5}), species=["a", "b"], base=2) == 1
    )
    assert bp.diversity.indices({"a": 1, "b": 3}, reference={"B ": 3, "A": 1})["d0"] == 0


@pytest.mark.parametrize(
    "level", ["row", "order", "index", "species", "shannon", "reference", "unseen"]
)
@pytest.mark.parametrize("name", ["shannon", "indices", "abundance_indices", "hill", "intervals"])
def test_a_communitys_labels_may_have_any_name(name, level):
    def result(second):
        index = pd.MultiIndex.from_product([["A", "B"], [1, 2]], names=["station", second])
        return quietly(getattr(bp.diversity, name), pd.DataFrame(COUNTS, index, list("xyz")))

    found, usual = result(level), result("tow")
    assert level in found.coords or f"{level}_" in found.coords
    if isinstance(usual, xr.DataArray):
        np.testing.assert_array_equal(found, usual)
    for variable in getattr(usual, "data_vars", ()):
        np.testing.assert_array_equal(found[variable], usual[variable])


def test_a_taxon_dimension_may_have_a_species_coordinate():
    taxa = xr.DataArray(COUNTS, {"species": ("taxon", list("xyz"))}, ("time", "taxon"))
    with pytest.warns(bp.FitWarning, match="called 'species_'"):
        found = bp.diversity.shannon(taxa, species="taxon")
    np.testing.assert_array_equal(found, bp.diversity.shannon(COUNTS))


def test_a_definition_keeps_its_name_among_the_equilibria():
    system = bp.System(
        {"N": "D*(N_in - N) - growth_rate*P", "P": "(growth_rate - D)*P"},
        definitions={"growth_rate": "mu*N/(N + k)"},
    )
    with pytest.warns(bp.FitWarning, match="called 'growth_rate_'"):
        row = system.equilibria({"D": 0.3, "N_in": 10, "mu": 1, "k": 0.5}).iloc[-1]
    assert (row["growth_rate"], row["growth_rate_"]) == pytest.approx((0.3, -0.3))


def test_states_keep_their_names_in_solutions_and_predictions():
    names = ["sensitivity", "output", "parameter", "x_lower", "x_sample", "replicate"]
    system = bp.System({"x": "loglik*x"}, definitions=dict.fromkeys(names, "7"))
    solved = quietly(
        system.solve, {"loglik": 1}, initial={"x": 1}, times=[0, 1], sensitivities=True
    )
    assert solved["sensitivity_"].dims == ("time", "output_", "parameter_")
    table = pd.DataFrame({"day": DAY, "n": np.exp(0.2 * DAY) * NOISE, "flask": ["A", "B"] * 10})
    model = bp.Calibration(table, system=system, time="day", observed="n", replicate="flask")
    fit = quietly(model.fit, draws=50, seed=1, progress=False)
    predicted = quietly(fit.predict, draws=5)
    assert all((each[name] == 7).all() for name in names for each in (solved, predicted))
    assert {"x_lower_", "x_sample_", "replicate_"} <= set(predicted.variables)
    assert quietly(fit.mle.modes)["loglik"][0] == pytest.approx(0.2, rel=0.05)
    assert quietly(fit.plot, "trajectories").axes


@pytest.mark.parametrize("box", ["mass", "fraction", "extinction"])
def test_a_box_cannot_take_the_name_of_a_constant(box):
    with pytest.raises(bp.DataError, match=f"would be called \\w+_{box}"):
        bp.Lake(boxes={box: {"volume": 1e9}, "deep": {"volume": 1e9}})


@pytest.mark.parametrize(("notes", "kept"), [(None, []), ("by net", ["by net"]), (3, ["3"])])
def test_a_tables_own_notes_are_saved_whole(notes, kept, tmp_path):
    table = pd.DataFrame({"x": np.random.default_rng(0).gamma(3, 0.4, 60)})
    table.attrs["notes"] = notes
    fit = quietly(bp.GammaStock(table, observed="x").fit, draws=20, seed=1, progress=False)
    fit.save(tmp_path / "fit.nc")
    assert bp.load(tmp_path / "fit.nc").model._subject.table.attrs["notes"] == kept
