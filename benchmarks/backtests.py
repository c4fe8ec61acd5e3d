"""Backtests of a seasonal Gompertz on real stocks, beside climatology and persistence.

It needs the folder that BAYESPLANK_REAL_DATA names. The data are the US Geological Survey's (San
Francisco Bay), Australia's Integrated Marine Observing System's, and Edmondson and Schindler's
(Lake Washington, from 1976). Zeros are left out.
"""

import os
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import pandas as pd

import bayesplank as bp


def series():
    """Each one's source, name and table."""

    def read(name):
        return pd.read_csv(Path(os.environ["BAYESPLANK_REAL_DATA"]) / name / "data.csv")

    for station, own in read("sfbay_chlorophyll").groupby("station"):
        yield "San Francisco Bay", station, own.assign(stock=own["chl"])
    for station, own in read("imos_nrs_salps").groupby("station"):
        for column in ("chla_mg_m3", "zoo_biomass_mg_m3"):
            yield "IMOS", f"{station} {column}", own.assign(stock=own[column])
    lake = read("lake_washington").query("year >= 1976")
    lake = lake.assign(date=pd.to_datetime(lake[["year", "month"]].assign(day=15)))
    for group in ("diatoms", "unicells", "cyclops", "diaptomus"):
        yield "Lake Washington", group, lake.assign(stock=lake[group])


def scores(job):
    (source, name, table), formula = job, "season(2)"
    if source == "San Francisco Bay":  # whose chlorophyll has risen
        formula += " + trend()"
    warnings.simplefilter("ignore", bp.FitWarning)
    options = {"time": "date", "observed": "stock", "observation_error": True}
    model = bp.StochasticGompertz(table[table["stock"] > 0], effects={"K": formula}, **options)
    found = model.backtest(seed=1)
    table = found.summary().assign(forecasts=len(found.forecasts) // 3)
    table["crps"] /= table.loc["climatology", "crps"]
    return table.assign(source=source, series=str(name), warnings=len(found.warnings)).reset_index()


if __name__ == "__main__":
    with ProcessPoolExecutor(2) as pool:
        table = pd.concat(pool.map(scores, series()))
    print(table.round(2).to_string(index=False))
    print("Means over all forecasts. CRPS is relative to climatology's in each series.")
    for by in (["source", "forecaster"], ["forecaster"]):
        names = ["coverage", "crps", "log_score"]
        totals = table[names].mul(table["forecasts"], axis=0).assign(n=table["forecasts"])
        totals = totals.groupby([table[name] for name in by]).sum()
        print(totals[names].div(totals["n"], axis=0).assign(n=totals["n"]).round(3))
