"""docs/architecture.md's recipe, followed to the letter for a model with closed-form answers."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

import bayesplank as bp
from bayesplank._data import columns
from bayesplank._inference.model import Model
from bayesplank._predictors.parameters import Derived, Parameter
from bayesplank._predictors.ranges import Range


class Hatching(Model):
    """The share of a copepod's eggs that hatch."""

    _derived = (Derived("odds", ("share",), lambda share: share / (1 - share)),)

    def __init__(self, table, *, eggs, hatched, priors=None, fixed=None):
        table = columns.select_roles(table, [eggs, hatched])
        self._names = {"eggs": eggs, "hatched": hatched}
        self._n, self._k = columns.numbers(table[eggs]), columns.numbers(table[hatched])
        columns.refuse(table[hatched], self._k > self._n, "is more than were laid", "Correct it.")
        prior = bp.Prior("Beta", alpha=1, beta=1)
        share = Parameter("share", Range(0, 1), prior, "the chance that an egg hatches")
        super().__init__(table, np.arange(len(table)), [share], priors, fixed)

    def _pointwise(self, values):
        ways = -np.log1p(self._n) - special.betaln(self._k + 1, self._n - self._k + 1)
        return ways + self._k * np.log(values[0]) + (self._n - self._k) * np.log1p(-values[0])

    def _loglik_and_gradient(self, values):
        slope = self._k / values[0] - (self._n - self._k) / (1 - values[0])
        return self._pointwise(values).sum(), np.array([slope.sum()])

    def _reference_loglik(self, values):
        return stats.binom.logpmf(self._k, self._n, values[0]).sum()

    def _pymc_likelihood(self, variables):
        import pymc as pm

        pm.Binomial("observed", n=self._n, p=variables["share"], observed=self._k, dims="row")

    def _guess(self):
        return np.array([0.5])

    def _observed(self):
        return {"observed": self._k}

    def _simulate(self, values, rng):
        return {self._names["hatched"]: rng.binomial(self._n.astype(int), values[0])}

    def _predict(self, draws, request):
        eggs = self._n if request.table is None else request.table[self._names["eggs"]]
        return request.result({"hatched": request.rng.binomial(np.array(eggs, int), draws)})

    def _title(self):
        return f"Hatching of {self._names['eggs']}"

    def _equations(self):
        return ["Each egg hatches with the chance share, whatever the others do."]

    def _notes(self):
        return [f"{len(self._n)} clutches."]

    def _to_json(self):
        return self._names


CLUTCHES = pd.DataFrame({"laid": [30, 42, 25, 51, 38], "nauplii": [21, 33, 15, 40, 26]})  # made up
MODEL, POSTERIOR = Hatching(CLUTCHES, eggs="laid", hatched="nauplii"), stats.beta(136, 52)


@pytest.fixture(scope="module")
def fit():
    return MODEL.fit(seed=1, progress=False)


def test_mle():
    def excess(share):
        return np.subtract(*stats.binom.logpmf(135, 186, [135 / 186, share])) - 3.841459 / 2

    ends = [optimize.brentq(excess, 135 / 186, far) for far in (0.1, 0.99)]
    found = MODEL.mle().summary().loc["share", ["estimate", "lower", "upper"]]
    assert found.tolist() == pytest.approx([135 / 186, *ends], abs=1e-6)


def test_sample():
    draws = MODEL.sample(seed=2, progress=False)["posterior"]["share"].to_numpy()
    assert stats.kstest(draws[:, ::5].ravel(), POSTERIOR.cdf).pvalue > 1e-3


def test_compare_and_what_follows_from_the_draws(fit):
    row = fit.compare().loc["share"]
    assert row["verdict"] == fit.derived().loc["odds", "verdict"] == "agree"
    assert row.iloc[3:6].tolist() == pytest.approx(POSTERIOR.ppf([0.5, 0.025, 0.975]), abs=0.007)
    hatched = fit.predict(pd.DataFrame({"laid": [1000]}))["hatched"]
    assert float(hatched.mean()) == pytest.approx(1000 * POSTERIOR.mean(), abs=5)
    assert fit.loo().n_data_points == 5


def test_save(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = bp.load(tmp_path / "fit.nc")
    assert (type(loaded.model), str(loaded)) == (Hatching, str(fit))


def test_report(fit, tmp_path):
    fit.report(tmp_path / "fit.html")
    page = (tmp_path / "fit.html").read_text("utf-8")
    for words in ("Hatching of laid", "5 clutches", "The two methods agree", "data:image/png"):
        assert words in page
