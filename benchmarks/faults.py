"""Simulated faults. Each gives a model that ignores its fault, a parameter, and that one's truth.

The sizes are such that the model's 95% interval for that parameter covers in about half the runs.
"""

import designs
import numpy as np
import pandas as pd
from scipy import signal

import bayesplank as bp

MONTHS = pd.date_range("2001-01-01", periods=120, freq="MS")
WAVE = np.sin(2 * np.pi * np.arange(120) / 12)
LINE = np.linspace(-1, 1, 120) * np.sqrt(3)
STEP = np.where(np.arange(120) >= 48, 1.0, -1.0)
SLOPE = "K_effect[x]"
GROWTH = {"r": 0.5, "K": 1.2}
CILIATES = bp.System({"P": "r*P*(1 - P/K) - g*P*Z", "Z": "(uptake*P - d_Z)*Z"})
CHAIN = {"A": "-k*A", "B": "k*A - m*B", "C": "m*B"}


def autoregression(rng, size, correlation):
    """Stationary, with unit variance."""
    shocks = rng.normal(size=size)
    shocks[1:] *= np.sqrt(1 - correlation**2)
    return signal.lfilter([1], [1, -correlation], shocks)


def survey(rng, pattern, size):
    """Ten years of monthly samples, whose covariate shares some of the omitted `pattern`."""
    x = 0.3 * pattern + rng.normal(size=120)
    logs = 0.3 * x + size * pattern + 0.5 * rng.normal(size=120)
    table = pd.DataFrame({"date": MONTHS, "x": x, "y": np.exp(logs)})
    return bp.LognormalStock(table, observed="y", time="date", effects={"K": "x"}), SLOPE, 0.3


def series(rng, pattern, size):
    """A Gompertz stock, whose rate of return the omitted `pattern` lowers."""
    table = pd.DataFrame({"month": np.arange(120.0)})
    table["y"] = np.exp(size * pattern + 0.5 * autoregression(rng, 120, 0.4))
    model = bp.StochasticGompertz(table, observed="y", time="month", time_unit="month")
    return model, "r", -np.log(0.4)


def correlated(rng):
    table = pd.DataFrame({"y": np.exp(0.5 * autoregression(rng, 88, 0.8))})
    return bp.LognormalStock(table, observed="y"), "K", 1.0


def wandering_counts(rng):
    table = designs.wandering(520, int(rng.integers(2**31)), sd=3.0)
    return designs.salp_model(table), "beta[stratification]", 0.0


def cruises(rng):
    """Twelve cruises of twelve tows, in no order."""
    cruise = rng.permutation(np.repeat(np.arange(12), 12))
    logs = 0.7 * rng.normal(size=12)[cruise] + 0.5 * rng.normal(size=144)
    table = pd.DataFrame({"cruise": [f"C{each}" for each in cruise], "y": np.exp(logs)})
    return bp.LognormalStock(table, observed="y"), "K", 1.0


def logistic(days, r=GROWTH["r"]):
    return GROWTH["K"] / (1 + (GROWTH["K"] / 0.05 - 1) * np.exp(-r * days))


def culture(table, **options):
    given = {"system": bp.systems.LOGISTIC, "time": "day", "observed": "od"}
    return bp.Calibration(table, **given, **options), "r", GROWTH["r"]


def flasks(rng):
    table = pd.DataFrame(
        {"day": np.tile(np.arange(40) / 4, 8), "flask": np.repeat([*"abcdefgh"], 40)}
    )
    rates = GROWTH["r"] * np.exp(0.15 * rng.normal(size=8)).repeat(40)
    table["od"] = logistic(table["day"], rates) * np.exp(0.05 * rng.normal(size=320))
    return culture(table, replicate="flask", shared_initial=True)


def readings(rng):
    """Each day's sample is read eight times."""
    table = pd.DataFrame({"day": np.repeat(np.arange(20.0), 8)})
    errors = 0.1 * rng.normal(size=20).repeat(8) + 0.03 * rng.normal(size=160)
    return culture(table.assign(od=logistic(table["day"]) * np.exp(errors)))


