"""Small saved fits of every model, of made-up or simulated data. Users hold files like them.

Never write one again. For a new model or format, add to MODELS and run this file as a module.
"""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayesplank as bp
from bayesplank._inference.results.schema import FORMAT
from bayesplank._models import independent
from bayesplank._predictors.priors import keywords
from tests.effects.cases import case, survey
from tests.experiments import cases as experiments
from tests.support import logistic_model, logistic_table, quietly, wandering, weekly_model

HERE = Path(__file__).parent
OWN = HERE / "from_pymc" / "format_2.nc"


def gamma_stock():
    table = bp.datasets.load("ambon_simulated")[::4]
    priors = {"K[inner]": bp.Prior("Gamma", alpha=2, beta=1, upper=9)}
    return bp.GammaStock(table, observed="volume_ml", by="bay", detection_limit=0.5, priors=priors)


def stochastic_logistic():
    table = logistic_table(np.arange(30), sigma=0.1)
    table["t"] = pd.date_range("2020-03-01", periods=30, tz="Europe/Oslo")
    return logistic_model(table, observation_error=True, fixed={"sigma": 0.1})


def calibration():
    system = bp.System({"x": "r*light*x*(1 - x/K)"}, forcings=["light"])
    cells = [0, 9, 30, 52, 77, 90, 0, 12, 21, 60, 71, 96]
    table = pd.DataFrame(
        {"day": [*range(0, 12, 2)] * 2, "cells": cells, "flask": [*"aaaaaabbbbbb"]}
    )
    forcing = pd.DataFrame({"light": [1.0, 1.3, 0.8]}, index=[0, 5, 14])
    given = {"replicate": "flask", "forcing": forcing, "detection_limit": 5, "conversion": 2}
    return bp.Calibration(table, system=system, time="day", observed={"x": "cells"}, **given)


def birth_death_counts():
    counts = [5, 9, 14, np.nan, 24, 31, 27, 33, 29, 35, 28, 30]
    table = pd.DataFrame({"year": range(1990, 2002), "n": counts})
    return bp.BirthDeathCounts(table, time="year", observed="n", density_dependent=True)


def process_noise():
    return weekly_model(wandering(78, 3), process_noise=True, zero_inflated=True)


def lognormal_stock():
    table = survey().assign(site=lambda t: pd.Categorical(t["site"], ["open", "bay"]))
    effects = {"K": "site + spline(temp, 2) + (1 | year)"}
    return bp.LognormalStock(table, observed="y", effects=effects, derived={"twice": "2*K"})


def stochastic_gompertz():
    return case("gompertz")[0]


def transfers():
    return experiments.model(experiments.transfers)


def steady_start():
    return experiments.model(experiments.perturbed)


def classed_equations():
    return experiments.model(experiments.classes)


def noisy_equations():
    return experiments.model(experiments.classes, process_noise=True, initial=None)


def remedied():
    """It was reached by a remedy, and its own remedy needs a column that it does not use."""
    rng, months = np.random.default_rng(0), np.arange(72)
    table = pd.DataFrame({"date": pd.date_range("2001-01-01", periods=72, freq="MS")})
    table["site"] = rng.choice(["bay", "open"], 72)
    table["y"] = np.exp(2 * (months >= 30) + (table["site"] == "bay") + rng.normal(0, 0.3, 72))
    model = bp.LognormalStock(table, observed="y", time="date")
    return model.update(effects={"K": "since(2003-07-01) + (1 | year())"}, reason="a shift")


MODELS = (gamma_stock, stochastic_logistic, calibration, birth_death_counts, process_noise)
MODELS += (lognormal_stock, stochastic_gompertz, transfers, steady_start, classed_equations)
MODELS += (noisy_equations, remedied)


def contents(fit):
    """What a user would have noted down."""
    return {
        "comparison": fit.compare().map(str).to_dict("index"),
        "mle": fit.mle.summary().map(str).to_dict("index"),
        "warnings": fit.warnings,
        "priors": {p.name: p.fixed or keywords(p.prior) for p in fit.model._subject.parameters},
        "draws": np.sort(fit._draws(), axis=0)[[0, -1]].tolist(),
        "rows": fit.idata["observed_data"].sizes["row"],
        "seed": fit.seed,
    }


@pytest.mark.parametrize("path", sorted(HERE.glob("*.nc")), ids=lambda path: path.stem)
def test_a_saved_fit_opens_whole_and_can_be_used(path, tmp_path):
    fit = bp.load(path)  # a warning that its likelihood has changed would be an error
    assert contents(fit) == json.loads(path.with_suffix(".json").read_text("utf-8"))
    assert fit.model.loglik(fit.mle.estimates) == pytest.approx(fit.mle.loglik, abs=1e-3)
    assert fit.predict(draws=5).sizes == {"draw": 5, "row": len(fit.model._subject.table)}
    assert np.isfinite(fit.idata["log_likelihood"]["observed"][0, 0]).all()
    fit.save(tmp_path / "again.nc")
    assert contents(bp.load(tmp_path / "again.nc")) == contents(fit)


