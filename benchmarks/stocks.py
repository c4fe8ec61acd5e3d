"""How the stock models' cost per gradient grows with the number of samples.

Run by `make bench`. What is timed is the compiled PyMC density that `fit` samples, with its
gradient, on simulated data. The timings take turns, so that a busy moment favours none.
"""

import platform
import timeit

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayesplank as bp
from bayesplank._inference import pymc_graph

SET_A = {"r": 0.25, "K": 1.61, "randomness": 0.24**2 / 0.25}
ROUNDS = 7


def series(n: int, *, irregular: bool = False, sigma: float = 0.0) -> pd.DataFrame:
    rng = np.random.default_rng(n)
    times = np.cumsum(rng.uniform(0.5, 1.5, n)) if irregular else np.arange(n)
    stock = bp.simulate_logistic(**SET_A, times=times, seed=n)[0].to_numpy()
    return pd.DataFrame({"day": times, "stock": stock * np.exp(sigma * rng.normal(size=n))})


def gradient(model):
    values, point = pt.dvector(), np.array([{**SET_A, "sigma": 0.2}[p.name] for p in model._free])
    logp = pymc_graph.log_posterior(model, values, point)
    function = pm.compile([values], [logp, pt.grad(logp, values)], mode="NUMBA", trust_input=True)
    if not np.isfinite(np.hstack(function(point))).all():
        raise SystemExit("A log-density or gradient is not finite.")
    return lambda: function(point)


def main() -> None:
    dated, sizes = {"time": "day", "observed": "stock"}, (100, 1000, 10_000)
    jobs = {
        "GammaStock": {n: bp.GammaStock(series(n), observed="stock") for n in (100, 10**4, 10**6)},
        "StochasticLogistic, regular": {
            n: bp.StochasticLogistic(series(n), **dated) for n in sizes
        },
        "StochasticLogistic, irregular": {
            n: bp.StochasticLogistic(series(n, irregular=True), **dated) for n in sizes
        },
        "StochasticLogistic, with error": {
            n: bp.StochasticLogistic(
                series(n, irregular=True, sigma=0.2), **dated, observation_error=True
            )
            for n in sizes
        },
    }
    calls = {(job, n): gradient(model) for job, each in jobs.items() for n, model in each.items()}
    seconds = dict.fromkeys(calls, np.inf)
    for _ in range(ROUNDS):
        for key, call in calls.items():
            number = int(np.clip(0.05 / seconds[key], 1, 5000))
            seconds[key] = min(seconds[key], timeit.timeit(call, number=number) / number)

    print(f"Python {platform.python_version()}, PyMC {pm.__version__}; time per gradient")
    missed = False
    for job, each in jobs.items():
        *_, middle, last = each
        power = np.log(seconds[job, last] / seconds[job, middle]) / np.log(last / middle)
        timings = "".join(f"{1e6 * seconds[job, n]:10.1f} µs at {n:<8}" for n in each)
        print(f"  {job:<31}{timings} grows as n^{power:.2f}")
        missed |= abs(power - (job != "GammaStock")) > 0.15
    if missed:
        raise SystemExit("A target was missed: n^0 for GammaStock, n^1 for StochasticLogistic.")


if __name__ == "__main__":
    main()
