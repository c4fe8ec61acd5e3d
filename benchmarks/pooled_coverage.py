"""How often the intervals of a model with groups hold the truth, with 6 groups and with 30.

Each group has eight gamma samples. Half of the groups are treated, so the contrast is between
groups, and the slope is within them. Give a number of groups to run only that study.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import bayesplank as bp

TRUTH = {"K": 5, "randomness": 0.2, "K_effect[x]": 0.3, "K_effect[treated=True]": 0.5, "K_sd": 0.4}


def design(groups):
    rng, group = np.random.default_rng(0), np.repeat(np.arange(groups), 8)
    table = pd.DataFrame({"g": group, "treated": group % 2 == 1, "x": rng.normal(size=len(group))})
    options = {"observed": "y", "effects": {"K": "x + treated + (1 | g)"}}
    model = bp.GammaStock(table.assign(y=rng.lognormal(size=len(group))), **options)
    return bp.GammaStock(model.simulate(TRUTH, seed=0), **options)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    for groups in map(int, sys.argv[1:] or (6, 30)):
        study = design(groups).coverage(TRUTH, runs=200, draws=400, seed=1, progress=False)
        runs = study.runs[study.runs["method"] == "posterior"].drop_duplicates("run")
        failed = runs["warnings"].str.contains("diverged|chains disagree|too few effective").sum()
        print(f"{groups} groups; the sampler's checks failed in {failed} of {len(runs)} runs")
        print(study.summary().round(3).to_string(), *study.warnings, sep="\n", flush=True)
