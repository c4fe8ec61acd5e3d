"""Least bulk ESS per CPU-second, beside Stan in each of several settings, on three posteriors.

Run by `make bench`. Ours is whole `sample` calls: the search for the mode, warm-up and checks.
Stan's chains start near the estimates. Neither counts compiling. Arguments choose the jobs.
"""

import os
import platform
import sys
import time
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from itertools import product
from pathlib import Path

import designs
import numpy as np
import pandas as pd
import stan

import bayesplank as bp
from bayesplank._inference import draws
from bayesplank._inference.sampling import convergence

SEEDS = range(1, 6)


@dataclass
class Job:
    """`natural` turns Stan's draws into ours."""

    title: str
    model: object
    target: float
    program: str
    data: dict
    start: dict
    settings: list[dict]
    chains: int = 4
    natural: object = np.exp


def grid(**choices) -> list[dict]:
    return [dict(zip(choices, each, strict=True)) for each in product(*choices.values())]


def binned() -> Job:
    model = designs.salp_model(pd.read_csv(designs.HERE / "binned.csv"))
    rows, (beta, mu0, gamma) = model._likelihood, model.mle().estimates.values()
    integral = rows.design[:, 0]
    data = {
        "N": len(integral),
        "I": integral,
        "lo": rows.lower,
        "hi": np.minimum(rows.upper, 27000),
    }
    start = {"beta": beta, "a": np.log(mu0) + beta * integral.mean(), "lg": np.log(gamma)}

    def natural(x):
        mu0 = np.exp(x[..., 1] - x[..., 0] * integral.mean())
        return np.stack([x[..., 0], mu0, np.exp(x[..., 2])], axis=-1)

    settings = grid(metric=["diag_e", "dense_e"], warmup=[150, 300])
    return Job("binned.csv", model, 40, "binned_sum.stan", data, start, settings, 2, natural)


def ode_job(title: str, model, program: str, data: dict, tolerances: list[float]) -> Job:
    start = {"u": np.log(list(model.mle().estimates.values()))}
    settings = grid(metric=["dense_e"], warmup=[200, 400], tolerance=tolerances)
    return Job(title, model, 15, program, data, start, settings)


def npz() -> Job:
    table = pd.read_csv(designs.HERE / "npz.csv")
    data = {"N": len(table), "ts": table["day"], "Y": table[["P", "Z"]]}
    return ode_job("npz.csv", designs.informed_npz(table), "npz.stan", data, [1e-6, 1e-4])


def lynx_hare() -> Job:
    rates = {"alpha": (1, 0.5), "beta": (0.05, 0.05), "gamma": (1, 0.5), "delta": (0.05, 0.05)}
    priors = {name: bp.Prior("Normal", mu=mu, sigma=sd) for name, (mu, sd) in rates.items()}
    priors |= {"initial": designs.lognormal(10, 1), "sigma": designs.lognormal(np.exp(-1), 1)}

    def build(table):
        system, observed = bp.systems.LOTKA_VOLTERRA, {"P": "hare", "Z": "lynx"}
        return bp.Calibration(table, system=system, time="year", observed=observed, priors=priors)

    if folder := os.environ.get("BAYESPLANK_REAL_DATA"):
        title, table = "lynx and hare", pd.read_csv(Path(folder) / "lynx_hare" / "data.csv")
    else:
        truth = {"alpha": 0.54, "beta": 0.027, "gamma": 0.8, "delta": 0.024, "sigma": 0.22}
        blank = pd.DataFrame({"year": range(21), "hare": range(1, 22), "lynx": range(1, 22)})
        table = build(blank).simulate(truth | {"initial[P]": 35, "initial[Z]": 6}, seed=1)
        title = "lynx and hare (simulated, since BAYESPLANK_REAL_DATA is not set)"
    data = {"N": 20, "ts": np.arange(1, 21), "Y": table[["hare", "lynx"]]}
    return ode_job(title, build(table), "lynx_hare.stan", data, [1e-5, 1e-4])


def compare(job: Job) -> bool:
    model = job.model
    model.sample(draws=10, seed=0, progress=False)
    clock = time.process_time()
    results = [model.sample(seed=seed, progress=False)["posterior"] for seed in SEEDS]
    seconds, free = time.process_time() - clock, model._surface.free
    runs = [draws.matrix(model, each)[:, free].reshape(4, 1000, -1) for each in results]
    ours = sum(convergence(run)[1].min() for run in runs) / seconds
    print(f"{job.title}\n  {'bayesplank':<58}{ours:8.0f}", flush=True)
    if not stan.installed():
        print("  rstan is not installed.")
        return True
    name, theirs = stan.sample(job.program, job.data, job.start, job.settings, job.chains)
    best, (mean, sd) = 0.0, (f(runs, axis=(0, 1, 2)) for f in (np.mean, np.std))
    for setting, (seconds, found) in zip(job.settings, theirs, strict=True):
        values = job.natural(found)
        rate = max(convergence(each)[1].min() for each in (found, values)) / seconds
        shift, spread = (values.mean((0, 1)) - mean) / sd, values.std((0, 1)) / sd - 1
        label = ", ".join(f"{key} {value}" for key, value in setting.items())
        print(
            f"  {f'Stan {name}, {label}':<58}{rate:8.1f}   means within {abs(shift).max():.2f} sd"
        )
        if abs(shift).max() > 0.2 or abs(spread).max() > 0.2:
            raise SystemExit("The posteriors disagree.")
        best = max(best, rate)
    print(f"  {ours / best:.0f}× the best of those (target {job.target:g})", flush=True)
    return ours / best >= job.target


def main() -> None:
    warnings.simplefilter("ignore", bp.FitWarning)
    print(f"Python {platform.python_version()}, nutpie {version('nutpie')}")
    jobs = {job.__name__: job for job in (binned, npz, lynx_hare)}
    met = [compare(jobs[name]()) for name in sys.argv[1:] or jobs]
    if not all(met):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
