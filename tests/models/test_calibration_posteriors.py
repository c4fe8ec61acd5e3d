"""Calibration on the Bayesian path: reference posteriors, predictions, plots and saved fits."""

import subprocess
import sys

import cloudpickle
import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from tests.models.test_calibration import flasks
from tests.support import ROOT, assert_sampled_well, lynx_hare_model, npz_model, quietly, real


def lognormal(median, sigma):
    return bp.Prior("LogNormal", mu=np.log(median), sigma=sigma)


def assert_matches(fit, reference):
    assert_sampled_well(fit)
    draws = pd.DataFrame(fit._draws(), columns=[p.name for p in fit.model._subject.parameters])[
        reference.index
    ]
    assert ((draws.mean() - reference["mean"]).abs() / reference["sd"]).max() < 0.1
    np.testing.assert_allclose(draws.std(), reference["sd"], rtol=0.1)


@pytest.fixture(scope="module")
def npz():
    medians = {
        "mu": 1,
        "g": 1,
        "d_P": 0.2,
        "a": 0.4,
        "d_Z": 0.15,
        "initial[P]": 0.02,
        "initial[Z]": 0.03,
        "sigma": 0.2,
    }
    model = npz_model(priors={name: lognormal(median, 0.5) for name, median in medians.items()})
    return quietly(model.fit, seed=1, progress=False)


@pytest.fixture(scope="module")
def cultures():
    table, options = flasks()
    model = bp.Calibration(table, **options, fixed={"initial[N]": 4, "sigma[P]": 0.1})
    return quietly(model.fit, seed=1, draws=300, tune=150, progress=False)


def test_the_npz_posterior_is_stans(npz):
    assert_matches(npz, pd.read_csv(ROOT / "benchmarks" / "npz_posterior.csv", index_col=0))


def test_the_lynx_and_hare_posterior_is_posteriordbs():
    reference = real("lynx_hare/reference.csv")
    reference.index = [
        "alpha",
        "beta",
        "gamma",
        "delta",
        "initial[P]",
        "initial[Z]",
        "sigma[P]",
        "sigma[Z]",
    ]
    priors = dict.fromkeys(["alpha", "gamma"], bp.Prior("Normal", mu=1, sigma=0.5))
    priors |= dict.fromkeys(["beta", "delta"], bp.Prior("Normal", mu=0.05, sigma=0.05))
    priors |= {"sigma": lognormal(np.exp(-1), 1), "initial": lognormal(10, 1)}
    assert_matches(quietly(lynx_hare_model(priors=priors).fit, seed=1, progress=False), reference)


def test_bands_hold_the_samples_and_a_forecast_reaches_the_equilibrium(npz):
    band, table = npz.predict(), npz.model._subject.table
    inside = [
        (band[f"{s}_sample_lower"] < table[s]) & (table[s] < band[f"{s}_sample_upper"])
        for s in "PZ"
    ]
    assert 0.9 <= np.mean(inside) < 1
    np.testing.assert_allclose(band["N"] + band["P"] + band["Z"], 2)
    late, values = npz.predict(pd.DataFrame({"day": [500]}), draws=4000), npz._draws()
    np.testing.assert_allclose(late["P"][:, 0], values[:, 4] / (values[:, 1] * values[:, 3]), 1e-6)
    with pytest.raises(bp.DataError, match="before the initial state"):
        npz.predict(pd.DataFrame({"day": [-1]}))


def test_new_forcing_extends_or_replaces_the_old(cultures):
    dates = pd.to_datetime(["2024-04-10", "2024-09-01"])
    future = pd.DataFrame({"flask": "A", "date": dates})
    with pytest.raises(bp.DataError, match="known from 2024-03-01 to 2024-04-10"):
        cultures.predict(future)
    with pytest.raises(bp.DataError, match="Did you mean 'supply'"):
        cultures.predict(future.assign(suply=9))
    for supply in (9.0001, 20):
        scenario = future.assign(supply=supply)
        np.testing.assert_allclose(
            cultures.predict(scenario, draws=20)["total"][:, 1], supply, 1e-6
        )
    with pytest.warns(bp.FitWarning, match="straight line across the 144"):
        cultures.predict(future[1:].assign(supply=9), draws=5)
    with pytest.warns(bp.FitWarning, match="replace them only"):
        cultures.predict(future[:1].assign(supply=3), draws=5)
    with pytest.warns(bp.FitWarning, match="none of the forcings"):
        cultures.predict(future[:1].assign(load=3), draws=5)


def test_a_saved_fit_comes_back_whole(cultures, tmp_path):
    cultures.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(cultures)
    assert loaded.predict(draws=20).identical(cultures.predict(draws=20))
    pd.testing.assert_frame_equal(loaded.identifiability(), cultures.identifiability())
    pd.testing.assert_frame_equal(loaded.mle.modes(), cultures.mle.modes())


def test_a_users_system_works_in_a_fresh_process(cultures, tmp_path):
    """As in a spawned chain, only the pickled function arrives, and the system's cache is empty."""
    graph = cultures.model.pymc_model
    point = graph.initial_point()
    logp = graph.compile_logp(graph.observed_RVs, mode="FAST_COMPILE")
    (tmp_path / "graph").write_bytes(cloudpickle.dumps((logp.f, point)))
    code = (
        "import os, pickle, sys; os.environ['BAYESPLANK_CACHE'] = sys.argv[1];"
        "logp, point = pickle.load(open(sys.argv[1] + '/graph', 'rb'));"
        "print(logp(**point))"
    )
    found = float(
        subprocess.check_output([sys.executable, "-c", code, tmp_path], text=True).split()[-1]
    )
    assert np.isfinite(found)
    assert found == pytest.approx(logp(point))


def test_plots(npz, cultures):
    assert len(npz.plot("trajectories").axes) == 3
    assert npz.plot("forecast", until=70).axes[0].dataLim.x1 == pytest.approx(70)
    x, y = npz.plot("phase", states=["N", "Z"]).axes[0].lines[-1].get_data()
    assert [x[0], y[0]] == pytest.approx([2 - 0.0374 - 0.028, 0.028], abs=1e-3)
    for kind in ("overview", "forecast", "phase"):
        figure = cultures.plot(kind)
        figure.canvas.draw()
        assert all(ax.has_data() for ax in figure.axes)
    with pytest.raises(bp.DataError, match="takes no until"):
        npz.plot("phase", until=3)
