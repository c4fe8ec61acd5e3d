"""Culture experiments: their cost, and how often a treatment that does nothing is found to act.

With no argument it times simulated plates, which needs a git clone for the release beside it. With
"null" it runs the study. Times are by the clock, with both cores free for either side.
"""

import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
import release
import timing

import bayesplank as bp

LOGISTIC = {"system": bp.systems.LOGISTIC, "time": "day", "observed": "cells"}
TRUTH = {"r": 0.5, "K": 200, "initial[x]": 2, "sigma[x]": 0.1, "r_sd[flask]": 0.12}
WELLS = {"r": "(1 | flask)", "K": "(1 | flask)"}


def cultures(table, effects):
    return bp.Calibration(
        table, replicate="flask", shared_initial=True, effects=effects, **LOGISTIC
    )


def simulated(flasks, days, effects, truth):
    table = pd.MultiIndex.from_product([range(flasks), days], names=["flask", "day"]).to_frame(
        False
    )
    table = table.assign(cells=1 + table["day"], treated=table["flask"] % 2 == 1)
    return cultures(table, effects).simulate(TRUTH | truth, seed=1)


def plate(wells):
    return simulated(wells, np.linspace(0, 24, 50), WELLS, {"K_sd": 0.1})


def separately(path):
    """Run at the release: every well by itself, once all is compiled."""
    wells = [own for _, own in pd.read_csv(path).groupby("flask")]
    bp.Calibration(wells[0], **LOGISTIC).mle()
    call = {"all": lambda: [bp.Calibration(own, **LOGISTIC).mle() for own in wells]}
    print(timing.fastest(call, 2)["all"][0])


def costs():
    tables = {wells: plate(wells) for wells in (24, 96, 384)}
    cultures(tables[24], WELLS).mle()
    calls = {n: lambda table=table: cultures(table, WELLS).mle() for n, table in tables.items()}
    seconds = {n: timing.fastest({n: calls[n]}, 1 if n > 96 else 2)[n][0] for n in calls}
    with release.exported("fad8031") as tree, tempfile.TemporaryDirectory() as folder:
        tables[96].to_csv(path := f"{folder}/plate.csv", index=False)
        env = os.environ | {"PYTHONPATH": tree, "NUMBA_CACHE_DIR": folder, "XDG_CACHE_HOME": folder}
        theirs = float(subprocess.check_output([sys.executable, __file__, path], env=env))
    for wells, each in seconds.items():
        print(f"mle() of {wells} wells: {each:.1f} s")
    ratio, growth = seconds[96] / theirs, seconds[384] / seconds[96]
    print(f"96 separate calls at the release: {theirs:.1f} s; the plate takes {ratio:.2f} of that")
    print(f"Four times the wells take {growth:.1f} times as long")
    if ratio > 1 or growth > 4.8:
        raise SystemExit("A target was missed.")


def null():
    """Four flasks in each of two treatments that do not differ, sampled daily for 13 days."""
    effects, truth = {"r": "treated + (1 | flask)"}, {"r_effect[treated=True]": 0.0}
    model = cultures(simulated(8, np.arange(13.0), effects, truth), effects)
    study = model.coverage(TRUTH | truth, runs=200, draws=400, seed=1, progress=False)
    print(study.summary().round(3).to_string(), *study.warnings, sep="\n")
    warned = study.runs.groupby("run")["warnings"].agg(" ".join)
    for words in ("may cover as little as", "diverged|chains disagree|too few effective"):
        print(f"{warned.str.contains(words).sum()} of {len(warned)} fits warned: {words}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    if sys.argv[1:] == ["null"]:
        null()
    elif sys.argv[1:]:
        separately(sys.argv[1])
    else:
        costs()
