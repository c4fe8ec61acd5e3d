"""Partial pooling beside glmmTMB and plain PyMC, and its cost at ten times the rows or groups.

The comparisons fit San Francisco Bay chlorophyll (US Geological Survey), and need the folder that
BAYESPLANK_REAL_DATA names. That with glmmTMB also needs Rscript. All times are CPU seconds.
"""

import itertools
import os
import shutil
import subprocess
import sys
import time
import tracemalloc
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd

import bayesplank as bp
from bayesplank._inference.mcmc import nuts
from bayesplank._pymc import stack

# isort: split
import nutpie
import pymc as pm

FORMULA = "season(2) + (1 | station) + (1 | year)"
R = """
suppressMessages(library(glmmTMB))
d <- subset(read.csv(commandArgs(TRUE)[1]), !is.na(chl))
d$a <- 2 * pi * as.numeric(as.Date(d$date)) / 365.25
d$year <- substr(d$date, 1, 4)
took <- system.time({
  m <- glmmTMB(chl ~ sin(a) + cos(a) + sin(2 * a) + cos(2 * a) + (1 | station) + (1 | year),
               d, Gamma(link = "log"))
  limits <- confint(m, method = "uniroot")
})
cat(took[[1]] + took[[2]], logLik(m), nrow(limits))
"""


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def crossed(table):
    return bp.GammaStock(table, observed="chl", time="date", effects={"K": FORMULA})


def beside_glmmtmb(table, path):
    crossed(table).mle()
    mle, ours = min((timed(lambda: crossed(table).mle()) for _ in range(3)), key=lambda x: x[1])
    found = subprocess.run(["Rscript", "-e", R, path], capture_output=True, text=True, check=True)
    theirs, loglik, limits = map(float, found.stdout.split())
    print(
        f"mle() with {len(mle.summary())} profiles and all checks: {ours:.2f} s, {mle.loglik:.4f}"
    )
    print(f"glmmTMB with {limits:.0f} intervals: {theirs:.2f} s, {loglik:.4f}")
    print(f"ratio {theirs / ours:.1f}")
    return theirs / ours >= 10 and abs(loglik - mle.loglik) < 0.05


def plain_pymc(table, centred):
    """The same priors and likelihood, as a PyMC user would write them."""
    days = (table["date"] - pd.Timestamp("1970-01-01")).dt.days.to_numpy()
    waves = np.array([f(2 * np.pi * k * days / 365.25) for k in (1, 2) for f in (np.sin, np.cos)])
    typical = crossed(table)._subject.parameters.get("K").guess
    with pm.Model() as graph:
        linear = pm.Normal("log_K", np.log(typical), 2.5)
        linear += pm.Normal("K_effect", 0, 2.5, shape=4) @ waves
        sds, c = pm.HalfStudentT("K_sd", 3, 1, shape=2), pm.Beta("randomness", 1, 1)
        for i, name in enumerate(["station", "year"]):
            index, levels = pd.factorize(table[name])
            deviations = pm.Normal(name, 0, sds[i] if centred else 1, shape=len(levels))
            linear += (deviations if centred else sds[i] * deviations)[index]
        pm.Gamma("chl", 1 / c - 1, pm.math.exp(-linear) / c, observed=table["chl"].to_numpy())
    return nutpie.compile_pymc_model(graph)


def least_ess(idata, level):
    posterior = stack.unpack(idata)["posterior"][[level, "K_effect", "K_sd", "randomness"]]
    return min(float(each.min()) for each in stack.az.ess(posterior).values())


def beside_pymc(table):
    """The samplers' runs, warm-up included; and our whole call, with its search and checks."""
    crossed(table).sample(seed=0, progress=False)
    runs, run = [], nuts.run

    def recorded(*arguments):
        runs.append(timed(lambda: run(*arguments)))
        return runs[-1][0]

    with mock.patch.object(nuts, "run", recorded):
        idata, whole = timed(lambda: crossed(table).sample(seed=1, progress=False))
    ess, best = least_ess(idata, "K"), 0.0
    ours = ess / sum(seconds for _, seconds in runs)
    print(
        f"bayesplank: {ours:.0f} effective draws a second, or {ess / whole:.0f} in the whole call"
    )
    for centred in (True, False):
        compiled = plain_pymc(table, centred)
        for adaptation, tune in itertools.product(("diag", "low_rank"), (300, 800)):
            options = {"chains": 4, "tune": tune, "seed": 1, "progress_bar": False}
            trace, seconds = timed(
                lambda c=compiled, a=adaptation, o=options: nutpie.sample(c, adaptation=a, **o)
            )
            best = max(best, rate := least_ess(trace, "log_K") / seconds)
            divergences = int(trace["sample_stats"]["diverging"].sum())
            form = "centred" if centred else "non-centred"
            print(f"PyMC, {form}, {adaptation}, tune={tune}: {rate:.0f}, {divergences} divergences")
    print(f"ratio {ours / best:.1f}, or {ess / whole / best:.1f} for our whole call")
    return ours / best >= 3


def simulated(rows, groups):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"g": np.arange(rows) % groups, "year": rng.integers(10, size=rows)})
    table = table.assign(x=rng.normal(size=rows), y=rng.lognormal(size=rows))
    options = {"observed": "y", "effects": {"K": "x + (1 | g) + (1 | year)"}}
    truth = {"K": 3, "randomness": 0.3, "K_effect": 0.3, "K_sd": 0.5}
    return bp.GammaStock(bp.GammaStock(table, **options).simulate(truth, seed=1), **options)


def cost(rows, groups):
    """The seconds of mle() and of sample(), and mle()'s peak megabytes."""
    seconds = timed(simulated(rows, groups).mle)[1]
    sampling = timed(lambda: simulated(rows, groups).sample(seed=1, progress=False))[1]
    tracemalloc.start()
    simulated(rows, groups).mle()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    print(
        f"{rows} rows, {groups} groups: mle {seconds:.1f} s, {peak:.0f} MB; sample {sampling:.1f} s"
    )
    return np.array([seconds, sampling, peak])


def scaling():
    simulated(200, 10).sample(seed=1, progress=False)
    small, more_rows, more_groups = cost(1000, 100), cost(10_000, 100), cost(10_000, 1000)
    print("ten times the rows:", (more_rows / small).round(1))
    print("ten times the groups too:", (more_groups / small).round(1))
    return np.all(more_groups / small <= 12) and np.all(more_rows / small <= 12)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    wanted, met = sys.argv[1:] or ["scaling", "glmmtmb", "pymc"], []
    if "scaling" in wanted:
        met.append(scaling())
    if folder := os.environ.get("BAYESPLANK_REAL_DATA"):
        file = Path(folder) / "sfbay_chlorophyll" / "data.csv"
        bay = pd.read_csv(file, parse_dates=["date"]).dropna(subset="chl")
        bay["year"] = bay["date"].dt.year
        if "glmmtmb" in wanted and shutil.which("Rscript"):
            met.append(beside_glmmtmb(bay, file))
        elif "glmmtmb" in wanted:
            print("Rscript was not found, so glmmTMB was not timed.")
        if "pymc" in wanted:
            met.append(beside_pymc(bay))
    else:
        print("BAYESPLANK_REAL_DATA is not set, so the comparisons were skipped.")
    sys.exit(0 if all(met) else 1)
