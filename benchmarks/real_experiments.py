"""Two real experiments, as docs/experiments.md reports them.

It needs the folder that BAYESPLANK_REAL_DATA names. The atrazine test is from the OECD (2006). The
diatom plates and their reference rates are by Litchman, Severin and Kremer.
"""

import os
import warnings
from pathlib import Path

import pandas as pd

import bayesplank as bp

DOSE = bp.System({"x": "r*x/(1 + (conc/EC50)^h)"}, forcings="conc", name="Dose and response")
CURVE = {
    "mu": "mu_max*exp(b*(temperature - T_opt))*(1 - b*(temperature - T_opt))",
    "signal": "x + blank",
}
THERMAL = {
    "no lag": bp.System({"x": "mu*x"}, forcings="temperature", definitions=CURVE),
    "lag": bp.System(
        {"x": "(step(t - lag)*max(mu, 0) + min(mu, 0))*x"},
        forcings="temperature",
        definitions=CURVE | {"lag": "lag_20*exp(k*(temperature - 20))"},
    ),
}


def atrazine(table, **options):
    given = {"time": "day", "observed": "fluor", "replicate": "flask", "shared_initial": True}
    return bp.Calibration(table, system=DOSE, derived={"EC10": "EC50/9^(1/h)"}, **given | options)


def diatoms(table, system):
    given = {"time": "day", "observed": {"signal": "fluorescence"}, "replicate": "well"}
    effects = {"mu_max": "(1 | well)"}
    return bp.Calibration(table, system=system, shared_initial=True, effects=effects, **given)


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.FitWarning)
    folder = Path(os.environ["BAYESPLANK_REAL_DATA"])
    readings = pd.read_csv(folder / "atrazine" / "data.csv")
    means = readings.groupby(["flask", "conc", "day"], as_index=False)["fluor"].mean()
    for model in (atrazine(means), atrazine(readings)):
        print(model.mle().summary().loc[["EC50"]])
    repeats = {"conversion": "(1 | flask:day)"}
    print(atrazine(readings, effects=repeats).fit(seed=1, progress=False))

    plates = folder / "diatom_plates"
    rates = pd.read_csv(plates / "reference.csv").groupby("temperature")[["mu"]].mean()
    for name, system in THERMAL.items():
        fit = diatoms(pd.read_csv(plates / "data.csv"), system).fit(seed=1, progress=False)
        values = {each: fit.mle.estimates[each] for each in system.parameters}
        solved = (
            system.solve(values, initial={"x": 1}, times=[0], forcing={"temperature": each})
            for each in rates.index
        )
        rates[name] = [float(each["mu"][0]) for each in solved]
        print(fit, flush=True)
    print(rates.rename(columns={"mu": "authors"}).round(2).T)
