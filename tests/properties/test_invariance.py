"""What must never change an answer: how a table is typed, ordered, spelled, scaled or bounded."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import bayesplank as bp
from tests.support import examples, quietly

RNG, DAY = np.random.default_rng(0), np.arange(24.0)
LIGHT = np.round(1 + 0.5 * np.sin(DAY / 2), 2)
GROWN = 100 / (1 + 49 * np.exp(-0.4 * np.cumsum(LIGHT)))
# Simulated, and rounded to what single precision can hold.
TABLE = pd.DataFrame(
    {
        "sample day": DAY,
        "light": LIGHT,
        "cells": np.round(GROWN * RNG.lognormal(0, 0.08, 24), 1),
        "chl a": np.round(RNG.gamma(4, 0.3, 24), 2),
        "salps": RNG.negative_binomial(4, 4 / (4 + 9 * np.exp(0.3 * np.cumsum(LIGHT - 1)))),
        "census": 30 + np.cumsum(RNG.integers(-4, 7, 24)),
        "bay": np.tile([1.1, 2.0], 12),
    }
)
TABLE.loc[5, ["cells", "chl a", "census"]] = np.nan
LIT = bp.System({"x": "r*light*x*(1 - x/K)"}, forcings="light")
TIME = {"time": "sample day"}
MODELS = {
    "binned": lambda t: bp.BinnedGrowth(t, observed=("salps", "salps"), drivers="light", **TIME),
    "gamma": lambda t: bp.GammaStock(t, observed="chl a", by="bay", detection_limit=0.7),
    "logistic": lambda t: bp.StochasticLogistic(t, observed="chl a", **TIME),
    "calibration": lambda t: bp.Calibration(t, system=LIT, observed="cells", **TIME),
    "census": lambda t: bp.BirthDeathCounts(t, observed="census", **TIME),
}
EVERY_MODEL = pytest.mark.parametrize("name", MODELS)
TIMED = pytest.mark.parametrize("name", [name for name in MODELS if name != "gamma"])


@cache
def usual(name):
    """The model of the table as it stands, and values at which to evaluate it."""
    model = MODELS[name](TABLE)
    values = dict(
        zip(
            (p.name for p in model._subject.parameters),
            model._subject.likelihood.guess,
            strict=True,
        )
    )
    return model, values


def assert_same_model(name, table):
    """The likelihood and the default priors decide both answers."""
    (model, values), other = usual(name), MODELS[name](table)
    assert other.loglik(values) == pytest.approx(model.loglik(values), rel=1e-8)
    for ours, theirs in zip(model._subject.parameters, other._subject.parameters, strict=True):
        assert theirs.name == ours.name
        assert dict(theirs.prior._arguments) == pytest.approx(dict(ours.prior._arguments), abs=1e-7)


def typed(column, kind):
    if kind == "masked":
        return np.ma.masked_equal(column.fillna(12345).to_numpy("float32"), 12345)
    if kind == "float32 category":
        return column.astype("float32").astype("category")
    if kind == "float32 objects":
        return pd.Series(list(column.to_numpy("float32")), dtype=object)
    if kind == "smallest":
        whole = not (column.dropna() % 1).any()
        return column.astype("UInt16" if whole else "Float32")
    if kind in ("string", "string[pyarrow]", "bytes"):
        text = column.map("{:g}".format, na_action="ignore")
        return text.map(str.encode, na_action="ignore") if kind == "bytes" else text.astype(kind)
    return column.astype(float).astype(kind)


KINDS = [
    "float32",
    "Float32",
    "Float64",
    "object",
    "category",
    "Sparse[float64]",
    "string",
    "bytes",
]
KINDS += ["masked", "smallest", "float32 category", "float32 objects"]
KINDS += ["float32[pyarrow]", "float64[pyarrow]", "string[pyarrow]"]


@EVERY_MODEL
@examples(25)
@given(st.fixed_dictionaries(dict.fromkeys(TABLE, st.sampled_from(KINDS))))
def test_a_columns_dtype(name, kinds):
    assert_same_model(name, pd.DataFrame({key: typed(TABLE[key], kinds[key]) for key in TABLE}))


@examples(25)
@given(st.lists(st.sampled_from(KINDS), min_size=3, max_size=3))
def test_the_dtypes_of_a_community(kinds):
    plain = TABLE[["cells", "salps", "chl a"]]
    other = pd.DataFrame({key: typed(plain[key], k) for key, k in zip(plain, kinds, strict=True)})
    found, expected = (quietly(bp.diversity.shannon, each) for each in (other, plain))
    np.testing.assert_allclose(found, expected, rtol=1e-6)


@EVERY_MODEL
@examples(10)
@given(st.permutations(range(24)), st.sampled_from(["kept", "reset", "repeated"]))
def test_the_order_of_rows(name, order, index):
    table = TABLE.iloc[order]
    labels = {"kept": order, "reset": range(24), "repeated": [7] * 24}[index]
    assert_same_model(name, table.set_axis(labels))


@st.composite
def respelled(draw, name):
    letters = [draw(st.sampled_from([letter, letter.upper()])) for letter in name]
    spaces = st.sampled_from(["", " ", "  ", "\t", "\u00a0"])
    return draw(spaces) + "".join(letters).replace(" ", draw(spaces)) + draw(spaces)


@EVERY_MODEL
@examples(10)
@given(st.fixed_dictionaries({name: respelled(name) for name in TABLE}))
def test_the_case_and_spacing_of_names(name, spelling):
    table, (model, _) = TABLE.rename(columns=spelling), usual(name)
    assert_same_model(name, table)
    if name != "logistic":  # it predicts in the same way as the census, at far greater cost
        new = {"light": TABLE["light"] * 1.1}
        changed = TABLE.assign(**new)
        found, expected = (
            quietly(model.predict_prior, each, draws=3, seed=1)
            for each in (changed.rename(columns=spelling), changed)
        )
        assert found.identical(expected)


@TIMED
@examples(12)
@given(
    st.integers(-20_000, 20_000),
    st.sampled_from(["number", "duration", "date", "text", "Asia/Tokyo", "America/New_York"]),
)
def test_the_origin_and_form_of_time(name, origin, form):
    days = DAY + origin
    times = days if form == "number" else pd.to_timedelta(days, "D")
    if form not in ("number", "duration"):
        times = pd.Timestamp("1990-01-01") + times
    if form == "text":
        times = times.astype(str)
    if "/" in form:
        times = times.tz_localize("UTC").tz_convert(form)
    assert_same_model(name, TABLE.assign(**{"sample day": times}))


def intervals(model):
    table = quietly(model.mle).summary()
    return table[["estimate", "lower", "upper", "se"]].rename(lambda name: name.split("[")[0])


@cache
def usual_intervals(name):
    return intervals(usual(name)[0])


# Each parameter's powers of the units of time and of amount.
POWERS = {"r": (-1, 0), "beta": (-1, 0), "birth": (-1, 0), "death": (-1, 0)}
POWERS |= {"K": (0, 1), "initial": (0, 1)}


@TIMED
@examples(3)
@given(st.floats(-4, 5), st.floats(-9, 9))
def test_units(name, log_time, log_amount):
    units, table = 10 ** np.array([log_time, log_amount]), TABLE.copy()
    table["sample day"] *= units[0]
    table[["cells", "chl a"]] *= units[1]
    expected = usual_intervals(name)
    factors = [np.prod(units ** POWERS.get(parameter, (0, 0))) for parameter in expected.index]
    found = intervals(MODELS[name](table)).div(factors, axis=0)
    settled = np.isfinite(expected["upper"])
    np.testing.assert_allclose(found[settled], expected[settled], rtol=2e-3)


def growth_intervals(rate, bounds):
    system = bp.System({"x": f"{rate}*light*x*(1 - x/K)"}, forcings="light", bounds=bounds)
    return intervals(bp.Calibration(TABLE, system=system, observed="cells", **TIME))


FAR = st.one_of(st.none(), st.floats(0.5, 12).map(lambda power: 10**power))
NEAR_SIDE = st.one_of(FAR.map(lambda far: far and -far), st.sampled_from([0, 1e-9, 0.01]))


@examples(15)
@given(NEAR_SIDE, FAR, FAR, st.booleans())
def test_wide_true_bounds_and_the_side_that_they_are_on(lower, upper, most, mirrored):
    bounds = {"r": (lower, upper), "K": (0, most and 100 * most)}
    if mirrored:
        bounds["r"] = (upper and -upper, lower and -lower)
    found = growth_intervals("(-r)" if mirrored else "r", bounds)
    if mirrored:
        estimate, low, high, se = found.loc["r"]
        found.loc["r"] = -estimate, -high, -low, se
    np.testing.assert_allclose(found, usual_intervals("calibration"), rtol=1e-3)
