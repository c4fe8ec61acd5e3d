"""Lynx and hare with process noise: `mle()` beside pypomp's iterated filtering (IF2).

Run by `make bench`, on the data in the folder that BAYESPLANK_REAL_DATA names. IF2 starts from our
own first guess, and is stopped as soon as its estimate is within 0.5 of our maximum, which a user
could not know. Its best setting counts, by the median of three seeds. Neither side's compiling is
timed, and our time includes every profile interval and check.
"""

import itertools
import os
import time
import warnings
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pandas as pd
import real_calibrations

import bayesplank as bp

NEAR, STEPS, ITERATIONS, SEEDS = 0.5, 5, 150, 3
PARTICLES, WALKS = (300, 1000, 3000), (0.01, 0.02, 0.05)
START_SD = 2.5  # of the log of each initial state about its first sample, as in our default prior


def peer(table: pd.DataFrame, start: dict[str, float]):
    """The log states move by leapfrog steps, which are of second order for these equations."""
    import jax
    import jax.numpy as jnp
    import pypomp

    logs = np.log(table.set_index("year")[["hare", "lynx"]]).set_axis(["P", "Z"], axis=1)
    logs.index = logs.index.astype(float)

    def spread(theta, state):
        return 1 / jnp.sqrt(theta[f"sigma[{state}]"] ** -2 + START_SD**-2)

    def rinit(theta_, key, covars, t0):
        """Given the first samples, so that no particle is wasted on the wide prior."""
        noise = dict(zip("PZ", jax.random.normal(key, (2,)), strict=True))
        return {state: logs[state].iloc[0] + spread(theta_, state) * noise[state] for state in "PZ"}

    def rproc(X_, theta_, key, covars, t, dt):
        sds = jnp.array([theta_["process_sd[P]"], theta_["process_sd[Z]"]])
        kicks = sds * jnp.sqrt(dt) * jax.random.normal(key, (2,)) - sds**2 * dt / 2
        prey = X_["P"] + (theta_["alpha"] - theta_["beta"] * jnp.exp(X_["Z"])) * dt / 2
        prey += kicks[0] / 2
        predator = X_["Z"] + (theta_["delta"] * jnp.exp(prey) - theta_["gamma"]) * dt + kicks[1]
        predator = jnp.clip(predator, -30, 30)
        prey += (theta_["alpha"] - theta_["beta"] * jnp.exp(predator)) * dt / 2 + kicks[0] / 2
        return {"P": jnp.clip(prey, -30, 30), "Z": predator}

    def dmeas(Y_, X_, theta_, covars, t):
        density = jax.scipy.stats.norm.logpdf
        return sum(density(Y_[state], X_[state], theta_[f"sigma[{state}]"]) for state in "PZ")

    def to_est(theta):
        return {name: jnp.log(value) for name, value in theta.items()}

    def from_est(theta):
        return {name: jnp.exp(value) for name, value in theta.items()}

    return pypomp.Pomp(
        ys=logs.iloc[1:],
        theta=pypomp.PompParameters(start),
        statenames=["P", "Z"],
        t0=float(logs.index[0]),
        rinit=rinit,
        rproc=rproc,
        dmeas=dmeas,
        nstep=STEPS,
        par_trans=pypomp.ParTrans(to_est, from_est),
    )


def iterated_filtering(model, other, start, top, particles, walk) -> tuple[float, float]:
    """The median seconds to come near the `top`, or infinity, and the median of the least gap."""
    import jax
    import pypomp

    walks = pypomp.RWSigma(dict.fromkeys(start, walk)).geometric_cooling(0.5)
    found = []
    for seed in range(SEEDS + 1):  # the first run compiles
        other.results_history.clear()
        began = time.perf_counter()
        theta = pypomp.PompParameters(start)
        other.mif(J=particles, M=ITERATIONS, rw_sd=walks, key=jax.random.key(seed), theta=theta)
        trace = other.traces()[list(start)]
        seconds = time.perf_counter() - began
        gaps = np.array([top - model.loglik(row) for row in trace.to_dict("records")])
        needed = np.argmax(gaps < NEAR) if np.any(gaps < NEAR) else np.inf
        found.append((seconds * needed / ITERATIONS, gaps.min()))
    seconds, gap = np.median(found[1:], axis=0)
    return seconds, gap


def main() -> None:
    folder = os.environ.get("BAYESPLANK_REAL_DATA")
    if not (folder and find_spec("pypomp")):
        print("The comparison with pypomp needs it installed, and BAYESPLANK_REAL_DATA set.")
        return
    warnings.simplefilter("ignore", bp.FitWarning)
    table = pd.read_csv(Path(folder) / "lynx_hare" / "data.csv")
    times = []
    for _ in range(3):
        began = time.perf_counter()
        model = real_calibrations.pelts(table)
        mle = model.mle()
        times.append(time.perf_counter() - began)
    likelihood = model._subject.likelihood
    began = time.perf_counter()
    likelihood.search(np.random.default_rng(0))
    search = time.perf_counter() - began
    print(f"mle() takes {min(times):.2f} s, of which finding the maximum takes {search:.2f} s")

    guess = likelihood.parameters.named(likelihood.guess)
    start = {name: float(guess[name]) for name in mle.estimates}
    other, best = peer(table, start), np.inf
    for particles, walk in itertools.product(PARTICLES, WALKS):
        seconds, gap = iterated_filtering(model, other, start, mle.loglik, particles, walk)
        print(f"IF2, {particles} particles, walk {walk}: {seconds:.2f} s, least gap {gap:.2f}")
        best = min(best, seconds)
    print(f"IF2 needs {best / min(times):.1f} times mle(), {best / search:.1f} times its search")
    if best < 10 * min(times):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