def fixed_sigma(rng, sigma):
    table = pd.DataFrame({"day": np.repeat(np.arange(15.0), 3)})
    table["od"] = logistic(table["day"]) * np.exp(0.1 * rng.normal(size=45))
    return culture(table, fixed={"sigma": sigma})


def missed_series(rng):
    """The last state of a chain is lost as fast as it is made, which its equation leaves out."""
    days, rates = np.arange(20.0), {"k": 0.3, "m": 0.1}
    start = {"A": 10, "B": 1, "C": 3}
    truth = bp.System(CHAIN | {"C": "m*B - 0.25*C"}).solve(rates, initial=start, times=days)
    table = truth.to_dataframe()[[*CHAIN]].reset_index(drop=True)
    table = (table * np.exp(rng.normal(size=(20, 3)) * [0.1, 0.15, 0.1])).assign(day=days)
    model = bp.Calibration(
        table, system=bp.System(CHAIN), time="day", observed={n: n for n in CHAIN}
    )
    return model, "m", rates["m"]


def too_fast(rng):
    """A cycle of five days with some noise, sampled twice a day for ten days, as Veilleux's was."""
    truth = {"r": 0.7, "K": 400, "g": 0.013, "uptake": 0.012, "d_Z": 1.9, "sigma": 0.1}
    truth |= {"process_sd": 0.2, "initial[P]": 245, "initial[Z]": 22}
    table = pd.DataFrame({"day": np.arange(21) / 2, "P": 245.0, "Z": 22.0})
    given = {"system": CILIATES, "time": "day", "observed": {"P": "P", "Z": "Z"}}
    table = bp.Calibration(table, process_noise=True, **given).simulate(truth, seed=rng)
    return bp.Calibration(table, **given), "d_Z", truth["d_Z"]


# Each fault, and the words of which its check says one.
FAULTS = {
    "season, in a survey": (lambda rng: survey(rng, np.sqrt(2) * WAVE, 0.4), ["season"]),
    "trend, in a survey": (lambda rng: survey(rng, LINE, 0.4), ["trend", "shift"]),
    "shift, in a survey": (lambda rng: survey(rng, STEP, 0.4), ["trend", "shift"]),
    "season, in a series": (lambda rng: series(rng, np.sqrt(2) * WAVE, 0.35), ["season"]),
    "trend, in a series": (lambda rng: series(rng, LINE, 0.31), ["trend", "shift"]),
    "shift, in a series": (lambda rng: series(rng, STEP, 0.31), ["trend", "shift"]),
    "correlated stocks": (correlated, ["correlated"]),
    "wandering counts": (wandering_counts, ["correlated"]),
    "cruises": (cruises, ["groups"]),
    "flasks": (flasks, ["groups"]),
    "repeated readings": (readings, ["at one time"]),
    "sigma fixed too low": (lambda rng: fixed_sigma(rng, 0.1 / 2.9), ["fixed"]),
    "sigma fixed too high": (lambda rng: fixed_sigma(rng, 0.1 * 2.9), ["fixed"]),
    "a missed series": (missed_series, ["miss that series"]),
    "an alias": (too_fast, ["alias"]),
}


def hard_survey(rng):
    """Fifteen years of a seasonal, autocorrelated and skewed stock, with a covariate like it."""
    months = np.arange(180)
    season = np.sin(2 * np.pi * months / 12)
    x = np.sin(2 * np.pi * (months - 1) / 12) + 0.7 * autoregression(rng, 180, 0.6)
    logs = 0.3 * x + 0.8 * season + 0.6 * autoregression(rng, 180, 0.7)
    logs += 0.15 * (rng.gamma(4, size=180) - 4)
    dates = pd.date_range("2001-01-01", periods=180, freq="MS")
    table = pd.DataFrame({"date": dates, "x": x, "y": np.exp(logs)})
    return bp.GammaStock(table, observed="y", time="date", effects={"K": "x"}), SLOPE, 0.3
