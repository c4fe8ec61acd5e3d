import os
import subprocess
import sys
from pathlib import Path

import arviz as az
import numba
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayesplank as bp
from bayesplank._inference.likelihood import Kernel
from bayesplank._inference.mcmc import densities, nuts, prior_kernel, sampling
from tests.support import exact_model, nothing_compiled, quietly, weekly, weekly_model

COUNTS = [2, 7, 3]


def assert_follows(draws, cdf):
    """Every fourth draw is as good as independent."""
    assert stats.kstest(np.asarray(draws)[:, ::4].ravel(), cdf).pvalue > 1e-3


@pytest.mark.parametrize("sampler", ["nutpie", pytest.param("pymc", marks=pytest.mark.pymc)])
def test_a_conjugate_posterior(sampler):
    priors = {"mu0": bp.Prior("Gamma", alpha=2, beta=1)}
    model = exact_model(COUNTS, fixed={"gamma": 0}, priors=priors)
    idata = model.sample(seed=1, progress=False, sampler=sampler)
    assert_follows(idata["posterior"]["mu0"], stats.gamma(14, scale=1 / 4).cdf)
    assert list(idata["posterior"].data_vars) == ["mu0"]


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (bp.Prior("Uniform", lower=1, upper=3), stats.uniform(1, 2)),
        (bp.Prior("Normal", mu=0, sigma=2), stats.norm(0, 2)),
        pytest.param(  # not in the kernel
            bp.Prior("Gumbel", mu=1, beta=0.7), stats.gumbel_r(1, 0.7), marks=pytest.mark.pymc
        ),
    ],
)
def test_other_priors_give_the_posterior_found_by_quadrature(prior, law):
    model = exact_model(COUNTS, fixed={"gamma": 0}, priors={"mu0": prior})
    grid = np.linspace(1e-6, 20, 40_001)
    cumulative = np.cumsum(law.pdf(grid) * grid**12 * np.exp(-3 * grid))
    draws = model.sample(seed=1, progress=False)["posterior"]["mu0"]
    assert_follows(draws, lambda x: np.interp(x, grid, cumulative / cumulative[-1]))


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (bp.Prior("LogNormal", mu=1, sigma=0.5), stats.lognorm(0.5, scale=np.e)),
        (bp.Prior("Normal", mu=1, sigma=2, lower=0.5), stats.truncnorm(-0.25, np.inf, 1, 2)),
        (bp.Prior("TruncatedNormal", mu=1, sigma=2, upper=3), stats.truncnorm(-0.5, 1, 1, 2)),
        (bp.Prior("Exponential", lam=2, upper=3), stats.truncexpon(6, scale=0.5)),
        (bp.Prior("Uniform", lower=-5, upper=5), stats.uniform(0, 5)),
        (bp.Prior("Pareto", alpha=2, m=0.5), stats.pareto(2, scale=0.5)),
        (bp.Prior("Cauchy", alpha=0, beta=1), stats.halfcauchy()),
    ],
)
def test_priors_are_cut_to_the_parameters_range(prior, law):
    density = densities.of(exact_model(COUNTS, priors={"mu0": prior})._subject.parameters[0])
    points = np.array([0.6, 1.0, 2.9])
    truncated = pm.logp(density._distribution(), points).eval(mode=densities.INTERPRETED)
    np.testing.assert_allclose(truncated, law.logpdf(points), rtol=1e-6)
    assert np.ptp(density.logp(points) - truncated) < 1e-6
    assert (density.support.lower, density.support.upper) == pytest.approx(law.support())


@pytest.mark.parametrize(
    "prior",
    [
        bp.Prior("Flat"),
        bp.Prior("HalfFlat"),
        bp.Prior("Uniform", lower=0.1, upper=3),
        bp.Prior("Normal", mu=1, tau=2),
        bp.Prior("HalfNormal", sigma=2),
        bp.Prior("TruncatedNormal", mu=1, sigma=2, upper=3),
        bp.Prior("LogNormal", mu=1, sigma=0.5),
        bp.Prior("LogNormal", mu=0, sigma=1e-6),
        bp.Prior("StudentT", nu=3, mu=1, sigma=2),
        bp.Prior("HalfStudentT", nu=3, sigma=2),
        bp.Prior("Cauchy", alpha=1, beta=2),
        bp.Prior("HalfCauchy", beta=2),
        bp.Prior("Laplace", mu=0.4, b=2),
        bp.Prior("Beta", mu=0.3, sigma=0.1),
        bp.Prior("Gamma", mu=3, sigma=2),
        bp.Prior("Exponential", lam=3),
        bp.Prior("Weibull", alpha=1.5, beta=2),
        bp.Prior("InverseGamma", alpha=3, beta=2),
    ],
    ids=repr,
)
def test_the_usual_priors_are_compiled_with_pymcs_density_and_its_slope(prior):
    density = densities.of(exact_model(COUNTS, priors={"mu0": prior})._subject.parameters[0])
    x = [0.3, 0.8]
    heights, slopes = np.transpose([prior_kernel.term(*density.compiled, each) for each in x])
    below, at, above = (density.logp(np.add(x, h)) for h in (-1e-6, 0, 1e-6))
    np.testing.assert_allclose(np.diff(heights), np.diff(at), rtol=1e-6, atol=1e-12)
    np.testing.assert_allclose(slopes, (above - below) / 2e-6, rtol=1e-5, atol=1e-8)


