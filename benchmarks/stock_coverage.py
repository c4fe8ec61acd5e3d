"""How often the stock models' 95% intervals hold the truth, on series simulated from set A.

Run by `make study`.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from itertools import repeat

import numpy as np
import pandas as pd

import bayesplank as bp

SET_A = {"r": 0.25, "K": 1.61, "randomness": 0.24**2 / 0.25}
DESIGNS = {  # samples, days apart, runs
    "88 daily": (88, 1, 1000),
    "88 weekly": (88, 7, 400),
    "88 monthly": (88, 30, 400),
    "20 daily": (20, 1, 400),
}
POSTERIOR_RUNS = 200


def outcome(lower: float, upper: float, warned: bool = False) -> dict[str, float]:
    return {
        "covered %": 100.0 * (lower <= SET_A["K"] <= upper),
        "finite %": 100.0 * (lower > 0 and upper < np.inf),
        "median width": upper - lower,
        "warned %": 100.0 * warned,
    }


def run(stock: np.ndarray, days: np.ndarray, sample: bool) -> dict[str, dict[str, float]]:
    warnings.simplefilter("ignore", bp.FitWarning)
    table, found = pd.DataFrame({"day": days, "stock": stock}), {}
    logistic = bp.StochasticLogistic(table, time="day", observed="stock")
    for model in (logistic, bp.GammaStock(table, observed="stock")):
        mle = model.mle()
        summary, name = mle.summary(), type(model).__name__
        found[name] = outcome(*summary.loc["K", ["lower", "upper"]], bool(mle.warnings))
        if "r" in summary.index:
            found[name]["r covered %"] = 100.0 * (
                summary.lower["r"] <= SET_A["r"] <= summary.upper["r"]
            )
            found[name]["r limited %"] = 100.0 * (summary.upper["r"] < np.inf)
    published = {"mean": stock.mean(), "sd": stock.std(ddof=1), "n": len(stock)}
    for name, given in (("moments, samples", {"samples": stock}), ("moments, summary", published)):
        found[name] = outcome(*bp.gamma_moments(**given).loc["K", ["lower", "upper"]])
    if sample:
        draws = logistic.sample(seed=1, progress=False)["posterior"]["K"]
        found["StochasticLogistic, posterior"] = outcome(*np.quantile(draws, [0.025, 0.975]))
    return found


def linear_coverage(size: int, returns: float, runs: int = 20_000) -> float:
    """Of the profile interval for the mean of a normal AR(1) that is so many return times long.

    It uses none of the package, so it shows what belongs to the method.
    """
    rho, x = np.exp(-returns / (size - 1)), np.random.default_rng(0).normal(size=(size, runs))
    for i in range(1, size):
        x[i] = rho * x[i - 1] + np.sqrt(1 - rho**2) * x[i]
    best = np.full((2, runs), -np.inf)  # with the mean at its true 0, and with it free
    for p in np.exp(-np.geomspace(1e-4, 8, 400)):
        shocks, first = x[1:] - p * x[:-1], 1 - p * p
        squares = first * x[0] ** 2 + (shocks**2).sum(axis=0)
        gain = (first * x[0] + (1 - p) * shocks.sum(axis=0)) ** 2
        gain /= first + (size - 1) * (1 - p) ** 2
        best = np.maximum(best, (np.log(first) - size * np.log([squares, squares - gain])) / 2)
    return float(np.mean(2 * (best[1] - best[0]) < 3.8415))


def main() -> None:
    for returns in (5, 10, 17, 30, 50):
        print(f"A linear process, {returns} return times: {linear_coverage(88, returns):.1%}")
    for seed, (design, (size, spacing, runs)) in enumerate(DESIGNS.items()):
        days = spacing * np.arange(size)
        paths = bp.simulate_logistic(**SET_A, times=days, replicates=runs, seed=seed).to_numpy()
        sampled = np.arange(runs) < POSTERIOR_RUNS * (design == "88 daily")
        with ProcessPoolExecutor() as pool:
            results = list(pool.map(run, paths, repeat(days), sampled, chunksize=10))
        rows = [{"method": name, **row} for found in results for name, row in found.items()]
        methods = pd.DataFrame(rows).groupby("method", sort=False)
        table = methods.mean().assign(runs=methods.size())
        table["median width"] = methods["median width"].median()
        print(
            f"{design} samples: intervals for K\n{table.round(2).to_string(na_rep='')}\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
