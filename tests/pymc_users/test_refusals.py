"""A PyMC model whose likelihood is unclear gets a message, and never an answer."""

import numpy as np
import pytest

import bayesplank as bp
from tests.effects.cases import case

# isort: split
from bayesplank._pymc import stack  # noqa: F401  (imports ArviZ quietly, ahead of PyMC)

# isort: split
import pymc as pm

pytestmark = pytest.mark.usefixtures("interpreted")
GROUP, Y = np.arange(24) % 6, np.random.default_rng(0).normal(size=24)


def z(**options):
    return pm.Normal("z", **{"shape": 6} | options)


def correlated():
    sds = pm.HalfNormal.dist(shape=2)
    root = pm.LKJCholeskyCov("root", n=2, eta=2, sd_dist=sds)[0]
    return (z(shape=(6, 2)) @ root.T)[GROUP] @ [1, 2]


def penalised():
    pm.Potential("pull", -((mean := pm.Normal("mean")) ** 2))
    return mean


def imputed():
    pm.Poisson("n", pm.HalfNormal("rate"), observed=np.ma.masked_equal([1, 2, -1], -1))
    return 0


def imputed_covariate():
    return pm.Normal("b") * pm.Normal("x", observed=np.where(GROUP == 0, np.nan, Y))


def gaussian_process():
    covariance = pm.HalfNormal("eta") ** 2 * pm.gp.cov.ExpQuad(1, pm.Gamma("length", 2, 4))
    return pm.gp.Latent(cov_func=covariance).prior("f", np.linspace(0, 1, 24)[:, None])


@pytest.mark.filterwarnings("ignore:Data in . contains missing")
@pytest.mark.parametrize(
    ("mean", "options", "message"),
    [
        (lambda: z(sigma=pm.HalfNormal("sd"))[GROUP], {}, r"depends on 'sd'.*integrate=\['z'\]"),
        (lambda: (pm.HalfNormal("sd") * z())[GROUP], {}, r"'sd' only scales.*integrate=\['z'\]"),
        (lambda: (pm.math.exp(pm.Normal("log_sd")) * z())[GROUP], {}, "'log_sd' only scales"),
        (lambda: (z() / pm.Gamma("tau", 2, 1) ** 0.5)[GROUP], {}, "'tau' only scales"),
        (correlated, {}, "'root' only scales"),
        (
            lambda: (z() + pm.HalfNormal("sd") * pm.Normal("w", shape=6))[GROUP],
            {"integrate": "z"},
            r"integrate=\['z', 'w'\]",
        ),
        (lambda: pm.Poisson("k", 3), {}, "'k' is discrete"),
        (imputed, {}, "missing counts"),
        (imputed_covariate, {}, r"PyMC imputes.*integrate=\['x_unobserved'\]"),
        (gaussian_process, {}, r"26 parameters for 24 obs.*integrate=\['f_rotated_'\]"),
        (penalised, {}, r"potentials=\{'pull': 'prior'\}"),
        (penalised, {"potentials": {"pul": "prior"}}, "Did you mean 'pull'"),
        (penalised, {"potentials": {"pull": "data"}}, "must be 'likelihood' or 'prior'"),
        (lambda: z()[GROUP], {"integrate": ["Z"]}, "Did you mean 'z'"),
        (lambda: z()[GROUP], {"integrate": ["z"]}, "nothing to estimate"),
        (lambda: pm.math.log(-pm.HalfNormal("a")), {}, "not finite"),
    ],
)
def test_an_unclear_model_is_refused(mean, options, message):
    with pm.Model() as model:
        pm.Normal("y", mean(), observed=Y)
    with pytest.raises(bp.DataError, match=message):
        bp.from_pymc(model, **options)


def test_one_of_our_models_with_groups_needs_them_named():
    model = case("gompertz")[0]
    with pytest.raises(bp.DataError, match=r"give model\.pymc_model"):
        bp.from_pymc(model)
    with pytest.raises(bp.DataError, match="'K_sd' only scales"):
        bp.from_pymc(model.pymc_model)


def test_a_model_without_data_is_refused():
    with pm.Model() as model:
        z()
    with pytest.raises(bp.DataError, match="no data"):
        bp.from_pymc(model)