def test_a_saved_fit_keeps_its_history_and_its_remedies():
    fit = bp.load(HERE / "format_2_remedied.nc")
    assert "K_effect[site=open]" in repr(better := fit.remedies[0].model)
    assert "allow for a shift, and then for differences" in " ".join(repr(better).split())


def record(path):
    with xr.open_datatree(path, engine="h5netcdf") as tree:
        return json.loads(tree.attrs["bayesplank_fit"])


@pytest.mark.parametrize("path", sorted(HERE.glob("format_1_*.nc")), ids=lambda path: path.stem)
def test_saving_again_writes_every_key_of_format_1_unchanged(path, tmp_path):
    bp.load(path).save(tmp_path / "again.nc")
    old, new = record(path), record(tmp_path / "again.nc")
    old["arguments"].pop("system" if "durations" in path.stem else "", None)  # which is migrated
    for key, value in old.items():
        same = (
            {name: new[key][name] for name in value}
            if key in ("arguments", "assessment")
            else new[key]
        )
        assert same == value


def test_the_order_of_a_models_parameters_is_no_part_of_the_format(monkeypatch):
    path, usual = HERE / "format_1_gamma_stock.nc", independent.customise
    before = bp.load(path)
    monkeypatch.setattr(
        independent, "customise", lambda own, *rest: usual([*own[2:], *own[:2]], *rest)
    )
    after = bp.load(path)  # a warning that its likelihood has changed would be an error
    assert list(after.mle.estimates) != list(before.mle.estimates)
    assert after.mle.estimates == before.mle.estimates
    pd.testing.assert_frame_equal(after.derived(), before.derived(), rtol=1e-4)


def test_every_model_has_one_in_the_present_format():
    kept = {type(bp.load(path).model) for path in HERE.glob(f"format_{FORMAT}_*.nc")}
    public = (getattr(bp, name) for name in bp.__all__)
    assert kept == {each for each in public if hasattr(each, "mle") and hasattr(each, "fit")}


def test_a_format_1_fit_to_durations_keeps_its_meaning():
    """Its equations had the time since the first sample, two days after the start."""
    fit = bp.load(HERE / "format_1_durations.nc")
    assert "a*(t - 2.0)*x" in repr(fit.model)
    assert fit.idata["observed_data"]["table_row"].to_numpy().tolist() == list(range(24))
    assert {each.name for each in fit.model.pymc_model.free_RVs} <= set(fit.idata["posterior"])


def test_a_fit_to_data_that_are_now_refused_opens_with_a_warning():
    with pytest.warns(bp.FitWarning, match="would now be refused.*date written as a number"):
        fit = bp.load(HERE / "refused" / "format_1_packed_dates.nc")
    assert "would now be refused" in fit.warnings[-1]
    assert fit.model.loglik(fit.mle.estimates) == pytest.approx(fit.mle.loglik)
    assert fit.predict(draws=5).sizes == {"draw": 5, "row": 20}


def own_pymc_model():
    import pymc as pm

    table = survey(stations=8, visits=3)
    index, stations = pd.factorize(table["station"])
    with pm.Model(coords={"station": stations}) as model:
        mean, sd = pm.Normal("mean", 3, 2), pm.HalfNormal("sd")
        pm.Deterministic("typical", pm.math.exp(mean))
        level = pm.Normal("level", mean, sd, dims="station")
        pm.Poisson("y", pm.math.exp(level[index]), observed=table["y"])
    return bp.from_pymc(model, integrate=["level"])


def results(fit):
    tables = fit.compare(), fit.derived(), fit.group_effects(), fit.mle.profile("sd")
    return [fit.warnings, *(each.map(str).to_numpy().tolist() for each in tables)]


def test_the_saved_fit_of_a_users_pymc_model_opens_whole(tmp_path):
    fit = bp.load(OWN)
    fit.save(tmp_path / "again.nc")
    expected = json.loads(OWN.with_suffix(".json").read_text("utf-8"))
    assert results(fit) == results(bp.load(tmp_path / "again.nc")) == expected
    assert fit.idata["log_likelihood"]["y"].shape == (2, 50, 24)


if __name__ == "__main__":
    if not OWN.exists():
        fit = quietly(own_pymc_model().fit, draws=50, chains=2, seed=1, progress=False)
        fit.save(OWN)
        OWN.with_suffix(".json").write_text(json.dumps(results(fit), indent=1) + "\n")
    for build in MODELS:
        if not (path := HERE / f"format_{FORMAT}_{build.__name__}.nc").exists():
            quietly(build().fit, draws=50, chains=2, seed=1, progress=False).save(path)
    for path in HERE.glob("*.nc"):
        if not (notes := path.with_suffix(".json")).exists():
            notes.write_text(json.dumps(contents(bp.load(path)), indent=1) + "\n")
