"""A driver with no effect, on a population that wanders: false positives and the warning.

Run by `make study`.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor

import designs
import numpy as np
import pandas as pd

import bayesplank as bp

WEEKS, RUNS, PLAIN_RUNS = 520, 200, 500


def excludes(lower: float, upper: float) -> bool:
    return not lower <= 0 <= upper


def plain(seed: int) -> dict[str, bool]:
    found = {}
    for name, sd in (("wandering", 1.5), ("well specified", 0.0)):
        mle = designs.salp_model(designs.wandering(WEEKS, seed, sd)).mle()
        found[f"{name}: plain profile excludes 0"] = excludes(
            *mle.summary().iloc[0][["lower", "upper"]]
        )
        found[f"{name}: plain model warns"] = any("autocorrelated" in s for s in mle.warnings)
    return found


def noisy(seed: int) -> dict[str, bool]:
    model = designs.salp_model(designs.wandering(WEEKS, seed), process_noise=True)
    # So few draws make the limits rough, which can only add false positives.
    fit = model.fit(draws=100, tune=100, seed=seed, progress=False)
    beta, tests = fit.compare().iloc[0], fit.mle.tests
    return {
        "wandering: process-noise profile excludes 0": excludes(*beta[["mle_lower", "mle_upper"]]),
        "wandering: its posterior excludes 0": excludes(
            *beta[["posterior_lower", "posterior_upper"]]
        ),
        "wandering: it beats the plain model at 5%": tests["p_value"]["process_noise"] < 0.05,
    }


def quiet() -> None:
    warnings.simplefilter("ignore", bp.FitWarning)


def main() -> None:
    with ProcessPoolExecutor(initializer=quiet) as pool:
        for job, runs in ((plain, PLAIN_RUNS), (noisy, RUNS)):
            for name, share in pd.DataFrame(pool.map(job, range(runs))).mean().items():
                error = np.sqrt(share * (1 - share) / runs)
                print(f"{name:<50}{share:7.1%} ± {error:.1%} of {runs}", flush=True)


if __name__ == "__main__":
    main()
