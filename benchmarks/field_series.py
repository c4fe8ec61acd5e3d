"""Every real series in the folder that BAYESPLANK_REAL_DATA names, in its paper's own model.

docs/field.md credits the data.
"""

import json
import os
from functools import cache, partial
from pathlib import Path

import pandas as pd
import real_calibrations
import real_experiments

import bayesplank as bp

FOLDER = Path(os.environ.get("BAYESPLANK_REAL_DATA", "."))
COMPETITION = bp.System(
    {"A": "r_A*A*(1 - (A + a_AC*C)/K_A)", "C": "r_C*C*(1 - (C + a_CA*A)/K_C)"}, name="Competition"
)


@cache
def read(name, file="data.csv"):
    return pd.read_csv(FOLDER / name / file)


def stock(table, column, time="date", **options):
    """Zeros are absences, unless there is a detection limit."""
    zeros = "detection_limit" not in options and bool((table[column] == 0).any())
    return bp.GammaStock(table, observed=column, time=time, zero_inflated=zeros, **options)


def stocks():
    for station, rows in read("sfbay_chlorophyll").groupby("station"):
        yield f"San Francisco Bay {station}, chlorophyll", partial(stock, rows, "chl")
    for station, rows in read("imos_nrs_salps").groupby("station"):
        yield f"{station}, chlorophyll", partial(stock, rows, "chla_mg_m3")
        yield f"{station}, zooplankton", partial(stock, rows, "zoo_biomass_mg_m3")
    lake = read("lake_washington")
    lake = lake.assign(date=pd.to_datetime(lake[["year", "month"]].assign(day=15)))
    for taxon in lake.loc[:, "cryptomonas":"non_colonial_rotifers"]:
        yield f"Lake Washington, {taxon}", partial(stock, lake, taxon)
    for taxon in ("Large Phyto", "Small Phyto", "Daphnia", "Non-daphnia"):
        yield (
            f"West Long Lake, {taxon}",
            partial(stock, read("west_long_lake"), taxon, "Study week"),
        )
    for taxon in ("phyto", "zoo"):
        yield f"Greifensee, {taxon}", partial(stock, read("greifensee"), f"{taxon}_umol_p_l")
    tank = read("baltic_mesocosm")
    for taxon in tank.loc[:, "cyclopoids":"bacteria"]:
        limit = tank[taxon][tank[taxon] > 0].min()
        censored = {"detection_limit": limit} if (tank[taxon] == 0).any() else {}
        yield f"Baltic mesocosm, {taxon}", partial(stock, tank, taxon, **censored)
    yield "EcoMon, salps", partial(stock, read("ecomon_salps"), "salps_per_100m3")


def exact_counts(table, column):
    return bp.BinnedGrowth(table, time="date", observed=(column, column))


def counts():
    monthly = read("cpr_mid_atlantic", "monthly.csv")
    classes = {"scale": bp.scales.CPR, "coding": "class", "drivers": "ecomon_delta_t_c"}
    for column in monthly.filter(like="_category"):
        name = f"Mid-Atlantic CPR, {column.removesuffix('_category')}"
        yield name, partial(bp.BinnedGrowth, monthly, time="month", observed=column, **classes)
    maine, values = read("cpr_gulf_of_maine"), {"scale": bp.scales.CPR, "coding": "value"}
    for taxon in ("calanus_finmarchicus", "euphausiacea_total", "salpidae_total"):
        model = partial(bp.BinnedGrowth, maine, time="datetime_local", observed=taxon, **values)
        yield f"Gulf of Maine CPR, {taxon}", model
    for station, rows in read("imos_nrs_salps").groupby("station"):
        yield f"{station}, salps", partial(exact_counts, rows, "salp_count")
    copepods = read("imos_port_hacking_copepods")
    commonest = copepods.iloc[:, 2:].sum().idxmax()
    yield (
        f"Port Hacking, {commonest}",
        partial(exact_counts, copepods[["date", commonest]], commonest),
    )
    for species, rows in read("robin_crane").groupby("species"):
        yield species, partial(bp.BirthDeathCounts, rows, time="year", observed="count")


def published(name):
    spec = json.loads((FOLDER / "petab" / name / "model.json").read_text())
    ends = {key: tuple(each) for key, each in spec["published_bounds"].items() if "[" not in key}
    system = bp.System(spec["equations"], definitions=spec["definitions"], bounds=ends)
    given = {key: spec[key] for key in ("errors", "t0", "fixed")}
    observed = {key: key for key in spec["errors"]}
    table = read(f"petab/{name}")
    return bp.Calibration(table, system=system, time="time", observed=observed, **given)


def calibrations():
    cultures = dict(list(read("gause_paramecium").groupby("treatment")))
    culture = partial(bp.Calibration, time="day", system=bp.systems.LOGISTIC)
    yield "Gause, P. caudatum", partial(culture, cultures["Pc"], observed="caudatum_volume")
    yield "Gause, P. aurelia", partial(culture, cultures["Pa"], observed="aurelia_volume")
    both = {"A": "aurelia_volume", "C": "caudatum_volume"}
    yield "Gause, mixture", partial(culture, cultures["Mixture"], system=COMPETITION, observed=both)
    exact = {
        "Lynx and hare": (real_calibrations.pelts, "lynx_hare"),
        "Veilleux": (real_calibrations.ciliates, "veilleux"),
        "Greifensee, spring of 2021": (real_calibrations.lake, "greifensee"),
        "Chemostat C1, days 10 to 130": (real_calibrations.chemostat, "blasius_chemostat"),
    }
    for name, (model, folder) in exact.items():
        yield name, partial(model, read(folder), process_noise=False)
    yield "Atrazine", partial(real_experiments.atrazine, read("atrazine"))
    plates = partial(bp.Calibration, read("diatom_plates"), time="day", replicate="well")
    thermal = {"system": real_experiments.THERMAL["lag"], "observed": {"signal": "fluorescence"}}
    yield "Diatom plates", partial(plates, shared_initial=True, **thermal)
    for name in ("boehm", "rahman"):
        yield f"PEtab, {name}", partial(published, name)


def every():
    """What builds each model, by its series' name."""
    return dict([*stocks(), *counts(), *calibrations()])
