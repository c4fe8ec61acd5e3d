"""Whole fits of real surveys, from the folder that BAYESPLANK_REAL_DATA names.

The data are the US Geological Survey's; NOAA NEFSC's, with the Marine Biological Association and
GMRI; and Australia's Integrated Marine Observing System's. Name surveys to fit only those.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import bayesplank as bp


def read(name):
    return pd.read_csv(Path(os.environ["BAYESPLANK_REAL_DATA"]) / name / "data.csv")


def station(number, formula, kind=bp.StochasticGompertz, **options):
    table = read("sfbay_chlorophyll")
    options |= {"observation_error": True} if kind is bp.StochasticGompertz else {}
    rows = table[table["station"] == number] if number else table
    return kind(rows, time="date", observed="chl", effects={"K": formula}, **options)


def ecomon():
    return bp.LognormalStock(
        read("ecomon_salps").dropna(subset="sfc_temp"),
        observed="salps_per_100m3",
        time="date",
        zero_inflated=True,
        effects=dict.fromkeys(["K", "zero_probability"], "sfc_temp + season(1) + (1 | cruise)"),
    )


def imos(**options):
    table = read("imos_nrs_salps")
    return bp.BinnedGrowth(table, time="date", observed=("salp_count",) * 2, **options)


def cpr():
    return bp.BinnedGrowth(
        read("cpr_mid_atlantic"),
        time="datetime",
        observed="chaetognatha_category",
        scale=bp.scales.CPR,
        coding="class",
        effects={"abundance": "season(2) + trend() + (1 | cruise)"},
    )


SEASONS = "season(2) + trend()"
SURVEYS = {
    "gamma_27": lambda: station(27, "season(2)", bp.GammaStock),
    "gompertz_21": lambda: station(21, "1"),
    "seasonal_21": lambda: station(21, SEASONS),
    "seasonal_27": lambda: station(27, SEASONS),
    "student_21": lambda: station(21, SEASONS, errors="student"),
    "six_stations": lambda: station(None, f"{SEASONS} + (1 | station)", replicate="station"),
    "ecomon": ecomon,
    "imos": lambda: imos(effects={"abundance": "season(1) + (1 | station)"}),
    "imos_noise": lambda: imos(
        replicate="station", process_noise=True, stationary=True, effects={"abundance": "season(1)"}
    ),
    "cpr": cpr,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    for name in sys.argv[1:] or SURVEYS:
        model, start = SURVEYS[name](), time.process_time()
        fit = model.fit(seed=1, progress=False)
        table, divergences = fit.compare(), int(fit.idata["sample_stats"]["diverging"].sum())
        print(
            f"{name}: {len(model._subject.rows)} samples, log-likelihood {fit.mle.loglik:.4f}, "
            f"{time.process_time() - start:.0f} CPU s, R-hat {table['r_hat'].max():.3f}, "
            f"ESS {table['ess'].min():.0f}, {divergences} divergences, {set(table['verdict'])}"
        )
        print(*(f"    {each[:150]}" for each in fit.warnings), sep="\n", flush=True)
