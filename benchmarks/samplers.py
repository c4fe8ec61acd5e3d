"""Least bulk ESS per CPU-second, beside Stan in each of several settings, on three posteriors.

Run by `make bench`. Stan's chains start near the estimates, and its time is warm-up and draws. Ours
is the same with the climb to the posterior's mode, any pilot or repeated run, and R-hat. A whole
`sample` call also searches from scratch for the best mode, and makes the independent checks.
Neither side counts compiling, and they take turns. Stan's best setting is run with four seeds,
and each side's runs are pooled. Arguments choose the jobs.
"""

import os
import platform
import sys
import time
import warnings
from dataclasses import dataclass
from importlib.metadata import version
from itertools import count, product
from pathlib import Path
from unittest.mock import patch

import designs
import numpy as np
import pandas as pd
import stan

import bayesplank as bp
from bayesplank._inference import draws, sampling, starting
from bayesplank._inference.sampling import convergence

SEEDS = count(1)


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
    settings = grid(metric=["dense_e"], warmup=[200, 500], tolerance=tolerances)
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
    return ode_job(title, build(table), "lynx_hare.stan", data, [1e-6, 1e-4])


def ours(model) -> tuple[np.ndarray, float, float]:
    """The draws, the seconds of sampling, and those of the whole call."""
    seconds = []

    def timed(function):
        def call(*arguments):
            clock, result = time.process_time(), function(*arguments)
            seconds.append(time.process_time() - clock)
            return result

        return call

    with (
        patch.object(starting, "coordinates_for", timed(starting.coordinates_for)),
        patch.object(sampling, "_run", timed(sampling._run)),
    ):
        result = timed(lambda: model.sample(seed=next(SEEDS), progress=False))()
    values = draws.matrix(model, result["posterior"])[:, model._surface.free]
    return values.reshape(4, 1000, -1), sum(seconds[:-1]), seconds[-1]


def theirs(job: Job, setting: dict, seed: int, runs: list) -> tuple[float, float]:
    """Stan's least ESS and its seconds. Three more of our `runs` follow, and must agree with it."""
    name, seconds, found = stan.sample(job.program, job.data, job.start, setting, job.chains, seed)
    runs += [ours(job.model) for _ in range(3)]
    values, pooled = job.natural(found), np.concatenate([run[0] for run in runs])
    ess = max(convergence(each)[1].min() for each in (found, values))
    shift = np.abs(values.mean((0, 1)) - pooled.mean((0, 1))) / pooled.std((0, 1))
    label = ", ".join(f"{key} {value}" for key, value in (setting | {"seed": seed}).items())
    print(
        f"  {f'Stan {name}, {label}':<66}{ess / seconds:8.1f}   means within {shift.max():.2f} sd",
        flush=True,
    )
    if max(shift.max(), np.abs(values.std((0, 1)) / pooled.std((0, 1)) - 1).max()) > 0.2:
        raise SystemExit("The posteriors disagree.")
    return ess, seconds


def compare(job: Job) -> bool:
    print(job.title, flush=True)
    runs, best = [ours(job.model) for _ in range(4)][1:], []
    if stan.installed():
        tried = [theirs(job, setting, 1, runs) for setting in job.settings]
        k = int(np.argmax([ess / seconds for ess, seconds in tried]))
        best = [tried[k], *(theirs(job, job.settings[k], seed, runs) for seed in (2, 3, 4))]
    ess = sum(convergence(run[0])[1].min() for run in runs)
    own, whole = (ess / sum(run[i] for run in runs) for i in (1, 2))
    print(f"  {f'bayesplank, {len(runs)} runs':<66}{own:8.1f}   {whole:.0f} for whole calls")
    if not best:
        print("  rstan is not installed.")
        return True
    peer = np.divide(*np.sum(best, axis=0))
    print(
        f"  {own / peer:.1f}× Stan's best setting, {peer:.0f} (target {job.target:g}); "
        f"whole calls {whole / peer:.1f}×"
    )
    return own / peer >= job.target


def main() -> None:
    warnings.simplefilter("ignore", bp.FitWarning)
    print(f"Python {platform.python_version()}, nutpie {version('nutpie')}")
    jobs = {job.__name__: job for job in (binned, npz, lynx_hare)}
    met = [compare(jobs[name]()) for name in sys.argv[1:] or jobs]
    if not all(met):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
