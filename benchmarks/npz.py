"""Calibrating the quadratic NPZ model on npz.csv, against PyMC's ODE support and against Stan.

Run by `make bench`. Stan is left out if R's rstan is not installed.
"""

import platform
import shutil
import subprocess
import tempfile
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

import bayesplank as bp
from bayesplank._inference import pymc_graph
from bayesplank._inference.sampling import convergence

HERE = Path(__file__).parent
TABLE = pd.read_csv(HERE / "npz.csv")
MEDIANS = {
    "mu": 1,
    "g": 1,
    "d_P": 0.2,
    "a": 0.4,
    "d_Z": 0.15,
    "initial[P]": 0.02,
    "initial[Z]": 0.03,
}
MEDIANS |= {"sigma[P]": 0.2, "sigma[Z]": 0.2}
TARGETS = {"pm.ode": 300, "Stan": 10}
SEEDS = range(1, 6)


def model_of(table: pd.DataFrame) -> bp.Calibration:
    """The posterior of npz.stan."""
    return bp.Calibration(
        table,
        system=bp.systems.QUADRATIC_NPZ,
        time="day",
        t0=0,
        observed={"P": "P", "Z": "Z"},
        fixed={"N_T": 2},
        priors={
            name: bp.Prior("LogNormal", mu=np.log(m), sigma=0.5) for name, m in MEDIANS.items()
        },
    )


def timed(logp, values, point: np.ndarray, mode: str | None):
    function = pm.compile([values], [logp, pt.grad(logp, values)], mode=mode, trust_input=True)
    return lambda: function(point)


def ours(model: bp.Calibration, estimates: dict[str, float]):
    """The density that `fit` samples, with its gradient."""
    values, point = pt.dvector(), model._values(estimates)
    return timed(pymc_graph.log_posterior(model, values, point), values, point, "NUMBA")


def pymcs_own(estimates: dict[str, float]):
    def rates(y, t, p):
        return [
            (p[0] * (2 - y[0] - y[1]) - p[1] * y[1] - p[2]) * y[0],
            (p[3] * p[1] * y[0] - p[4]) * y[1],
        ]

    ode = pm.ode.DifferentialEquation(
        rates, TABLE["day"].to_numpy(float), n_states=2, n_theta=5, t0=0
    )
    with pm.Model() as graph:
        v = pm.LogNormal("v", np.log(list(MEDIANS.values())), 0.5, default_transform=None)
        pm.LogNormal("y", pt.log(ode(y0=v[5:7], theta=v[:5])), v[7:], observed=TABLE[["P", "Z"]])
    return timed(
        graph.logp(), graph.value_vars[0], np.array([estimates[name] for name in MEDIANS]), None
    )


def fastest(calls: dict) -> dict:
    seconds = dict.fromkeys(calls, np.inf)
    for _ in range(12):
        for key, call in calls.items():
            number = int(np.clip(0.05 / seconds[key], 2, 2000))
            seconds[key] = min(seconds[key], timeit.timeit(call, number=number) / number)
    return seconds


def stan() -> dict[str, tuple[np.ndarray, float]]:
    """Each setting's draws, as (chain, draw, parameter), and CPU seconds."""
    probe = ["Rscript", "-e", "library(rstan)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return {}
    with tempfile.TemporaryDirectory() as folder:
        done = subprocess.run(
            ["Rscript", HERE / "npz.R", HERE, folder], capture_output=True, text=True, check=True
        )
        tables = {
            path.stem: pd.read_csv(path).to_numpy() for path in sorted(Path(folder).iterdir())
        }
    version = done.stdout.split()[-1]
    return {
        f"Stan {version}, {name}": (np.exp(t[:, :9]).reshape(4, -1, 9), t[0, 9])
        for name, t in tables.items()
    }


def main() -> None:
    warnings.simplefilter("ignore")
    model = model_of(TABLE)
    estimates = model.mle().estimates
    calls = {"pm.ode": pymcs_own(estimates), "bayesplank": ours(model, estimates)}
    heights = [float(call()[0]) for call in calls.values()]
    if np.ptp(heights) > 0.02:
        raise SystemExit(f"The log-densities disagree: {heights}")
    for days in (400, 4000):
        design = pd.DataFrame({"day": np.arange(1, days + 1), "P": 1.0, "Z": 1.0})
        calls[days] = ours(model_of(model_of(design).simulate(estimates, seed=1)), estimates)
    seconds = fastest(calls)
    ratios = {"pm.ode": seconds["pm.ode"] / seconds["bayesplank"]}
    print(f"Python {platform.python_version()}, PyMC {pm.__version__}; time per gradient")
    for key, taken in seconds.items():
        print(
            f"  {key if isinstance(key, str) else f'the same, {key} days':<22}{1e6 * taken:10.1f} "
            "µs"
        )
    power = np.log10(seconds[4000] / seconds[400])
    print(f"{ratios['pm.ode']:.0f}× pm.ode; the cost grows as days^{power:.2f}")

    model.sample(draws=10, seed=0, progress=False)  # compiles
    start, runs = time.process_time(), []
    for seed in SEEDS:
        posterior = model.sample(seed=seed, progress=False)["posterior"]
        parts = [
            posterior[name].to_numpy().reshape(4, 1000, -1)
            for name in dict.fromkeys(n.split("[")[0] for n in MEDIANS)
        ]
        runs.append(np.concatenate(parts, axis=2))
    rate = sum(convergence(draws)[1].min() for draws in runs) / (time.process_time() - start)
    print(f"Least bulk ESS per CPU-second\n  {'bayesplank, whole calls':<32}{rate:8.1f}")
    for name, (draws, taken) in stan().items():
        theirs = convergence(draws)[1].min() / taken
        print(f"  {name:<32}{theirs:8.1f}")
        if np.any(np.abs(draws.mean((0, 1)) - np.mean(runs, (0, 1, 2))) > 0.2 * draws.std((0, 1))):
            raise SystemExit("The posteriors disagree.")
        ratios["Stan"] = min(ratios.get("Stan", np.inf), rate / theirs)
    print(
        f"{ratios['Stan']:.0f}× the best Stan setting"
        if "Stan" in ratios
        else "rstan is not installed."
    )
    if any(ratio < TARGETS[peer] for peer, ratio in ratios.items()) or power > 1.15:
        raise SystemExit(f"A target was missed: {TARGETS}, and linear growth.")


if __name__ == "__main__":
    main()