def test_a_family_that_pymc_has_changed_is_left_to_pymc(monkeypatch):
    monkeypatch.setitem(
        densities._COMPILED, "Gamma", lambda a, b: (prior_kernel.GAMMA, a, 1 / b, 1)
    )
    prior = bp.Prior("Gamma", alpha=2, beta=3.21)
    assert (
        densities.of(exact_model(COUNTS, priors={"mu0": prior})._subject.parameters[0]).compiled
        is None
    )


@numba.njit
def failing_kernel(values, data):
    if values[0] > 5:
        raise MemoryError
    return 12 * np.log(values[:1]) - 3 * values[:1], np.array([12 / values[0] - 3, 0.0])


def test_an_error_in_compiled_code_is_not_lost(monkeypatch):
    model = exact_model(COUNTS, fixed={"gamma": 0})
    kernel = Kernel(failing_kernel, np.zeros(1), [0, 1])
    monkeypatch.setattr(model._subject.likelihood, "for_sampling", lambda near: (kernel, None))
    with pytest.raises(RuntimeError, match="failed while sampling"):
        model.sample(seed=1, progress=False)


def test_a_kernel_with_too_many_slopes_is_refused(monkeypatch):
    model = exact_model(COUNTS)
    kernel = Kernel(lambda values, data: (data, data), np.zeros(9), [0, 1])
    monkeypatch.setattr(model._subject.likelihood, "for_sampling", lambda near: (kernel, None))
    with pytest.raises(TypeError, match="one slope for each value"):
        model.sample(seed=1, progress=False)


def test_a_nutpie_with_other_fields_still_samples(monkeypatch):
    model = exact_model(COUNTS, fixed={"gamma": 0})
    usual = model.sample(seed=1, progress=False)["posterior"]["mu0"]
    monkeypatch.setattr(nuts.stack, "nutpie_extras", lambda model: {"unheard_of": 1})
    np.testing.assert_allclose(model.sample(seed=1, progress=False)["posterior"]["mu0"], usual)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (bp.Prior("lognormal", mu=0), "Did you mean 'LogNormal'"),
        (bp.Prior("Poisson", mu=1), "not one of PyMC's continuous"),
        (bp.Prior("Normal", sd=1), "no argument 'sd'"),
        (bp.Prior("Normal", sigma=-1), "sigma > 0"),
        (bp.Prior("Gamma", alpha=1), "cannot be used"),
        (bp.Prior("Beta", alpha=1, beta=1, lower=2), "no weight"),
    ],
)
def test_a_prior_that_cannot_be_used(prior, message):
    with pytest.raises(bp.DataError, match=f"of mu0.*{message}"):
        exact_model(COUNTS, priors={"mu0": prior}).sample(progress=False)


def test_elements_of_a_vector_take_their_own_priors_and_values():
    table = weekly()[:260].assign(a=lambda t: np.sin(t["week"]), b=lambda t: np.cos(t["week"] / 2))
    model = weekly_model(
        table,
        drivers=["stratification", "a", "b"],
        priors={
            "beta": bp.Prior("Normal", sigma=1, upper=0),
            "beta[a]": bp.Prior("Normal", mu=0.3, sigma=0.001),
        },
        fixed={"beta[b]": 0.25},
    )
    fit = quietly(model.fit, seed=1, progress=False)
    beta = fit.idata["posterior"]["beta"]
    assert beta.sel(driver="stratification").max() < 0
    assert_follows(beta.sel(driver="a"), stats.norm(0.3, 0.001).cdf)
    assert np.all(beta.sel(driver="b") == 0.25)
    assert "beta[b]" not in fit.compare().index
    assert model.pymc_model.named_vars_to_dims["beta"] == ("driver",)


