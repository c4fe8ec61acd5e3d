"""Simulated experiments that between them use every part of a design."""

from functools import cache

import numpy as np
import pandas as pd

import bayesplank as bp
from tests.support import quietly

LAGGED = bp.System({"x": "step(t - lag)*r*x*(1 - x/K)"})
CHEMOSTAT = bp.System(
    {"N": "D*(supply - N) - mu*N/(N + k)*P", "P": "(mu*N/(N + k) - D)*P"}, forcings="supply"
)
DOSED = bp.System({"x": "r*x/(1 + (dose/EC50)^h)"}, forcings="dose")


def crossed(**columns):
    table = pd.MultiIndex.from_product(columns.values(), names=list(columns)).to_frame(False)
    return table.assign(y=1 + np.arange(len(table)) % 7, z=1 + np.arange(len(table)) % 5)


def transfers():
    table = crossed(flask=list("abcdef"), day=np.arange(13.0))
    table["medium"] = table["flask"].map(dict(zip("abcdef", ["f/2", "L1", "K"] * 2, strict=True)))
    table["error"] = np.resize([0.04, 0.08, 0.15, 0.06], len(table))
    events = pd.DataFrame(
        {"day": [6, 9.5], "flask": [None, "b"], "multiply": [0.2, 1], "add": [0, 15]}
    )
    options = {"system": LAGGED, "observed": "y", "replicate": "flask", "shared_initial": True}
    options |= {"events": events, "known_sigma": "error", "effects": {"r": "medium + (1 | flask)"}}
    truth = {"lag": 1.5, "r": 0.9, "K": 80, "initial[x]": 2, "r_sd[flask]": 0.1}
    return table, options, truth | {"r_effect[medium=L1]": 0.3, "r_effect[medium=f/2]": -0.2}


def perturbed():
    """A chemostat at rest is diluted and fed. Its algae are counted in varying volumes."""
    table = crossed(day=np.arange(0, 15, 0.5)).assign(supply=8.0, volume=np.resize([1, 2, 5.0], 30))
    events = pd.DataFrame({"day": [2, 8], "state": ["P", "N"], "multiply": [0.1, 1], "add": [0, 9]})
    options = {"system": CHEMOSTAT, "observed": {"N": "y", "P": "z"}, "initial": "steady"}
    options |= {"events": events, "errors": {"P": "poisson"}, "conversion": {"P": "volume"}}
    return table, options | {"fixed": {"D": 0.4}}, {"mu": 1.1, "k": 1.5, "sigma[N]": 0.05}


def classes():
    """Prey in bounds, predators in classes, and prey that start as what is left of a total."""
    table = crossed(day=np.arange(0, 20, 0.4))
    table["high"] = table["y"].where(table["y"] > 2, 3)
    options = {"system": bp.systems.LOTKA_VOLTERRA, "observed": {"P": ("y", "high"), "Z": "z"}}
    options |= {
        "scale": {"Z": bp.scales.VILLEFRANCHE},
        "coding": "class",
        "initial": {"P": "total - Z"},
    }
    options |= {"errors": {"Z": "negative_binomial"}}
    truth = {"alpha": 0.8, "beta": 0.04, "delta": 0.1, "gamma": 0.6, "total": 11, "initial[Z]": 7}
    return table, options, truth | {"sigma[P]": 0.1, "sigma[Z]": 0.3}


def repeats():
    """Each sample is read two or three times."""
    table = crossed(flask=range(8), day=range(4), reading=range(3)).iloc[np.arange(96) % 7 > 0]
    table = table.assign(
        dose=table["flask"].map(dict(enumerate([0, 0, 0, 0.1, 0.1, 0.3, 0.3, 3.1])))
    )
    options = {"system": DOSED, "observed": "y", "replicate": "flask", "shared_initial": True}
    options |= {"effects": {"conversion": "(1 | flask:day)", "r": "(1 | flask)"}}
    # Eight flasks at four doses leave this sd a long tail, in which the sampler can diverge.
    options["priors"] = {"r_sd": bp.Prior("HalfNormal", sigma=0.05)}
    truth = {"r": 1.2, "EC50": 0.2, "h": 1.5, "initial[x]": 2, "sigma[x]": 0.03}
    return table, options, truth | {"conversion_sd[flask:day]": 0.08, "r_sd[flask]": 0.03}


CASES = transfers, perturbed, classes, repeats


@cache
def simulated(case):
    """The table, the options and the truth."""
    table, options, truth = case()
    options = options | {"time": "day"}
    return bp.Calibration(table, **options).simulate(truth, seed=1), options, truth


def model(case, **changes):
    table, options, _ = simulated(case)
    return bp.Calibration(table, **options | changes)


@cache
def fitted(case):
    return quietly(model(case).fit, seed=1, draws=400, progress=False)
