"""Laplace's approximation from a gradient alone, against closed forms and quadrature."""

import numpy as np
import pytest
from scipy import integrate, stats

from bayesplank._inference.external.laplace import Laplace
from tests.support import slopes

RNG = np.random.default_rng(0)
STATION, YEAR = np.arange(240) % 40, RNG.integers(4, size=240)
DESIGNS = {
    "one grouping": (np.eye(40)[STATION], 1),
    "crossed": (np.c_[np.eye(40)[STATION], np.eye(4)[YEAR]], 5),
    "nested": (np.c_[np.eye(40)[STATION], np.eye(20)[STATION // 2]], 3),
    "a chain": ((np.eye(40) + np.eye(40, k=1))[STATION], 3),
    "dense": (RNG.normal(size=(240, 5)) / 2, 5),
}
Y, COUNTS = RNG.normal(1, 1, 240), RNG.poisson(np.exp(RNG.normal(-1, 1, 40))[STATION])


def centred(design, samples):
    """The joint density of a mean, an sd and the effects."""

    def joint(x):
        (mean, sd), effects = x[:2], x[2:]
        terms, pull = samples(mean + design @ effects)
        by_sd = np.sum(effects**2 / sd**3 - 1 / sd)
        gradient = np.r_[pull.sum(), by_sd, design.T @ pull - effects / sd**2]
        return terms.sum() + np.sum(
            -((effects / sd) ** 2) / 2 - np.log(sd * 2.5066282746)
        ), gradient

    return Laplace(joint, 2, np.r_[0.5, 0.5, np.zeros(design.shape[1])])


def normal(linear):
    return -((Y - linear) ** 2) / 2 - np.log(2 * np.pi) / 2, Y - linear


def poisson(linear):
    return stats.poisson.logpmf(COUNTS, np.exp(linear)), COUNTS - np.exp(linear)


def marginal(laplace, values):
    return laplace.value(values, laplace.mode(values))


@pytest.mark.parametrize("sd", [0.7, 1e-4])
@pytest.mark.parametrize("name", DESIGNS)
def test_it_is_exact_for_a_normal_model(name, sd):
    design, colours = DESIGNS[name]
    laplace, values = centred(design, normal), np.array([0.8, sd])
    covariance = np.eye(240) + sd**2 * design @ design.T
    expected = stats.multivariate_normal(np.full(240, 0.8), covariance).logpdf(Y)
    assert marginal(laplace, values)[0] == pytest.approx(expected, abs=1e-6)
    assert laplace.correction(values).value == pytest.approx(0, abs=1e-6)
    assert len(laplace.hessian.members) == colours
    precision = design.T @ design + np.eye(design.shape[1]) / sd**2
    errors = laplace.errors(laplace.mode(values))
    np.testing.assert_allclose(errors**2, np.diag(np.linalg.inv(precision)), 1e-6)


@pytest.mark.parametrize("name", DESIGNS)
def test_its_gradient_includes_the_change_in_curvature(name):
    laplace, values = centred(DESIGNS[name][0], poisson), np.array([-0.8, 0.9])
    expected = slopes(lambda each: marginal(laplace, each)[0], values, 1e-4)
    np.testing.assert_allclose(marginal(laplace, values)[1] * values, expected, atol=2e-3)


def test_its_check_finds_the_true_integral():
    def station(u, i):
        terms = stats.poisson.logpmf(COUNTS[i::40, None], np.exp(u - 1))
        return np.exp(terms.sum(axis=0)) * stats.norm.pdf(u, 0, 2)

    grid = np.linspace(-12, 6, 361)
    expected = sum(np.log(integrate.trapezoid(station(grid, i), grid)) for i in range(40))
    laplace, values = centred(DESIGNS["one grouping"][0], poisson), np.array([-1.0, 2.0])
    found = marginal(laplace, values)[0]
    assert abs(found - expected) > 0.3
    assert found + laplace.correction(values).value == pytest.approx(expected, abs=0.01)
