"""Start each real series from its paper's model, follow the first remedy, and see where it ends.

Run by `make field`, which prints the table of docs/field.md. Each step is fitted by `mle()`, and
the last by `fit()` too. Each series has one core.
"""

import argparse
import multiprocessing
import os
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import field_series

import bayesplank as bp

STEPS, SHARE = 5, 0.8
BAD = ("optimiser failed", "sampler failed", "model doubtful")


def ending(verdicts):
    worst = next((each for each in BAD if each in verdicts), None)
    if worst == "model doubtful":
        return f"**{worst}** for {verdicts.count(worst)} of {len(verdicts)}"
    return f"**{worst}**" if worst else "usable"


def classical(mle):
    """The bad verdicts that the classical path alone can give."""
    failed = mle.summary()[["lower", "upper"]].isna().any(axis=1)
    doubtful = mle._assessment.doubtful
    return [BAD[0] if bad else BAD[2] if name in doubtful else "" for name, bad in failed.items()]


def follow(name, options, pipe):
    """Sends the row so far before each fit, so that it is known if the time runs out."""
    warnings.simplefilter("ignore", bp.FitWarning)
    steps, kind, start = [], "", time.perf_counter()
    try:
        model = field_series.every()[name]()
        while True:
            pipe.send((steps, kind := type(model).__name__, "**not finished**"))
            mle = model.mle(seed=1)
            if options.show:
                title = f"{name}, step {len(steps)}, {time.perf_counter() - start:.0f} s"
                codes = [each.code for each in mle.remedies[:1]]
                print(title, *mle.warnings, *codes, sep="\n    ", flush=True)
            if len(steps) == STEPS or not mle.remedies:
                break
            steps.append(mle.remedies[0].reason.removeprefix("Allow for ").rstrip("."))
            model = mle.remedies[0].model
        verdicts = classical(mle)
        if not (any(verdicts) or options.mle):
            pipe.send((steps, kind, "no doubt, but **sampling not finished**"))
            fit = model.fit(seed=1, progress=False)
            verdicts = list(fit.compare()["verdict"])
            if options.show:
                print(f"{name}, sampled", *fit.warnings[:2], sep="\n    ", flush=True)
        pipe.send((steps, kind, ending(verdicts)))
    except bp.DataError as error:
        pipe.send((steps, kind, f"**refused**: {str(error).split('. ')[0]}"))


def row(name, options):
    context = multiprocessing.get_context("spawn")
    (received, sent), start = context.Pipe(duplex=False), time.perf_counter()
    process = context.Process(target=follow, args=(name, options, sent))
    process.start()
    process.join(options.seconds)
    crashed = process.exitcode not in (0, None)
    process.kill()
    steps, kind, end = [], "", "**not finished**"
    while received.poll():
        steps, kind, end = received.recv()
    end = "**crashed**" if crashed else end
    cells = name, "; ".join(steps), kind, end, f"{time.perf_counter() - start:.0f}"
    print(f"| {' | '.join(cells)} |", flush=True)
    return end == "usable"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", default=[""], help="parts of the series' names")
    parser.add_argument("--seconds", type=float, default=900, help="the most for each series")
    parser.add_argument("--mle", action="store_true", help="leave out the posterior")
    parser.add_argument("--show", action="store_true", help="print each step's warnings")
    options = parser.parse_args()
    if not os.environ.get("BAYESPLANK_REAL_DATA"):
        raise SystemExit("Set BAYESPLANK_REAL_DATA to the folder of real data.")
    names = [name for name in field_series.every() if any(each in name for each in options.names)]
    print("| series | remedies followed | last model | ends | seconds |\n" + "| --- " * 5 + "|")
    with ThreadPoolExecutor(2) as pool:
        usable = sum(pool.map(lambda name: row(name, options), names))
    print(f"\n{usable} of {len(names)} series end with no doubt and no failure.")
    if usable < SHARE * len(names):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
