"""Coverage and width of every model's 95% intervals, and simulation-based calibration ranks.

Run by `make study`. Arguments choose the designs, as in `intervals.py stock:88 noisy:sbc`.
"""

import sys
import time
import warnings

import designs
import pandas as pd

import bayesplank as bp

SIZES = {
    "binned": (1248, 104),
    "stock": (88, 11),
    "series": (88, 20),
    "culture": (25, 7),
    "census": (70, 16),
    "noisy": (520, 104),
    "npz": (40,),
}
RUNS = {"noisy:104": 50}  # each is slow, since its sampler is usually repeated


def study(name: str, size: str):
    if size != "sbc":
        build, truth = getattr(designs, name)(int(size))
        runs = RUNS.get(f"{name}:{size}", 200)
        return build().coverage(truth, runs=runs, seed=1, progress=False)
    # At the small size, under priors of a factor of about two around the truth.
    build, truth = getattr(designs, name)(SIZES[name][-1])
    priors = {
        key: designs.lognormal(value, 0.4) if value > 0 else bp.Prior("Normal", mu=value, sigma=0.1)
        for key, value in truth.items()
    }
    return build(priors=priors).sbc(seed=1, progress=False)


def main() -> None:
    warnings.simplefilter("ignore", bp.FitWarning)
    every = [f"{name}:{size}" for name, sizes in SIZES.items() for size in (*sizes, "sbc")]
    for chosen in sys.argv[1:] or every:
        start, found = time.perf_counter(), study(*chosen.split(":"))
        print(f"\n{chosen}, {time.perf_counter() - start:.0f} s")
        print(found.summary().to_string(float_format="{:.3g}".format))
        rates = found.runs[found.runs["parameter"].str.startswith("beta")]
        if len(rates) and "sbc" not in chosen:
            clear = ((rates["lower"] > 0) | (rates["upper"] < 0)).groupby(rates["method"]).mean()
            print("beta's interval excludes zero:", clear.round(3).to_dict())
        lost = pd.isna(found.runs[["lower", "upper"]]).any(axis=1).groupby(found.runs["run"]).any()
        print(
            f"Runs with a limit that was not found: {lost.sum()}",
            *found.warnings,
            sep="\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
