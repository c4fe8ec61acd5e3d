"""Birth–death simulation against rebop, and Shannon's index against scikit-bio, on one thread.

Run by `make bench`, which installs both. The timings take turns.
"""

import platform
import tracemalloc

import numba
import numpy as np
import rebop
import skbio
from timing import fastest

import bayesplank as bp

TIMES = np.linspace(0, 3000, 11)


def events() -> float:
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


def shannon() -> float:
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
    print(
        f"Python {platform.python_version()}, rebop {rebop.__version__}, scikit-bio "
        f"{skbio.__version__}"
    )
    ratios = events(), shannon()
    individuals()
    print(f"{ratios[0]:.1f}× rebop (target 3), {ratios[1]:.1f}× scikit-bio (target 5)")
    if ratios[0] < 3 or ratios[1] < 5:
        raise SystemExit("A target was missed.")


if __name__ == "__main__":
    main()
