"""Equations with process noise, on four real series.

Run by `make study`, on the data in the folder that BAYESPLANK_REAL_DATA names. Any arguments choose
among them.
"""

import os
import sys
import time
import warnings
from pathlib import Path

import pandas as pd

import bayesplank as bp


def pelts(table: pd.DataFrame, **options) -> bp.Calibration:
    """Hare and lynx, from Hewitt (1921)."""
    given = {"time": "year", "observed": {"P": "hare", "Z": "lynx"}, "process_noise": True}
    return bp.Calibration(table, system=bp.systems.LOTKA_VOLTERRA, **given | options)


def chemostat(table: pd.DataFrame, **options) -> bp.Calibration:
    """Algae and rotifers of Blasius et al. (2020)."""
    return bp.Calibration(
        table.query("experiment == 'C1' and 10 <= day <= 130"),
        system=bp.systems.ROSENZWEIG_MACARTHUR,
        time="day",
        observed={"P": "algae_1e6_cells_ml", "Z": "rotifers_per_ml"},
        **{"process_noise": True} | options,
    )


def lake(table: pd.DataFrame, **options) -> bp.Calibration:
    """Greifensee (Eawag) from midwinter to the clear-water phase, forced by its temperature."""
    system = bp.System(
        {"P": "(mu*warmth - g*Z - crowding*P)*P", "Z": "(uptake*P - d_Z)*Z"},
        definitions={"warmth": "1.066^(temperature - 10)"},
        forcings="temperature",
        name="Forced grazing",
    )
    return bp.Calibration(
        table.query("'2021-01-01' <= date <= '2021-05-15'"),
        system=system,
        time="date",
        observed={"P": "phyto_umol_p_l", "Z": "zoo_umol_p_l"},
        forcing=table.rename(columns={"water_temp_c": "temperature"}),
        **{"process_noise": True} | options,
    )


def ciliates(table: pd.DataFrame, **options) -> bp.Calibration:
    """Paramecium and Didinium of Veilleux (1976), with logistic prey and linear grazing."""
    system = bp.System({"P": "r*P*(1 - P/K) - g*P*Z", "Z": "(uptake*P - d_Z)*Z"})
    given = {"time": "day", "observed": {"P": "paramecium", "Z": "didinium"}, "process_noise": True}
    return bp.Calibration(table, system=system, **given | options)


MODELS = {
    "lynx_hare": pelts,
    "greifensee": lake,
    "blasius_chemostat": chemostat,
    "veilleux": ciliates,
}


def main() -> None:
    if not (folder := os.environ.get("BAYESPLANK_REAL_DATA")):
        print("BAYESPLANK_REAL_DATA is not set, so the real calibrations were left out.")
        return
    warnings.simplefilter("ignore", bp.FitWarning)  # each summary shows them
    for name in sys.argv[1:] or MODELS:
        start, table = time.perf_counter(), pd.read_csv(Path(folder) / name / "data.csv")
        fit = MODELS[name](table).fit(seed=1, progress=False)
        seconds = time.perf_counter() - start
        print(fit, fit.identifiability().to_string(), fit.mle.statistics, sep="\n\n")
        print(f"{seconds:.0f} s\n", flush=True)


if __name__ == "__main__":
    main()
