"""Calibration with process noise: its cost, and with "coverage", how often its intervals hold.

All the data are simulated. Times are the least of several, taken in turns.
"""

import sys
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pandas as pd
import timing

import bayesplank as bp

ERRORS = {"sigma": 0.1, "process_sd": 0.1}
# Each system, its rates, its start, its fixed values and its sampling step.
DESIGNS = {
    "predator and prey": (
        bp.systems.LOTKA_VOLTERRA,
        {"alpha": 0.6, "beta": 0.03, "delta": 0.025, "gamma": 0.8},
        {"initial[P]": 30, "initial[Z]": 8},
        {},
        0.7,
    ),
    "NPZ": (
        bp.systems.QUADRATIC_NPZ,
        {"mu": 1, "g": 1.2, "d_P": 0.2, "a": 0.4, "d_Z": 0.15},
        {"initial[P]": 0.05, "initial[Z]": 0.05},
        {"N_T": 2},
        1.0,
    ),
}


def models(name, samples, seed):
    """The model with noise and the exact one, of one noisy series."""
    system, rates, start, fixed, step = DESIGNS[name]
    table = pd.DataFrame({"day": step * np.arange(samples), "P": 1.0, "Z": 1.0})
    options = {"system": system, "time": "day", "observed": {"P": "P", "Z": "Z"}, "fixed": fixed}
    design = bp.Calibration(table, process_noise=True, **options)
    table = design.simulate(rates | start | ERRORS, seed=seed)
    return [bp.Calibration(table, process_noise=each, **options) for each in (True, False)]


def costs():
    _, rates, start, _, _ = DESIGNS[name := "predator and prey"]
    calls = {}
    for samples in (40, 400, 4000):
        noisy, exact = (each._subject for each in models(name, samples, 1))
        values = noisy.parameters.read(rates | start | ERRORS)
        calls[samples] = lambda own=noisy.likelihood, values=values: own(values)
        if samples == 40:
            plain = exact.parameters.read(rates | start | {"sigma": 0.1})
            calls["exact"] = lambda own=exact.likelihood, values=plain: own(values)
    if not all(np.isfinite(call()[0]) for call in calls.values()):
        raise SystemExit("A likelihood could not be computed.")
    seconds = timing.per_call(calls)
    ratio, power = seconds[40] / seconds["exact"], np.log10(seconds[4000] / seconds[40]) / 2
    print({name: f"{1e3 * each:.2f} ms" for name, each in seconds.items()})
    print(f"A gradient costs {ratio:.1f} times the exact model's, and grows as n^{power:.2f}")
    if ratio > 10 or power > 1.1:
        raise SystemExit("A target was missed.")


def run(job):
    name, seed = job
    warnings.simplefilter("ignore", bp.FitWarning)
    rows = []
    for kind, model in zip(("noisy", "exact"), models(name, 40, seed), strict=True):
        table = model.mle().summary()
        for rate, truth in DESIGNS[name][1].items():
            lower, upper = table.loc[rate, ["lower", "upper"]]
            rows.append((name, rate, kind, lower <= truth <= upper, (upper - lower) / truth))
    return rows


def coverage(runs=200):
    """Of the 95% profile intervals. One that failed counts as a miss; widths are relative."""
    with ProcessPoolExecutor(2) as pool:
        for name in DESIGNS:
            rows = [row for own in pool.map(run, [(name, i) for i in range(runs)]) for row in own]
            table = pd.DataFrame(rows, columns=["system", "rate", "model", "covered", "width"])
            summary = table.groupby(["system", "rate", "model"], sort=False)
            print(
                summary.agg({"covered": "mean", "width": "median"}).unstack().round(3), flush=True
            )


if __name__ == "__main__":
    coverage() if sys.argv[1:] == ["coverage"] else costs()
