"""How often the verdict is right, on simulated data: with faults, without, and after remedies.

Run by `make study`. Any arguments choose the designs whose names contain them, and a number is the
runs of each. All intervals are profiles. A miss is quiet if its own parameter is not doubted.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import designs
import faults
import numpy as np
import pandas as pd

import bayesplank as bp


def survey(kind, size, truth, **options):
    table = pd.DataFrame({"date": pd.date_range("2001-01-01", periods=size, freq="MS")})
    table = table.assign(x=np.random.default_rng(0).normal(size=size), y=1.0 + np.arange(size) % 7)
    table = table.assign(cruise=[f"C{i % 30}" for i in range(size)])
    return lambda: kind(table, observed="y", time="date", **options), truth


SOUND = {
    "`BinnedGrowth`, 1248 weeks": lambda: designs.binned(1248),
    "`GammaStock`, 88 samples": lambda: designs.stock(88),
    "`LognormalStock`, 120 months with a covariate": lambda: survey(
        bp.LognormalStock, 120, {"K": 2, "sigma": 0.6, "K_effect[x]": 0.3}, effects={"K": "x"}
    ),
    "the same, 240 months in 30 groups": lambda: survey(
        bp.LognormalStock, 240, {"K": 2, "sigma": 0.6, "K_sd": 0.5}, effects={"K": "(1 | cruise)"}
    ),
    "`StochasticLogistic`, 88 days": lambda: designs.series(88),
    "`StochasticGompertz`, 240 months": lambda: survey(
        bp.StochasticGompertz, 240, {"K": 2, "r": 0.015, "process_sd": 0.12}
    ),
    "`BirthDeathCounts`, 70 years": lambda: designs.census(70),
    "`Calibration`, logistic, 25 samples": lambda: designs.culture(25),
    "`Calibration`, NPZ, 40 days": lambda: designs.npz(40),
}


@cache
def design(name):
    build, truth = SOUND[name]()
    return build(), truth


def misses(mle, truth):
    """By parameter: whether the interval misses, and whether it does so with no doubt."""
    table, doubtful = mle.summary(), mle._assessment.doubtful
    values = pd.Series(
        {n: truth.get(n, truth.get(n.split("[")[0])) for n in table.index}, dtype=float
    )
    missed = ((values < table["lower"]) | (values > table["upper"]))[values.notna()]
    return missed, missed & ~missed.index.isin(doubtful)


def sound(name, rng):
    model, truth = design(name)
    mle = model.update(table=model.simulate(truth, seed=rng)).mle()
    missed, quiet = misses(mle, truth)
    found = {"doubted": bool(mle._assessment.doubtful), "warned": bool(mle.warnings)}
    return found | {"covered": 1 - missed.mean()} | {f"quiet {n}": q for n, q in quiet.items()}


def faulty(name, rng):
    simulate, words = faults.FAULTS[name]
    model, parameter, truth = simulate(rng)
    mle = model.mle()
    missed, quiet = misses(mle, {parameter: truth})
    fired = any(word in sentence for word in words for sentence in mle.warnings)
    if name == "an alias":  # the fault is there only if the highest maximum is a fast one
        modes = mle.modes()
        fast = modes.loc[modes["loglik"].idxmax(), parameter] > 3 * truth
        return {"highest is an alias": fast, "then reported": fired if fast else np.nan} | {
            "covered": not missed.any(),
            "quiet": quiet.any(),
        }
    return {
        "covered": not missed.any(),
        "its check fired": fired,
        "doubted": bool(mle._assessment.doubtful),
        "quiet": quiet.any(),
    }


def remedied(name, rng):
    model, parameter, truth = faults.hard_survey(rng)
    fits = [model.mle()]
    while fits[-1].remedies and len(fits) <= 5:
        fits.append(fits[-1].remedies[0].model.mle())
    first, last = (not misses(each, {parameter: truth})[0].any() for each in (fits[0], fits[-1]))
    doubted = bool(fits[-1]._assessment.doubtful)
    return {"covered at first": first, "covered": last, "doubted": doubted}


def run(job):
    study, name, seed = job
    warnings.simplefilter("ignore", bp.FitWarning)
    return study(name, np.random.default_rng([20, seed]))


def main():
    runs = next((int(each) for each in sys.argv[1:] if each.isdigit()), 200)
    wanted = [each for each in sys.argv[1:] if not each.isdigit()] or [""]
    studies = {sound: SOUND, faulty: faults.FAULTS, remedied: ["following the remedies"]}
    with ProcessPoolExecutor(2) as pool:
        for study, names in studies.items():
            for name in (name for name in names if any(each in name for each in wanted)):
                jobs = [(study, name, seed) for seed in range(runs)]
                shares = 100 * pd.DataFrame(pool.map(run, jobs, chunksize=5), dtype=float).mean()
                quiet = shares.filter(like="quiet")
                shares = shares.drop(quiet.index).to_dict()
                shares |= {"quiet misses, at most": quiet.max()} if len(quiet) else {}
                figures = ", ".join(f"{key} {share:.1f}%" for key, share in shares.items())
                print(f"{name}: {figures}", flush=True)


if __name__ == "__main__":
    main()
