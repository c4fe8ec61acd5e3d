"""What would not fit in memory for a long record, tried on a short one with smaller limits."""

import copy
import pickle
import warnings

import numpy as np
import pytest

import bayesplank as bp
from bayesplank._inference.mcmc import pointwise
from bayesplank._inference.results import predictions
from bayesplank._pymc import stack
from tests.support import weekly, weekly_model


@pytest.fixture
def fit():
    return weekly_model(weekly()[:260]).fit(draws=250, seed=1, progress=False)


@pytest.mark.parametrize(
    "key",
    [
        (1, 7, 3),
        (1, slice(2, 9, 3)),
        (slice(None), [5, 1], [200, 3, 3]),
        (0, 0, slice(None, None, -1)),
    ],
)
def test_any_part_of_the_pointwise_log_likelihood_can_be_read_alone(fit, key):
    terms = fit.idata["log_likelihood"]["observed"]
    part = terms[key].to_numpy()
    np.testing.assert_array_equal(part, terms.load()[key])
    values = fit._draws()[250 + 7]
    np.testing.assert_array_equal(terms[1, 7], fit.model._subject.likelihood.pointwise(values))


def test_it_is_not_worked_out_until_it_is_read_and_travels_like_an_array(monkeypatch, tmp_path):
    with monkeypatch.context() as patch:
        patch.delattr(pointwise, "_terms")
        weekly_model().fit(seed=1, progress=False).save(tmp_path / "fit.nc")
        idata = bp.load(tmp_path / "fit.nc").idata
        assert "log_likelihood" in repr(idata)
        copies = copy.deepcopy(idata), pickle.loads(pickle.dumps(idata))
    for each in copies:
        assert each["log_likelihood"].isel(draw=0).equals(idata["log_likelihood"].isel(draw=0))
    idata.to_netcdf(tmp_path / "whole.nc", engine="h5netcdf")
    assert (tmp_path / "whole.nc").stat().st_size > 1e7


def test_loo_by_blocks_of_rows_is_the_same(fit, monkeypatch):
    whole = fit.loo()
    monkeypatch.setattr(pointwise, "_BLOCK", 70_000)
    monkeypatch.setattr(pointwise, "_MOST_VALUES", 70_000)
    joined = fit.loo()
    assert str(joined) == str(whole)
    assert joined.se == pytest.approx(whole.se)
    np.testing.assert_allclose(joined.pareto_k, whole.pareto_k)
    assert stack.az.compare({"whole": whole, "joined": joined})["dse"].max() < 1e-9


def test_too_much_at_once_is_refused(fit, monkeypatch):
    monkeypatch.setattr(pointwise, "_MOST_VALUES", 70_000)
    with pytest.raises(bp.DataError, match=r"Select fewer draws or rows, or use fit.loo"):
        fit.idata["log_likelihood"].load()
    with pytest.raises(bp.DataError, match="Use fewer draws"):
        fit.model.predict_prior(draws=10**7)


def test_predictions_take_fewer_draws_and_say_so_unless_asked(fit, monkeypatch):
    monkeypatch.setattr(predictions, "_ROOMY", 260 * 150)
    with pytest.warns(bp.FitWarning, match="260 rows are predicted with 150 draws"):
        assert fit.predict().sizes["draw"] == 150
    assert fit.predict(draws=1000).sizes["draw"] == 1000
    with warnings.catch_warnings(action="error"):  # a plot has no draws= to advise
        fit.plot()


def test_loo_works_out_each_draw_once(fit, monkeypatch):
    likelihood = fit.model._subject.likelihood
    calls, terms = [], likelihood.by_draw
    monkeypatch.setattr(likelihood, "by_draw", lambda draws: calls.extend(draws) or terms(draws))
    fit.loo()
    assert len(calls) == 1000
