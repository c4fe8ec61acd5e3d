"""Time a log-density with its gradient on binned.csv, against the plain PyMC graph.

Run by `make bench`. Each graph is compiled with both of PyTensor's CPU backends, and the faster
one counts. The timings take turns, so that a busy moment does not favour one side.
"""

import platform
import time
import timeit
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt

import bayesplank as bp

TARGET = 15
ROUNDS = 15


def plain_graph(table: pd.DataFrame, ours: pm.Model) -> pm.Model:
    """The same posterior, with each class's probability as a difference of `logcdf`s."""
    index = table["salps"].to_numpy() - 1
    lower = np.array([0, 1, 4, 18, 81, 351])[index]
    upper = np.array([0, 3, 17, 80, 350, -1])[index]  # the last class is open
    priors = {
        rv.name: [x.eval() for x in rv.owner.op.dist_params(rv.owner)] for rv in ours.free_RVs
    }
    with pm.Model() as model:
        beta = pm.Normal("beta", *priors["beta"])
        mu0, gamma = (pm.LogNormal(name, *priors[name]) for name in ("mu0", "gamma"))
        mu = mu0 * pt.exp(beta[0] * ours["integral"].get_value()[0])
        counts = pm.NegativeBinomial.dist(mu=mu, alpha=1 / gamma)
        top = pt.where(upper < 0, 0.0, pm.logcdf(counts, np.maximum(upper, 0)))
        bottom = pm.logcdf(counts, lower - 1)
        pm.Potential("classes", pm.math.logdiffexp(top, bottom).sum())
    return model


def compiled(model: pm.Model, estimates: dict[str, float]) -> dict[str, tuple]:
    """For each backend, the function and its arguments at the estimates."""
    natural = {**estimates, "beta": [estimates["beta[stratification]"]]}
    point = []
    for rv in model.free_RVs:
        value, transform = pt.as_tensor(np.array(natural[rv.name])), model.rvs_to_transforms[rv]
        point.append(np.array((transform.forward(value) if transform else value).eval()))
    logp = model.logp(jacobian=False)
    outputs = [logp, *pt.grad(logp, model.value_vars)]
    modes = {"Numba": "NUMBA", "C": pytensor.compile.Mode(linker="cvm", optimizer="fast_run")}
    with warnings.catch_warnings(action="ignore"):
        return {
            name: (pm.compile(model.value_vars, outputs, mode=mode, trust_input=True), point)
            for name, mode in modes.items()
        }


def main() -> None:
    table = pd.read_csv(Path(__file__).with_name("binned.csv"))
    model = bp.BinnedGrowth(
        table,
        time="week",
        observed="salps",
        scale=bp.scales.VILLEFRANCHE,
        coding="class",
        drivers=["stratification"],
    )
    estimates = model.mle().estimates
    graphs = {"plain PyMC": plain_graph(table, model.pymc_model), "bayesplank": model.pymc_model}
    calls = {
        (label, backend): call
        for label, graph in graphs.items()
        for backend, call in compiled(graph, estimates).items()
    }
    results = {key: function(*point) for key, (function, point) in calls.items()}
    heights = [float(result[0]) for result in results.values()]
    if np.ptp(heights) > 1e-4:
        raise SystemExit(f"The log-densities disagree: {heights}")

    seconds = dict.fromkeys(calls, np.inf)
    for _ in range(ROUNDS):
        for key, (function, point) in calls.items():
            number = int(np.clip(0.05 / seconds[key], 3, 1000))
            taken = timeit.timeit(lambda f=function, x=point: f(*x), number=number) / number
            seconds[key] = min(seconds[key], taken)

    print(f"Python {platform.python_version()}, PyMC {pm.__version__}; {len(table)} rows")
    for key, taken in seconds.items():
        gradient = "finite" if np.isfinite(np.hstack(results[key][1:])).all() else "has NaN"
        print(f"  {key[0]:<11}{key[1]:<6}{1e3 * taken:8.3f} ms   gradient {gradient}")
    plain, ours = (min(t for key, t in seconds.items() if key[0] == label) for label in graphs)
    print(f"Log-density with gradient: {plain / ours:.1f}× faster (target {TARGET}×)")

    model.sample(seed=0, progress=False)  # compiles
    start = time.process_time()
    ess = model.fit(seed=1, progress=False).compare()["ess"].min()
    print(f"A whole second fit: {ess / (time.process_time() - start):.0f} bulk ESS per CPU-second")
    if plain / ours < TARGET:
        raise SystemExit("The target was missed.")


if __name__ == "__main__":
    main()
