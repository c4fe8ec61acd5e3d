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
BETA = -0.28
simulate = runpy.run_path(str(Path(__file__).parents[1] / "datasets" / "make_salps.py"))["simulate"]
DESIGNS = {  # the driver's scatter, the share of it that is missing, and the weeks kept
    "no gaps": (0.25, 0.0, 1248),
    "no gaps, last half year cut": (0.25, 0.0, 1222),
    "13% missing, scatter 0.1": (0.1, 0.13, 1248),
    "13% missing, scatter 0.25": (0.25, 0.13, 1248),
    "13% missing, scatter 0.5": (0.5, 0.13, 1248),
    "40% missing, scatter 0.25": (0.25, 0.4, 1248),
}


def fit(design: str, seed: int, zero_inflated: bool = False) -> bp.MLE:
    logging.disable()
    warnings.simplefilter("ignore", bp.FitWarning)
    scatter, missing, weeks = DESIGNS[design]
    return bp.BinnedGrowth(
        simulate(seed, scatter, missing)[:weeks],
        time="week",
        observed="salpa_fusiformis",
        scale=bp.scales.VILLEFRANCHE,
        coding="class",
        drivers=["stratification"],
        zero_inflated=zero_inflated,
    ).mle()


def false_alarm(seed: int) -> bool:
    return fit("no gaps", seed, True).tests.loc["zero_inflation", "p_value"] < 0.05


def run(design: str, seed: int) -> dict[str, float]:
    mle = fit(design, seed)
    beta, text = mle.summary().iloc[0], " ".join(mle.warnings)
    missed = not beta["lower"] <= BETA <= beta["upper"]
    return {
        "covers": not missed,
        "gap warning": "filled values" in text,
        "baseline warning": "baseline" in text,
        "misses unwarned": missed and not text,
    }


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
