"""How well BinnedGrowth's warnings pick out the simulated series on which it misleads.

Run by `make study`. Each series is like the bundled Salpa fusiformis, from another seed.
"""

import logging
import runpy
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

import bayesplank as bp

RUNS = 200
TRUTH = {"beta[stratification]": -0.28, "mu0": 1.08}
simulate = runpy.run_path(str(Path(__file__).parents[1] / "datasets" / "make_salps.py"))["simulate"]
DESIGNS = {
    "no gaps, scatter 0.25": lambda seed: simulate(seed, 0.25, 0.0),
    "the same, last half year cut": lambda seed: simulate(seed, 0.25, 0.0)[:-26],
    "13% missing, scatter 0.05": lambda seed: simulate(seed, 0.05, 0.13),
    "13% missing, scatter 0.25": lambda seed: simulate(seed, 0.25, 0.13),
    "13% missing, scatter 0.5": lambda seed: simulate(seed, 0.5, 0.13),
    "the same, those rows absent": lambda seed: simulate(seed, 0.5, 0.13).dropna(),
}


def fit(design: str, seed: int, zero_inflated: bool = False) -> bp.MLE:
    logging.disable()
    warnings.simplefilter("ignore", bp.FitWarning)
    return bp.BinnedGrowth(
        DESIGNS[design](seed),
        time="week",
        observed="salpa_fusiformis",
        scale=bp.scales.VILLEFRANCHE,
        coding="class",
        drivers=["stratification"],
        zero_inflated=zero_inflated,
    ).mle()


def false_alarm(seed: int) -> bool:
    return fit("no gaps, scatter 0.25", seed, True).tests.loc["zero_inflation", "p_value"] < 0.05


def run(design: str, seed: int) -> dict[str, float]:
    mle = fit(design, seed)
    result = {}
    for name, true in TRUTH.items():
        lower, upper = mle.summary().loc[name, ["lower", "upper"]]
        covers, doubtful = lower <= true <= upper, name in mle._assessment.doubtful
        short = name.partition("[")[0]
        result |= {f"{short} covered": covers, f"{short} doubtful": doubtful}
        result[f"{short} missed quietly"] = not (covers or doubtful)
    return result


def main() -> None:
    print(f"Percent of {RUNS} series; Monte Carlo error at most {50 / np.sqrt(RUNS):.1f}")
    with ProcessPoolExecutor() as pool:
        rates = {
            design: 100 * pd.DataFrame(pool.map(run, [design] * RUNS, range(RUNS))).mean()
            for design in DESIGNS
        }
        alarms = 100 * np.mean(list(pool.map(false_alarm, range(RUNS))))
    print(pd.DataFrame(rates).T.round(1).to_string())
    print(f"The 5% test of zero inflation, with none present, rejects in {alarms:.1f}")


if __name__ == "__main__":
    main()
