"""Births, deaths and Shannon's index, beside each installed peer, on one thread.

Run by `make bench`, which installs the peers. The timings take turns.
"""

import platform
import tracemalloc
import warnings
from importlib import metadata

import numba
import numpy as np
import pandas as pd
from timing import fastest

import bayesplank as bp

TIMES = np.linspace(0, 3000, 11)


def events() -> float:
    import rebop

    process, theirs = bp.BirthDeath(birth=0.2, death=0.15, ceiling=400), rebop.Gillespie()
    theirs.add_reaction("0.2 * N * (1 - N / 400)", ["N"], ["N", "N"])
    theirs.add_reaction(0.15, ["N"], [])
    found = fastest(
        {
            "bayesplank": lambda: process.simulate(
                initial=100, times=TIMES, replicates=100, seed=1
            ),
            "rebop": lambda: np.array(
                [
                    theirs.run({"N": 100}, tmax=3000, nb_steps=10, rng=seed)["N"]
                    for seed in range(100)
                ]
            ),
        }
    )
    if abs(float(found["bayesplank"][1].mean()) - found["rebop"][1].mean()) > 4:
        raise SystemExit("The simulations disagree.")
    for name, (seconds, _) in found.items():  # the same process, so the same number of events
        print(
            f"  {name:<12}{1e9 * seconds / found['bayesplank'][1].attrs['events']:8.1f} ns an event"
        )
    for end in (3e3, 3e6):
        tracemalloc.start()
        count = process.simulate(initial=100, times=[end], seed=1).attrs["events"]
        print(f"  {count:.1e} events take {tracemalloc.get_traced_memory()[1] / 1e3:.0f} kB")
        tracemalloc.stop()
    return found["rebop"][0] / found["bayesplank"][0]


def paths() -> float:
    """BirDePy's "Verhulst" with beta = 0 has our rates. Its other methods are approximate."""
    import birdepy

    process, times = bp.BirthDeath(birth=0.2, death=0.15, ceiling=400), np.linspace(0, 300, 11)
    given = {"param": [0.2, 0.15, 1 / 400, 0], "model": "Verhulst", "z0": 100, "times": times}
    found = fastest(
        {
            "bayesplank": lambda: process.simulate(initial=100, times=times, replicates=40, seed=1),
            "BirDePy": lambda: birdepy.simulate.discrete(**given, k=40, seed=1),
        },
        3,
    )
    if abs(float(found["bayesplank"][1].mean()) - np.mean(found["BirDePy"][1])) > 6:
        raise SystemExit("The simulations disagree.")
    for name, (seconds, _) in found.items():
        print(f"  {name:<12}{1e3 * seconds / 40:8.2f} ms a path")
    return found["BirDePy"][0] / found["bayesplank"][0]


def rates() -> float:
    """Ours has profile intervals and checks too. Each of BirDePy's exact likelihoods is tried."""
    import birdepy

    years = np.arange(70)
    path = bp.BirthDeath(birth=0.19, death=0.15).simulate(initial=30, times=years, seed=1)[0]
    table = pd.DataFrame({"year": years, "n": path.to_numpy().astype(int)})
    given = {"p0": [0.2, 0.1], "p_bounds": [[1e-3, 1]] * 2, "model": "linear", "se_type": "none"}
    calls = {
        f"BirDePy, {method}": lambda method=method: (
            birdepy.estimate(years.tolist(), table["n"].tolist(), **given, likelihood=method).p
        )
        for method in ("gwa", "expm")
    }
    model = bp.BirthDeathCounts(table, time="year", observed="n")
    found = fastest({"bayesplank": lambda: list(model.mle().estimates.values())} | calls, 2)
    for name, (seconds, estimates) in found.items():
        np.testing.assert_allclose(estimates, found["bayesplank"][1], rtol=5e-3)
        print(f"  {name:<16}{seconds:8.2f} s")
    return min(found[name][0] for name in calls) / found["bayesplank"][0]


def shannon() -> float:
    import skbio

    counts = np.random.default_rng(0).negative_binomial(0.5, 0.05, (100_000, 200))
    found = fastest(
        {
            "bayesplank": lambda: bp.diversity.shannon(counts),
            "scikit-bio": lambda: skbio.diversity.alpha_diversity(
                "shannon", counts, validate=False
            ),
        }
    )
    np.testing.assert_allclose(*(result for _, result in found.values()), rtol=1e-12)
    for name, (seconds, _) in found.items():
        print(f"  {name:<12}{seconds:8.3f} s")
    return found["scikit-bio"][0] / found["bayesplank"][0]


def individuals() -> None:
    given = {"birth": 1, "death": 0.5, "ceiling_density": 3000, "radius": 0.06, "diffusivity": 0.1}
    found = fastest(
        {
            side: lambda side=side: bp.simulate_individuals(**given, side=side, times=[0.5], seed=1)
            for side in (1, 3, 10)
        }
    )
    for seconds, result in found.values():
        count = int(result["count"][0])
        print(f"  {count:>7} individuals: {1e6 * seconds / count / 10:.2f} µs each for a step")


def main() -> None:
    numba.config.NUMBA_NUM_THREADS = 1
    warnings.simplefilter("ignore")
    print(f"Python {platform.python_version()}")
    missed = False
    for job, peer, target in (
        (events, "rebop", 3),
        (paths, "birdepy", 0),
        (rates, "birdepy", 0),
        (shannon, "scikit-bio", 5),
    ):
        try:
            print(f"{job.__name__}, beside {peer} {metadata.version(peer)}")
        except metadata.PackageNotFoundError:
            print(f"{peer} is not installed.")
            continue
        missed |= (ratio := job()) < target
        print(f"  {ratio:.1f}× as fast" + f" (target {target})" * bool(target))
    individuals()
    if missed:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
