"""A new process in one file, as docs/architecture.md describes, with a model that uses it.

The Gompertz equation, d log x = r (log K − log x) dt + noise dW, has answers in closed form.
"""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesplank as bp
from bayesplank._data.record import Record
from bayesplank._families.family import family_named
from bayesplank._inference.checks.assessment import Assessment
from bayesplank._inference.model import Model
from bayesplank._inference.results.schema import ModelSchema
from bayesplank._jit.compiling import leaf
from bayesplank._models.assembly import Assembly
from bayesplank._predictors.parameters import Parameter, customise
from bayesplank._predictors.predictor import Predictor
from bayesplank._predictors.ranges import Range
from bayesplank._processes.design import Design, Series
from bayesplank._processes.deterministic import Deterministic
from bayesplank._processes.markov import Markov
from tests.support import quietly


@leaf
def kernel(values, gap, before, after, count, work, out):
    r, capacity, sd = values[0], values[1], values[2]
    rho, gap = math.exp(-r * gap), min(gap, 1e100)
    variance = sd**2 * (1 - rho**2)
    for k in range(count):
        offset = before[k] - math.log(capacity)
        error = after[k] - math.log(capacity) - rho * offset
        pull, excess = error / variance, error**2 / variance - 1
        out[0, k] = -(math.log(2 * math.pi * variance) + excess + 1) / 2
        out[1, k], out[2, k] = rho * pull, -pull
        out[3, k] = gap * rho * (excess * rho / (1 - rho**2) - pull * offset)
        out[4, k], out[5, k] = pull * (1 - rho) / capacity, excess / sd


@dataclass(frozen=True)
class Gompertz(Markov):
    """`sd` is that of the logarithm in the stationary distribution."""

    title, kernel, outputs = "Gompertz", kernel, ("stock",)
    variables: tuple = ("r", "K", "sd")
    stationary: bool = True

    def advance(self, own, starts, gaps, rng):
        (r, capacity, sd), found = own.T, [starts]
        for rho in np.exp(-np.outer(gaps, r)):
            found.append(
                capacity
                * (found[-1] / capacity) ** rho
                * rng.lognormal(0, sd * np.sqrt(1 - rho**2))
            )
        return np.transpose(found[1:])

    def spread(self, own, gaps):
        return own[2] * np.sqrt(-np.expm1(-2 * own[0] * gaps))

    def reference(self, own, gaps, emission):
        centre, rhos, sds = np.log(own[1]), np.exp(-own[0] * gaps), self.spread(own, gaps)
        if not emission.width:
            y = emission.states - centre
            return stats.norm.logpdf(y, rhos * np.roll(y, 1), sds).sum()
        y, step = np.linspace(-8 * own[2], 8 * own[2], 300, retstep=True)
        total, p = 0.0, np.ones(len(y)) / len(y)
        for rho, sd, logp in zip(
            rhos, sds, emission.logp(np.tile(centre + y, (len(gaps), 1))), strict=True
        ):
            p = (
                p
                @ np.exp(-(((y - rho * y[:, None]) / sd) ** 2) / 2)
                * step
                / (sd * np.sqrt(2 * np.pi))
                * np.exp(logp)
            )
            total, p = total + np.log(p.sum()), p / p.sum()
        return total


class Saturating(Deterministic):
    """The same without noise, from a stock of one."""

    outputs, variables = ("stock",), ("r", "K")

    def states(self, values, record, xp=np):
        r, capacity = (Predictor(name)(values, record, xp) for name in self.variables)
        return {"stock": capacity ** (1 - xp.exp(-r * record["elapsed"]))}


class Stock(Model, schema=ModelSchema("Stock", "noise errors")):
    def __init__(self, table, *, noise=True, errors=None, priors=None, fixed=None):
        table, record = Record.read(table, "t", ["x"], None)
        process, family = Gompertz() if noise else Saturating(), family_named(errors or "lognormal")
        samples = family.read(table["x"], None, "Leave zeros out.")
        own = family.parameters(samples.rough) if errors else []
        prior = bp.Prior("LogNormal", mu=0, sigma=3)
        defaults = [Parameter(name, Range(0), prior, "") for name in process.variables] + own
        series = Series(
            "stock", samples, errors and family, tuple(Predictor(p.name) for p in own), "sample"
        )
        design = Design(record, (series,), customise(defaults, priors, fixed))
        assembly = Assembly(
            table=table,
            arguments={"noise": noise, "errors": errors},
            likelihood=process.likelihood(design),
            title="Gompertz stock",
            equations=["d log x = r (log K − log x) dt + noise dW"],
            notes=samples.describe(),
            checks=lambda fitted: Assessment(),
            plots=("series", "residuals"),
        )
        super().__init__(assembly)


TIMES = np.cumsum(np.random.default_rng(0).uniform(0.5, 1.5, 80))
TRUTH = {"r": 0.3, "K": 20, "sd": 0.8}


def simulated(truth, **options):
    design = Stock(pd.DataFrame({"t": TIMES, "x": np.arange(1, 81)}), **options)
    return Stock(design.simulate(truth, seed=1), **options)


@pytest.mark.parametrize("sigma", [0, 0.3])
def test_the_likelihood_is_the_multivariate_normal(sigma):
    truth = TRUTH | ({"sigma": sigma} if sigma else {})
    model = simulated(truth, errors="lognormal" if sigma else None)
    logs = np.log(model._subject.table["x"])
    covariance = 0.64 * np.exp(-0.3 * np.abs(TIMES - TIMES[:, None])) + sigma**2 * np.eye(80)
    expected = (
        stats.multivariate_normal(np.full(80, np.log(20)), covariance).logpdf(logs) - logs.sum()
    )
    assert model.loglik(truth) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(
    ("options", "truth"),
    [
        ({}, TRUTH),
        ({"errors": "negative_binomial", "fixed": {"r": 0.3, "sigma": 0.2}}, TRUTH),
        ({"noise": False, "errors": "lognormal"}, {"r": 0.3, "K": 20, "sigma": 0.2}),
    ],
)
@pytest.mark.slow
def test_a_fit_recovers_the_truth_and_does_all_that_a_fit_does(options, truth, tmp_path):
    short = {"draws": 100, "tune": 100, "chains": 2, "target_accept": 0.8}
    fit = quietly(simulated(truth, **options).fit, seed=1, progress=False, level=0.999, **short)
    for name, row in fit.compare().iterrows():
        assert row["mle_lower"] < truth[name] < row["mle_upper"]
        assert abs(row["posterior"] - row["mle"]) < (row["mle_upper"] - row["mle_lower"]) / 4
    far = fit.predict(pd.DataFrame({"t": [500.0]}), draws=200)["stock_median"]
    assert far.item() == pytest.approx(fit.compare().loc["K", "posterior"], rel=0.25)
    assert fit.loo().n_data_points == 80
    fit.save(tmp_path / "fit.nc")
    assert str(bp.load(tmp_path / "fit.nc")) == str(fit)
    fit.report(tmp_path / "fit.html")
    assert "Gompertz stock" in (tmp_path / "fit.html").read_text("utf-8")
