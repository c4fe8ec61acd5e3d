"""NPZ-type models on a chemostat and on a lake.

Run by `make study`, on the data in the folder that BAYESPLANK_REAL_DATA names.
"""

import os
import time
import warnings
from pathlib import Path

import pandas as pd

import bayesplank as bp


def chemostat(table: pd.DataFrame) -> bp.Calibration:
    """Algae and rotifers of Blasius et al. (2020), in units of nitrogen, which was not measured."""
    system = bp.System(
        {
            "N": "delta*(N_in - N) - mu*N*P",
            "P": "mu*N*P - grazing - delta*P",
            "Z": "a*grazing - (delta + d_Z)*Z",
        },
        definitions={"grazing": "g*P/(P + P_half)*Z"},
        bounds={"a": (0, 1)},
        name="Chemostat NPZ",
    )
    return bp.Calibration(
        table.query("experiment == 'C1' and 120 <= day <= 140"),
        system=system,
        time="day",
        observed={"P": "algae_1e6_cells_ml", "Z": "rotifers_per_ml"},
        conversion={"P": "estimate", "Z": "estimate"},
        fixed={"delta": 0.55, "N_in": 80},
    )


def lake(table: pd.DataFrame) -> bp.Calibration:
    """Greifensee (Eawag) from midwinter to the clear-water phase, forced by what was measured."""
    system = bp.System(
        {
            "P": "(mu*warmth*light/(light + I_half)*N/(N + N_half) - g*warmth*Z - d_P)*P",
            "Z": "(a*g*warmth*P - d_Z)*Z",
        },
        definitions={"warmth": "1.066^(temperature - 10)"},
        forcings=["temperature", "light", "N"],
        bounds={"a": (0, 1)},
        name="Forced NPZ",
    )
    names = {"water_temp_c": "temperature", "global_radiation_w_m2": "light", "phosphate_ug": "N"}
    return bp.Calibration(
        table.query("'2021-01-01' <= date <= '2021-05-15'"),
        system=system,
        time="date",
        observed={"P": "phyto_umol_p_l", "Z": "zoo_umol_p_l"},
        forcing=table.rename(columns=names),
    )


def main() -> None:
    if not (folder := os.environ.get("BAYESPLANK_REAL_DATA")):
        print("BAYESPLANK_REAL_DATA is not set, so the real calibrations were left out.")
        return
    warnings.simplefilter("ignore", bp.FitWarning)  # each summary shows them
    for build, name in ((lake, "greifensee"), (chemostat, "blasius_chemostat")):
        start = time.perf_counter()
        fit = build(pd.read_csv(Path(folder) / name / "data.csv")).fit(seed=1, progress=False)
        print(
            fit,
            fit.identifiability().to_string(),
            f"{time.perf_counter() - start:.0f} s\n",
            sep="\n\n",
            flush=True,
        )


if __name__ == "__main__":
    main()