def test_a_seed_repeats_everything(weekly_fit):
    again = weekly_model().fit(seed=np.random.default_rng(1), progress=False)
    pd.testing.assert_frame_equal(again.compare(), weekly_fit.compare(), check_exact=True)
    assert again.predict(draws=5).identical(weekly_fit.predict(draws=5))
    other = weekly_model().sample(seed=2, progress=False)["posterior"]["mu0"].values
    assert not np.any(other == weekly_fit.idata["posterior"]["mu0"].values)
    assert not np.any(other[0] == other[1])


@pytest.mark.slow
def test_a_seed_gives_the_same_draws_on_the_first_run_after_installing(weekly_fit, tmp_path):
    code = (
        "from tests.support import weekly_model; "
        "print(weekly_model().sample(seed=1, progress=False)['posterior']['mu0'].sum().item())"
    )
    empty = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    root = Path(__file__).parents[2]
    first = subprocess.check_output([sys.executable, "-c", code], env=empty, cwd=root)
    assert float(first) == weekly_fit.idata["posterior"]["mu0"].sum().item()


def test_other_data_and_priors_compile_nothing(weekly_fit, monkeypatch):
    monkeypatch.delattr(nuts, "_interpreted")  # nor is there any Python for each gradient
    with nothing_compiled():
        priors = {"gamma": bp.Prior("HalfStudentT", nu=3, sigma=20)}
        fit = weekly_model(weekly()[520:1040], priors=priors).fit(seed=1, progress=False)
    assert set(fit.compare()["verdict"]) == {"agree"}
    assert fit.mle.estimates != weekly_fit.mle.estimates


def test_arviz_reads_the_result(weekly_fit):
    idata, table = weekly_fit.idata, weekly_fit.compare()
    assert sorted(az.summary(idata).index) == sorted(table.index)
    assert table.loc["mu0", "ess"] == pytest.approx(float(az.ess(idata)["mu0"]))
    assert table.loc["mu0", "r_hat"] == pytest.approx(float(az.rhat(idata)["mu0"]))
    expected = np.quantile(idata["posterior"]["mu0"], [0.5, 0.025, 0.975])
    assert table.loc["mu0"].iloc[3:6].tolist() == pytest.approx(expected)
    draw = {name: idata["posterior"][name].values[2, 5].item() for name in ("beta", "mu0", "gamma")}
    stored = float(idata["log_likelihood"]["observed"][2, 5].sum())
    assert stored == pytest.approx(weekly_fit.model.loglik(draw))


def test_loo_is_the_exact_leave_one_out_score():
    counts = np.random.default_rng(0).poisson(4, 30)
    model = exact_model(
        counts, fixed={"gamma": 0}, priors={"mu0": bp.Prior("Gamma", alpha=2, beta=1)}
    )
    loo = model.fit(seed=1, progress=False).loo()
    exact = stats.nbinom.logpmf(counts, 2 + counts.sum() - counts, 30 / 31).sum()
    assert (loo.elpd if hasattr(loo, "elpd") else loo.elpd_loo) == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"draws": 20}, "too few effective draws"),
        ({"chains": 1}, "One chain"),
        ({"target_accept": 0.005, "draws": 200}, "diverged"),
    ],
)
def test_a_poor_run_is_a_failed_sampler(options, message):
    fit = quietly(weekly_model().fit, seed=1, progress=False, **options)
    assert any(message in sentence for sentence in fit.warnings)
    assert set(fit.compare()["verdict"]) == {"sampler failed"}


@pytest.mark.parametrize("r_hat", [1.02, np.nan])
def test_chains_that_disagree_are_reported(r_hat):
    table = pd.DataFrame({"r_hat": [1.0, r_hat], "ess": 900, "ess_tail": 900}, index=["a", "b"])
    assert "R-hat of b" in sampling._problems(table, 0, 0.8, 4)[0]


def test_power_scaling_sensitivity_of_a_normal_posterior():
    """A prior with a share s of the precision pulls the mean at rate s, and log sd at -s/2."""
    x = stats.norm.ppf(np.linspace(0, 1, 20_001)[1:-1])[:, None]
    assert sampling._sensitivity(x, -0.4 * x[:, 0] ** 2 / 2) == pytest.approx(0.2, rel=0.01)
    assert sampling._sensitivity(x, -0.4 * (x[:, 0] - 3) ** 2 / 2) == pytest.approx(1.2, rel=0.01)
