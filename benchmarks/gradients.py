"""One log-density with its gradient: beside PyMC's own graphs, and as the data grow.

Run by `make bench`. Ours is the density that `fit` samples, called from Python.
"""

import os
import platform
import warnings
from functools import partial
from pathlib import Path

import designs
import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
from timing import per_call

import bayesplank as bp
from bayesplank._inference.mcmc import densities
from bayesplank._inference.mcmc.target import Target
from bayesplank._inference.mcmc.whitening import Whitening

SET_A = {"r": 0.25, "K": 1.61, "randomness": 0.24**2 / 0.25}


def ours(model, point: dict[str, float]):
    priors = list(map(densities.of, model._subject.parameters.free))
    values = model._subject.parameters.read(point)[model._subject.likelihood.objective.free]
    supports = [prior.support for prior in priors]
    centre = np.array([s.unconstrained(v) for s, v in zip(supports, values, strict=True)])
    target = Target(
        model._subject.likelihood, priors, Whitening(supports, centre, np.eye(len(centre)))
    )
    z = 0 * centre
    if not np.isfinite(np.hstack(target(z))).all():
        raise SystemExit("A log-density or gradient is not finite.")
    return lambda: target(z)


def beside(title: str, model, loglik, modes: list, target: float) -> bool:
    """`loglik` is PyMC's, of a vector of the values. The faster of its backends counts."""
    estimates, values = model.mle().estimates, pt.dvector()
    point, graph, calls = np.array(list(estimates.values())), loglik(values), {}
    for i, mode in enumerate(modes):
        function = pm.compile(
            [values], [graph, pt.grad(graph, values)], mode=mode, trust_input=True
        )
        calls[i] = lambda function=function: function(point)
        height, gradient = function(point)
        if abs(height - model.loglik(estimates)) > 0.02:
            raise SystemExit("The log-likelihoods disagree.")
    seconds = per_call(calls | {"ours": ours(model, estimates)})
    own = seconds.pop("ours")
    theirs, note = min(seconds.values()), "" if np.isfinite(gradient).all() else ", gradient NaN"
    print(
        f"  {title:<22}{1e6 * theirs:8.0f} µs{note}; bayesplank {1e6 * own:.1f} µs, "
        f"{theirs / own:.0f}× (target {target:g})"
    )
    return theirs / own >= target


def binned() -> bool:
    model = designs.salp_model(pd.read_csv(designs.HERE / "binned.csv"))
    rows = designs.rows(model)
    is_open, lower = np.isinf(rows.upper), rows.lower.astype(int)
    upper = np.where(is_open, 0, rows.upper).astype(int)

    def loglik(v):
        counts = pm.NegativeBinomial.dist(
            mu=v[1] * pt.exp(v[0] * rows.design[:, 0]), alpha=1 / v[2]
        )
        top = pt.where(is_open, 0.0, pm.logcdf(counts, upper))
        return pm.math.logdiffexp(top, pm.logcdf(counts, lower - 1)).sum()

    modes = ["NUMBA", pytensor.compile.Mode(linker="cvm", optimizer="fast_run")]
    return beside("binned.csv, logcdfs", model, loglik, modes, 15)


def npz() -> bool:
    table = pd.read_csv(designs.HERE / "npz.csv")

    def rates(y, t, p):
        growth = p[0] * (2 - y[0] - y[1]) - p[1] * y[1] - p[2]
        return [growth * y[0], (p[3] * p[1] * y[0] - p[4]) * y[1]]

    def loglik(v):
        days = table["day"].to_numpy(float)
        ode = pm.ode.DifferentialEquation(rates, days, n_states=2, n_theta=5, t0=0)
        samples = pm.LogNormal.dist(pt.log(ode(y0=v[5:7], theta=v[:5])), v[7:])
        return pm.logp(samples, table[["P", "Z"]].to_numpy()).sum()

    return beside("npz.csv, pm.ode", designs.informed_npz(table), loglik, [None], 300)


