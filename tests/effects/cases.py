"""Small simulated surveys that take every route for effects, replicates, zeros and censoring."""

from functools import cache

import numpy as np
import pandas as pd

import bayesplank as bp


def survey(stations=3, visits=12, seed=0):
    """A design in shuffled order, whose column y has values that every model accepts."""
    rng, size = np.random.default_rng(seed), stations * visits
    station = np.repeat(np.arange(stations), visits)
    table = pd.DataFrame(
        {
            "station": [f"s{i}" for i in station],
            "site": np.where(station % 2, "open", "bay"),
            "t": np.cumsum(rng.integers(1, 4, (stations, visits)), axis=1).ravel() * 1.0,
            "temp": rng.normal(12, 3, size),
            "gear": rng.choice(["net", "pump"], size),
            "y": rng.integers(20, 60, size) * 1.0,
        }
    )
    table["year"] = table["t"] // 12
    return table.sample(frac=1, random_state=1).reset_index(drop=True)


def _bounded(table):
    low = np.floor(table["y"] / 8) * 8
    low, high = low.mask(low < 25, 0), (low + 8).mask(low > 50, np.inf)
    exact = table["y"].between(33, 47)
    return table.assign(low=low.mask(exact, table["y"]), high=high.mask(exact, table["y"]))


STOCK = {"observed": "y", "time": "t", "period": 12}
SERIES = STOCK | {"replicate": "station"}
COUNTS = SERIES | {"observed": ("y", "y")}
ERRING = SERIES | {"observation_error": True}
POOLED = "season(1) + temp + (1 | station)"
GOMPERTZ = {"r": 0.4, "K": 30, "process_sd": 0.5}
NOISE = {"kappa": 0.3, "mu_eq": 20, "process_sd": 0.5, "gamma": 0.3, "beta": 0.05}
DECAY = bp.System({"P": "-m*P", "D": "m*P"})

# A model, its arguments, and the true values of its own parameters.
CASES = {
    "gamma": (
        bp.GammaStock,
        STOCK | {"effects": {"K": f"{POOLED} + (1 | year) + (0 + temp | station)"}},
        {"K": 30, "randomness": 0.2},
    ),
    "gamma by group, censored, with zeros": (
        bp.GammaStock,
        STOCK
        | {"by": "site", "detection_limit": 15, "zero_inflated": True}
        | {"effects": {"K": "spline(temp, 2)", "randomness": "gear"}},
        {"K": 30, "randomness": 0.2, "zero_probability": 0.2},
    ),
    "gamma in intervals": (
        bp.GammaStock,
        STOCK | {"observed": ("low", "high")},
        {"K": 45, "randomness": 0.1},
    ),
    "lognormal with zeros": (
        bp.LognormalStock,
        STOCK
        | {"zero_inflated": True, "effects": dict.fromkeys(["K", "zero_probability"], POOLED)},
        {"K": 30, "sigma": 0.5, "zero_probability": 0.3},
    ),
    "student, censored": (
        bp.LognormalStock,
        STOCK | {"errors": "student", "detection_limit": 18, "effects": {"K": "temp*gear"}},
        {"K": 30, "sigma": 0.4, "nu": 4},
    ),
    "gompertz": (
        bp.StochasticGompertz,
        SERIES | {"effects": {"K": f"{POOLED} + (1 | year)", "r": "site"}},
        GOMPERTZ,
    ),
    "gompertz with error and zeros": (
        bp.StochasticGompertz,
        ERRING
        | {"replicate": "site", "zero_inflated": True}
        | {"effects": {"K": "temp", "sigma": "gear", "process_sd": "(1 | site)"}},
        GOMPERTZ | {"sigma": 0.2, "zero_probability": 0.15},
    ),
    "gompertz from a given start": (
        bp.StochasticGompertz,
        ERRING | {"stationary": False, "effects": {"K": "trend()"}},
        GOMPERTZ | {"sigma": 0.2},
    ),
    "gompertz, censored without error": (
        bp.StochasticGompertz,
        SERIES | {"detection_limit": 22, "effects": {"K": "temp"}},
        GOMPERTZ,
    ),
    "gompertz with heavy tails": (
        bp.StochasticGompertz,
        ERRING | {"errors": "student", "effects": {"K": POOLED}},
        GOMPERTZ | {"sigma": 0.08, "nu": 3},
    ),
    "gompertz in intervals": (
        bp.StochasticGompertz,
        ERRING | {"observed": ("low", "high"), "replicate": "site", "errors": "gamma"},
        GOMPERTZ | {"K": 40, "process_sd": 0.2, "sigma": 0.1},
    ),
    "gompertz in classes": (
        bp.StochasticGompertz,
        ERRING | {"errors": "poisson", "scale": bp.scales.CPR, "coding": "count"},
        GOMPERTZ,
    ),
    "logistic": (
        bp.StochasticLogistic,
        SERIES | {"effects": {"K": POOLED, "r": "site"}},
        {"r": 0.4, "K": 30, "randomness": 0.2},
    ),
    "logistic with error, censored": (
        bp.StochasticLogistic,
        ERRING | {"detection_limit": 12, "effects": {"K": "temp"}},
        {"r": 0.4, "K": 30, "randomness": 0.2, "sigma": 0.2},
    ),
    "growth": (
        bp.BinnedGrowth,
        COUNTS
        | {"drivers": "temp", "zero_inflated": True}
        | {"effects": {"beta": "(1 | station)", "abundance": "gear", "mu0": "site"}},
        {"beta": 0.05, "mu0": 20, "gamma": 0.3, "zero_probability": 0.1},
    ),
    "growth with patchiness by gear": (
        bp.BinnedGrowth,
        COUNTS | {"replicate": None, "effects": {"abundance": POOLED, "gamma": "gear"}},
        {"mu0": 20, "gamma": 0.3},
    ),
    "noisy growth": (
        bp.BinnedGrowth,
        COUNTS
        | {"drivers": "temp", "process_noise": True}
        | {"effects": {"beta": "site", "abundance": "gear", "gamma": "gear"}},
        NOISE | {"mu0": 10},
    ),
    "stationary growth": (
        bp.BinnedGrowth,
        COUNTS
        | {"drivers": "temp", "process_noise": True, "stationary": True}
        | {"effects": {"mu_eq": "(1 | station)"}},
        NOISE,
    ),
    "censuses": (
        bp.BirthDeathCounts,
        SERIES | {"effects": {"birth": "site + (1 | station)"}},
        {"birth": 0.3, "death": 0.28},
    ),
    "equations": (
        bp.Calibration,
        SERIES
        | {"system": DECAY, "observed": {"P": "y", "D": "temp"}, "shared_initial": True}
        | {"effects": {"m": "(1 | station)", "initial[P]": "site", "sigma[P]": "gear"}},
        {"m": 0.1, "initial": 30, "sigma": 0.1},
    ),
}


@cache
def case(name):
    """A model of a table that was simulated from it, and the true values."""
    kind, arguments, truth = CASES[name]
    design = kind(_bounded(survey()), **arguments)
    for p in design._subject.parameters:
        if p.variable.endswith(("_effect", "_sd")) and p.variable != "process_sd":
            truth = truth | {p.name: (0.15 if "effect" in p.variable else 0.7) * p.range.scale}
    return design._with_table(design.simulate(truth, seed=1)), truth
