"""The verdict, and that validation can fail."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from bayesplank._families.negative_binomial.family import NegativeBinomial
from bayesplank._inference.mcmc import densities
from bayesplank._inference.mcmc.prior_kernel import FLAT
from bayesplank._inference.results import compare
from bayesplank._predictors.ranges import Range
from bayesplank._processes.growth import binned_kernel
from tests.support import BETA, exact_model, quietly, weekly, weekly_model


@pytest.mark.parametrize(
    ("ends", "flags", "expected"),
    [
        ((1, np.nan, 1, 16), "sampler_failed doubtful", "optimiser failed"),
        ((1, np.inf, 1, 16), "sampler_failed doubtful", "sampler failed"),
        ((1, np.inf, 1, 16), "doubtful", "model doubtful"),
        ((1, np.inf, 1, 16), "sensitive", "no limit"),
        ((0, 16, 1, 16), "", "no limit"),
        ((1, 16, 0.51, 31), "sensitive", "agree"),  # a quarter of the width is a factor of 2
        ((1, 16, 1, 33), "sensitive", "prior matters"),
        ((1, 16, 2.1, 16), "", "few data"),
    ],
)
def test_the_first_verdict_that_applies(ends, flags, expected):
    row = pd.Series(ends, ["mle_lower", "mle_upper", "posterior_lower", "posterior_upper"])
    row["posterior"] = 4
    options = {flag: flag in flags for flag in ("sampler_failed", "doubtful", "sensitive")}
    assert compare.verdict(row, Range(0), **options) == expected


@pytest.mark.parametrize(
    "prior",
    [
        bp.Prior("Normal", mu=0.2, sigma=0.005),
        bp.Prior("Normal", mu=-0.29, sigma=0.002),
        bp.Prior("Uniform", lower=-0.285, upper=-0.28),
    ],
)
def test_a_tight_prior_changes_the_verdict(prior, weekly_fit):
    with pytest.warns(bp.FitWarning, match="sensitive to the prior"):
        fit = weekly_model(priors={"beta": prior}).fit(seed=1, progress=False)
    assert fit.compare().loc[BETA, "verdict"] == "prior matters"
    pd.testing.assert_frame_equal(fit.mle.summary(), weekly_fit.mle.summary())


def test_a_prior_that_pins_one_parameter_is_blamed_for_the_others():
    model = weekly_model(priors={"mu0": bp.Prior("LogNormal", mu=0, sigma=0.001)})
    assert set(quietly(model.fit, seed=1, progress=False).compare()["verdict"]) == {"prior matters"}


def test_an_earlier_verdict_does_not_hide_a_conflict_with_the_prior():
    doubtful = weekly_model(
        weekly()[:-26], priors={"beta": bp.Prior("Normal", mu=0.2, sigma=0.005)}
    )
    no_limit = exact_model([4, 5, 6] * 9, priors={"gamma": bp.Prior("LogNormal", mu=1, sigma=0.01)})
    for model, name in ((doubtful, BETA), (no_limit, "gamma")):
        fit = quietly(model.fit, seed=1, progress=False)
        assert fit.compare().loc[name, "verdict"] in ("model doubtful", "no limit")
        assert name in fit.warnings[-1]
        assert "sensitive to the prior" in fit.warnings[-1]


def test_few_data_under_a_flat_prior():
    """Four counts: the likelihood is lopsided, and the prior is not to blame."""
    priors = {name: bp.Prior("LogNormal", mu=0, sigma=300) for name in ("mu0", "gamma")}
    with pytest.warns(bp.FitWarning, match="far from quadratic"):
        fit = exact_model([1, 9, 90, 2], priors=priors).fit(
            draws=4000, target_accept=0.995, seed=1, progress=False
        )
    assert fit.compare().loc["mu0", "verdict"] == "few data"


@pytest.mark.parametrize("method", ["mle", "sample", "fit"])
def test_a_broken_kernel_raises(method, monkeypatch):
    right = binned_kernel.pack

    def excludes_the_lower_bound(lower, upper, *rest):
        return right(np.minimum(lower + 1, upper), upper, *rest)

    monkeypatch.setattr(binned_kernel, "pack", excludes_the_lower_bound)
    with pytest.raises(RuntimeError, match=r"check failed.*The compiled log-likelihood"):
        getattr(weekly_model(), method)()


def test_a_broken_pymc_graph_raises(monkeypatch):
    right = NegativeBinomial.pymc_logp

    def inverted(family, lower, upper, level, gamma):
        return right(family, lower, upper, level, 1 / gamma)

    monkeypatch.setattr(NegativeBinomial, "pymc_logp", inverted)
    with pytest.raises(RuntimeError, match=r"check failed.*PyMC's log-likelihood"):
        weekly_model().fit(progress=False)


@pytest.mark.parametrize("part", ["data", "prior"])
def test_a_sampler_that_follows_another_density_raises(part, monkeypatch):
    model = weekly_model()
    kernel = model._subject.likelihood.kernel
    changed = replace(kernel, data=np.where(kernel.data == 350, 300, kernel.data))
    if part == "data":
        monkeypatch.setattr(model._subject.likelihood, "for_sampling", lambda near: (changed, None))
    else:
        monkeypatch.setattr(densities.Density, "compiled", property(lambda _: (FLAT, 0, 0, 0)))
    with pytest.raises(RuntimeError, match=r"check failed.*The sampled log-likelihood"):
        model.fit(progress=False)
