"""One small example of every model."""

import bayesplank as bp
from tests.parts import test_pymc_models as examples
from tests.support import logistic_table


def lognormal():
    table = bp.datasets.load("ambon_simulated")
    return bp.LognormalStock(table, observed="volume_ml", detection_limit=0.4)


def gompertz():
    table = logistic_table(range(80), sigma=0.25)
    return bp.StochasticGompertz(table, time="t", observed="x", observation_error=True)


_SHARED = "binned process_noise gamma logistic census flasks"
MODELS = {name: getattr(examples, name) for name in _SHARED.split()}
MODELS |= {"lognormal": lognormal, "gompertz": gompertz}