def lynx_hare() -> bool:
    """The same hand-written PyMC model around each solver."""
    if not (folder := os.environ.get("BAYESPLANK_REAL_DATA")):
        print("  BAYESPLANK_REAL_DATA is not set, so lynx and hare were skipped.")
        return True
    table = pd.read_csv(Path(folder) / "lynx_hare" / "data.csv")
    years, names = table["year"].to_numpy(float) - 1900, ("alpha", "beta", "gamma", "delta")

    def by_pm_ode(rates, start):
        def change(y, t, p):
            return [(p[0] - p[1] * y[1]) * y[0], (p[3] * y[0] - p[2]) * y[1]]

        ode = pm.ode.DifferentialEquation(change, years[1:], n_states=2, n_theta=4, t0=0)
        return pt.concatenate([start[None], ode(y0=start, theta=rates)])

    def by_solve_pymc(rates, start):
        states = bp.systems.LOTKA_VOLTERRA.solve_pymc(
            {name: rates[i] for i, name in enumerate(names)},
            initial={"P": start[0], "Z": start[1]},
            times=years,
        )
        return pt.stack([states["P"], states["Z"]], axis=1)

    point, calls = np.log([0.55, 0.028, 0.8, 0.024, 34, 5.9, 0.25, 0.25]), {}
    for solve, mode in ((by_pm_ode, None), (by_solve_pymc, "NUMBA")):
        with pm.Model() as model:
            rates = pm.TruncatedNormal("rates", [1, 0.05] * 2, [0.5, 0.05] * 2, lower=0)
            states = solve(rates, pm.LogNormal("start", np.log(10), 1, shape=2))
            sigma = pm.LogNormal("sigma", -1, 1, shape=2)
            pm.LogNormal("pelts", pt.log(states), sigma, observed=table[["hare", "lynx"]])
        function = model.logp_dlogp_function(ravel_inputs=True, mode=mode)
        function.set_extra_values({})
        calls[solve] = partial(function, point)
    if not np.allclose(*(np.hstack(call()) for call in calls.values()), 1e-3, 0.01):
        raise SystemExit("The log-densities or their gradients disagree.")
    theirs, own = per_call(calls).values()
    print(
        f"  {'lynx and hare, pm.ode':<22}{1e6 * theirs:8.0f} µs; with solve_pymc {1e6 * own:.1f} "
        f"µs, {theirs / own:.0f}× (target 100)"
    )
    return theirs / own >= 100


def stock(n: int, *, irregular: bool = False, sigma: float = 0.0) -> pd.DataFrame:
    rng = np.random.default_rng(n)
    times = np.cumsum(rng.uniform(0.5, 1.5, n)) if irregular else np.arange(n)
    path = bp.simulate_logistic(**SET_A, times=times, seed=n)[0].to_numpy()
    return pd.DataFrame({"day": times, "stock": path * np.exp(sigma * rng.normal(size=n))})


def series(n: int, **design):
    error = {"sigma": design["sigma"]} if "sigma" in design else {}
    given = {"time": "day", "observed": "stock", "observation_error": bool(error)}
    return ours(bp.StochasticLogistic(stock(n, **design), **given), SET_A | error)


def designed(design):
    def call(n: int):
        build, truth = design(n)
        return ours(build(), truth)

    return call


def filtered(n: int):
    """At the optimiser's precision, which bounds the sampler's cost. That one changes with n."""
    build, truth = designs.noisy(n)
    model = build()
    return partial(model._subject.likelihood, model._subject.parameters.read(truth))


def growth() -> bool:
    jobs = {
        "BinnedGrowth": (designed(designs.binned), 1248, 1),
        "with process noise": (filtered, 520, 1),
        "its sampler's filter": (designed(designs.noisy), 520, np.inf),
        "GammaStock": (designed(designs.stock), 10_000, 0),
        "StochasticLogistic": (series, 100, 1),
        "with unequal gaps": (lambda n: series(n, irregular=True), 100, 1),
        "with errors too": (lambda n: series(n, irregular=True, sigma=0.2), 100, 1),
        "Calibration, NPZ": (designed(designs.npz), 40, 1),
    }
    met = True
    for title, (build, usual, expected) in jobs.items():
        seconds = per_call({n: build(n) for n in (usual, 10 * usual, 100 * usual)}, 5)
        power = np.log10(seconds[100 * usual] / seconds[10 * usual])
        times = "".join(f"{1e6 * taken:10.1f} µs at {n:<8}" for n, taken in seconds.items())
        print(f"  {title:<20}{times} n^{power:.2f}")
        met &= power < expected + 0.2
    return met


def main() -> None:
    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()}, PyMC {pm.__version__}")
    if not all([binned(), npz(), lynx_hare(), growth()]):
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
