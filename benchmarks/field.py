"""Start each real series from its paper's model, follow the first remedy, and see where it ends.

Run by `make field`, which prints the table of docs/field.md. Each step is fitted by `mle()`, and the
last by `fit()`. Any arguments choose the series whose names contain them; --mle leaves out the
posterior, and --show prints every step.
"""

import os
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import field_series

import bayesplank as bp

STEPS, SHARE = 5, 0.8
BAD = ("optimiser failed", "sampler failed", "model doubtful")


def ending(mle):
    """What the verdict will say at worst, as far as the classical path can tell."""
    if mle.summary()[["lower", "upper"]].isna().any(axis=None):
        return "optimiser failed"
    return "model doubtful" if mle._assessment.doubtful else ""


def follow(name):
    """The series' row of the table, and whether it ended well."""
    warnings.simplefilter("ignore", bp.FitWarning)
    start, steps = time.process_time(), []
    try:
        model = field_series.every()[name]()
        while True:
            mle = model.mle(seed=1)
            if "--show" in sys.argv:
                codes = [each.code for each in mle.remedies[:1]]
                seconds = f"{name}, step {len(steps)}, {time.process_time() - start:.0f} s"
                print(seconds, *mle.warnings, *codes, sep="\n    ", flush=True)
            if len(steps) == STEPS or not mle.remedies:
                break
            steps.append(mle.remedies[0].reason.removeprefix("Allow for ").rstrip("."))
            model = mle.remedies[0].model
        end, names = ending(mle), list(dict.fromkeys(mle._assessment.doubtful))
        if not end and "--mle" not in sys.argv:
            verdicts = model.fit(seed=1, progress=False).compare()["verdict"]
            end = next((each for each in BAD if each in set(verdicts)), "")
            names = list(verdicts.index[verdicts == "model doubtful"])
        kind = type(model).__name__
    except bp.DataError as error:
        end, kind, names = f"refused: {error}", "", []
    shown = f"**{end}**" if end else "usable"
    shown += f" for {len(names)} of {len(mle.estimates)}" if end == "model doubtful" else ""
    cells = name, "; ".join(steps), kind, shown, f"{time.process_time() - start:.0f}"
    return f"| {' | '.join(cells)} |", not end


def main():
    if not os.environ.get("BAYESPLANK_REAL_DATA"):
        raise SystemExit("Set BAYESPLANK_REAL_DATA to the folder of real data.")
    wanted = [each for each in sys.argv[1:] if not each.startswith("--")] or [""]
    names = [name for name in field_series.every() if any(each in name for each in wanted)]
    print("| series | remedies followed | last model | ends | CPU s |\n" + "| --- " * 5 + "|")
    usable = 0
    with ProcessPoolExecutor(2) as pool:
        for row, good in pool.map(follow, names):
            print(row, flush=True)
            usable += good
    print(f"\n{usable} of {len(names)} series end with no doubt and no failure.")
    if usable < SHARE * len(names):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
