import numpy as np
import pytest

from bayesplank._equations.solver import ode


@pytest.mark.parametrize("order", [-4.0, -5.0])
def test_the_rough_root(order):
    x = np.geomspace(1e-10, 1e10, 999)
    np.testing.assert_allclose([ode._rough_root(e, order) for e in x], x ** (1 / order), rtol=0.08)
