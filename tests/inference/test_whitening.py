"""The sampler's learnt coordinates."""

import numpy as np
import pytest

from bayesplank._inference.mcmc import coordinates
from bayesplank._inference.mcmc.whitening import Funnel, Whitening
from bayesplank._predictors.ranges import Capped, Range


def test_a_learnt_map_follows_a_curved_ridge_and_has_the_stated_jacobian():
    rng = np.random.default_rng(0)
    rate = rng.gamma(3, size=4000)
    x = np.column_stack([np.log(rate), 0.1 * rate + 0.01 * rng.normal(size=4000)])
    whitening = Whitening([Range(0), Range()], np.zeros(2), np.eye(2)).learnt(x)
    z = rng.normal(size=(4000, 2))
    drawn, jacobian = whitening.x(z)
    straight = rng.multivariate_normal(x.mean(axis=0), np.cov(x.T), 4000)
    off = [np.median(np.abs(each[:, 1] - 0.1 * np.exp(each[:, 0]))) for each in (drawn, straight)]
    assert off[0] < 0.012 < 0.03 < off[1]
    columns = [whitening.x(z + h)[0] - whitening.x(z - h)[0] for h in 1e-5 * np.eye(2)]
    assert np.ptp(np.log(np.abs(np.linalg.det(np.stack(columns, axis=-1)))) - jacobian) < 1e-6


def test_a_capped_range_is_logarithmic_below_its_top():
    capped, u = Capped(0, 2), np.linspace(-6, 3, 10)
    assert capped.natural(-3) == pytest.approx(2 * np.exp(-3), rel=1e-5)
    np.testing.assert_allclose(capped.unconstrained(capped.natural(u)), u, atol=1e-9)
    slope = (capped.natural(u + 1e-4) - capped.natural(u - 1e-4)) / 2e-4
    np.testing.assert_allclose(2 * np.exp(capped.log_jacobian(u)), slope, rtol=1e-5)


@pytest.mark.parametrize("curved", [False, True])
def test_the_compiled_map_is_the_same_and_has_the_right_gradient(curved):
    rng = np.random.default_rng(1)
    supports = [Range(0, scale=3), Range(), Range(1, 4), Capped(0, 1)]
    whitening = Whitening(supports, rng.normal(size=4), rng.normal(size=(4, 4)) / 2)
    if curved:
        whitening = whitening.learnt(np.log(rng.gamma(2, size=(500, 4))).cumsum(axis=1) / 2)
    data, z = whitening.pack([0, 2, 3, 4], np.full(5, 7.0)), rng.normal(size=4)

    def forward(z):
        return coordinates.transform(z, data)[0]

    x, jacobian = whitening.x(z)
    values = [support.natural(each) for support, each in zip(supports, x, strict=True)]
    jacobian += sum(support.log_jacobian(each) for support, each in zip(supports, x, strict=True))
    np.testing.assert_allclose(forward(z), [values[0], 7, *values[1:], jacobian])
    wanted = rng.normal(size=6)
    slopes = [wanted @ (forward(z + h) - forward(z - h)) / 2e-6 for h in 1e-6 * np.eye(4)]
    np.testing.assert_allclose(
        coordinates.pull_back(z, data, coordinates.transform(z, data)[1], wanted), slopes, rtol=1e-6
    )


def test_a_funnel_has_the_stated_jacobian_and_gradient():
    funnel, rng = Funnel(2, 0, 1, 0.3, 0.02, 0.01, 0.16), np.random.default_rng(0)
    near, narrow, wanted = rng.gamma(3, size=3), rng.gamma(3, size=4), rng.normal(size=4)
    data = funnel.pack(range(3), near)

    def forward(x):
        return coordinates.widen(x, data, np.empty(0))

    factor = funnel.spread(narrow) / funnel.spread(near)
    assert forward(narrow)[2] == pytest.approx(near[2] * (narrow[2] / near[2]) ** factor)
    slopes = np.array([forward(narrow + h) - forward(narrow - h) for h in 1e-6 * np.eye(4)]) / 2e-6
    assert forward(narrow)[3] - narrow[3] == pytest.approx(np.log(np.linalg.det(slopes[:3, :3])))
    np.testing.assert_allclose(coordinates.widen(narrow, data, wanted), slopes @ wanted, rtol=1e-6)
