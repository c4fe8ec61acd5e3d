"""An hourly year of 1,000 lakes, against NumPy vectorised over the replicates.

The NumPy version takes the source's plain step, with the rates held at their values at its start.
That is less work than ours and less accurate, and it checks no step and keeps no ledger. It is
timed with NumPy's own Poisson and binomial draws, and with rounded normals, which only a large
lake allows. Run by `make bench`.
"""

import platform
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace
from unittest import mock

import numba
import numpy as np
from timing import fastest

import bayesplank as bp
from bayesplank._simulators.lake import ensemble
from bayesplank._simulators.lake.kernels import variates
from bayesplank._simulators.lake.kernels.records import LANES

REPLICATES, LAKE = 1000, bp.Lake()
FORCING, STATES = LAKE.seasons(), ["phytoplankton", "zooplankton", "nutrient"]


def ours(threads: int = 1, **options):
    with ThreadPoolExecutor(threads) as pool:
        given = {"forcing": FORCING, "replicates": REPLICATES, "seed": 1, "executor": pool}
        return LAKE.simulate(**given | options)


def vectorised(start: list[float], normal: bool) -> np.ndarray:
    """The daily states, shaped (state, replicate, time)."""
    c, rng, h = SimpleNamespace(**LAKE.constants), np.random.Generator(np.random.SFC64(1)), 1 / 24

    def poisson(mean):
        if normal:
            return np.rint(mean + np.sqrt(mean) * rng.standard_normal(REPLICATES))
        return rng.poisson(mean)

    def binomial(n, p):
        if normal:
            mean = n * p
            return np.rint(mean + np.sqrt(mean * (1 - p)) * rng.standard_normal(REPLICATES))
        return rng.binomial(n, p)

    cells, animals = (np.full(REPLICATES, n, float if normal else np.int64) for n in start[:2])
    nutrient, quota = np.full(REPLICATES, start[2]), c.nutrient_fraction * c.phytoplankton_mass
    days, hours = [(cells, animals, nutrient)], FORCING.rolling(2).mean().to_numpy()[1:]
    for hour, (temperature, light, load) in enumerate(hours, 1):
        warmth = h * max(temperature, 0)
        u = light * np.exp(-c.light_extinction * c.depth) / c.optimal_light
        plenty = c.growth_rate * warmth * u * np.exp(1 - u)
        half = c.nutrient_half_saturation * c.volume
        born = poisson(plenty * cells * nutrient / (half + nutrient)) if plenty else 0
        born = np.minimum(born, np.floor(nutrient / quota)).astype(cells.dtype)
        grazing = c.grazing_rate * warmth / c.volume * animals
        loss = grazing + (c.sinking_rate + c.respiration_rate) * warmth
        lost = binomial(cells, -np.expm1(-loss))
        grazed = binomial(lost, grazing / loss)
        food = c.food_half_saturation * c.volume
        kept = c.conversion_efficiency * food / (food + cells) * grazed
        hatched = poisson(kept * (c.phytoplankton_mass / c.zooplankton_mass))
        dead = binomial(animals, -np.expm1(-c.zooplankton_death_rate * warmth))
        cells, animals = cells + born - lost, animals + hatched - dead
        nutrient = nutrient * (1 - c.nutrient_loss_rate * h) + load * h
        nutrient += quota * (grazed - kept - born)
        if hour % 24 == 0:
            days.append((cells, animals, nutrient))
    return np.transpose(days, (1, 2, 0))


@numba.njit
def counts(size: int, rng: np.random.Generator) -> None:
    n, p, out = np.full(LANES, 1e12), np.full(LANES, 0.01), np.empty(LANES)
    for _ in range(size // LANES):
        variates.binomial(n, p, out, LANES, rng)


def drawing_time() -> float:
    """The seconds that it takes to draw as many counts as a run does, and nothing else."""
    used, make = [], ensemble.generator

    def words(rng):  # SFC64 keeps a count
        return int(rng.bit_generator.state["state"]["state"][3])

    with mock.patch.object(ensemble, "generator", lambda *a: used.append(make(*a)) or used[-1]):
        ours()
    rng = make(0, 0)
    seconds = fastest({"": lambda: counts(10**7, rng)}, 5)[""][0]
    return seconds * sum(map(words, used)) / (words(rng) / 5)


def peak_memory(**options) -> float:
    tracemalloc.start()
    ours(**options)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    print(f"Python {platform.python_version()}, NumPy {np.__version__}, Numba {numba.__version__}")
    limit = LAKE.solve(forcing=FORCING)[STATES].to_dataarray().to_numpy()
    found = fastest(
        {
            "bayesplank": lambda: ours()[STATES].to_dataarray().to_numpy(),
            "on two threads": lambda: ours(2)[STATES].to_dataarray().to_numpy(),
            "NumPy": lambda: vectorised(limit[:, 0], normal=False),
            "NumPy, normals": lambda: vectorised(limit[:, 0], normal=True),
        },
        3,
    )
    seconds = {name: each[0] for name, each in found.items()}
    for name, (_, states) in found.items():
        error = np.abs(states.mean(axis=1) / limit - 1).max()
        ratio = seconds[name] / seconds["bayesplank"]
        print(
            f"  {name:<16}{seconds[name]:6.2f} s, {ratio:4.2f}× ours; mean off by "
            f"{100 * error:.2g}%"
        )
        if error > 0.2:
            raise SystemExit("The simulations disagree.")
    if not np.array_equal(found["bayesplank"][1], found["on two threads"][1]):
        raise SystemExit("The result depends on the number of threads.")
    print(
        f"Two threads: identical, {seconds['bayesplank'] / seconds['on two threads']:.2f}× faster"
    )
    print(f"Drawing random counts takes {drawing_time() / seconds['bayesplank']:.0%} of the time")
    for step, every in (("1h", 1), ("3min", 1), ("1h", 1 / 24)):
        times = np.arange(0, 365, every)
        size = peak_memory(step=step, times=times, replicates=200)
        print(f"  200 replicates, steps of {step}, {len(times)} times: {size:.1f} MB at the peak")
    ratio = seconds["NumPy"] / seconds["bayesplank"]
    print(f"{ratio:.1f}× NumPy (target 1.5)")
    if ratio < 1.5:
        raise SystemExit("The target was missed.")


if __name__ == "__main__":
    main()
