"""What each term means, and what a bad one is told."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given
from hypothesis import strategies as st

import bayesplank as bp
from tests.effects.cases import survey
from tests.support import examples, quietly

TABLE = survey(4, 20).assign(
    date=lambda t: pd.Timestamp("2001-03-04") + pd.to_timedelta(37 * t["t"], "D"),
    y=lambda t: t["y"] * np.exp(0.05 * t["temp"]),
)


def model(formula, table=TABLE, **options):
    given = {"observed": "y", "time": "date", "effects": {"K": formula}}
    return bp.LognormalStock(table, **given | options)


def by_hand():
    days = (TABLE["date"] - pd.Timestamp("1970-01-01")).dt.days
    angle, centred = 2 * np.pi * days / 365.25, TABLE["temp"] - TABLE["temp"].mean()
    waves = {f"{f.__name__}{k}": f(k * angle) for k in (1, 2) for f in (np.sin, np.cos)}
    logs = np.log(TABLE["temp"])
    return TABLE.assign(x=centred, trend=days - days.mean(), logs=logs - logs.mean(), **waves)


@pytest.mark.parametrize(
    ("ours", "theirs", "names"),
    [
        ("temp", "x", "temp"),
        ("log(temp) + gear", "gear + logs", "gear=pump log(temp)"),
        ("poly(temp, 2)", "x + I(x**2)", "temp temp^2"),
        ("season(2) + trend()", "sin1 + cos1 + sin2 + cos2 + trend", "sin1 cos1 sin2 cos2 trend"),
        ("gear*temp", "gear*x", "gear=pump temp gear=pump:temp"),
        ("gear:temp", "gear:x", "gear=net:temp gear=pump:temp"),
        ("~ 1 + gear*site", "gear*site", "gear=pump site=open gear=pump:site=open"),
        ("C(year)", "C(year)", "year=1 year=2 year=3"),
    ],
)
def test_a_lognormal_stock_is_least_squares_on_the_logarithm(ours, theirs, names):
    mle, other = quietly(model(ours).mle), smf.ols(f"np.log(y) ~ {theirs}", by_hand()).fit()
    found = [np.log(mle.estimates["K"]), *(mle.estimates[f"K_effect[{n}]"] for n in names.split())]
    np.testing.assert_allclose((found - other.params) / other.bse, 0, atol=1e-4)
    assert mle.loglik == pytest.approx(other.llf - np.log(TABLE["y"]).sum(), abs=1e-6)
    # With sigma profiled out, the limits are in closed form.
    half = other.bse.iloc[-1] * np.sqrt(other.df_resid * np.expm1(3.841459 / len(TABLE)))
    row = mle.summary().loc[f"K_effect[{names.split()[-1]}]"]
    assert (row["upper"] - row["lower"]) / 2 == pytest.approx(half, rel=1e-4)


def test_a_spline_is_the_natural_one_with_knots_at_quantiles():
    knots = np.quantile(TABLE["temp"], np.linspace(0, 1, 5))

    def cubes(x, k):
        return (np.maximum(x - knots[k], 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (
            knots[-1] - knots[k]
        )

    table = TABLE.assign(
        **{f"n{k}": cubes(TABLE["temp"], k) - cubes(TABLE["temp"], 3) for k in range(3)}
    )
    other = smf.ols("np.log(y) ~ temp + n0 + n1 + n2", table).fit()
    mle, mean = quietly(model("spline(temp, 4)").mle), TABLE["temp"].mean()
    assert mle.loglik == pytest.approx(other.llf - np.log(TABLE["y"]).sum(), abs=1e-6)
    at_mean = {"temp": [mean]} | {f"n{k}": [cubes(mean, k) - cubes(mean, 3)] for k in range(3)}
    assert np.log(mle.estimates["K"]) == pytest.approx(
        other.predict(pd.DataFrame(at_mean))[0], abs=1e-5
    )


def test_each_term_has_a_likelihood_ratio_test():
    full, less = (quietly(model(each).mle) for each in ("temp + season(1)", "temp"))
    statistic, p = full.tests.loc["K ~ season(1)"]
    assert statistic == pytest.approx(2 * (full.loglik - less.loglik), abs=1e-5)
    assert p == pytest.approx(np.exp(-statistic / 2))


def test_levels_follow_a_categoricals_own_order_and_names_may_be_odd():
    table = TABLE.assign(**{"the gear": pd.Categorical(TABLE["gear"], ["pump", "none", "net"])})
    ours, usual = (quietly(model(each, table).mle).estimates for each in ("`the gear`", "gear"))
    assert ours["K_effect[the gear=net]"] == pytest.approx(-usual["K_effect[gear=pump]"], abs=1e-6)


def test_units_and_row_order_change_neither_the_answer_nor_the_priors_meaning():
    formula, scaled = "temp + (0 + temp | station)", TABLE.assign(temp=1e4 * TABLE["temp"] + 7)
    first, second = model(formula), model(formula, scaled[::-1])
    ratio = np.array([1, 1, 1e4, 1e4])
    scales = [[p.prior._arguments[-1][1] for p in m._subject.parameters] for m in (first, second)]
    np.testing.assert_allclose(scales[0], ratio * scales[1])
    one, two = (quietly(m.mle).summary()[["lower", "upper"]].to_numpy() for m in (first, second))
    np.testing.assert_allclose(one, two * ratio[:, None], rtol=1e-3)


def test_nested_groups_are_the_outer_and_their_combinations():
    names = model("(1 | site/year)")._subject.parameters.names
    assert names[-2:] == ["K_sd[site]", "K_sd[site:year]"]


BAD = TABLE.assign(
    one=1.0,
    lake="a",
    twice=2 * TABLE["temp"],
    gap=TABLE["temp"].mask(TABLE.index == 7),
    where=TABLE["station"].mask(TABLE.index == 7),
    text=TABLE["temp"].astype(str),
    typo=TABLE["temp"].astype(object).mask(TABLE.index == 3, "n/a"),
    code=TABLE["temp"].mask(TABLE.index == 2, -999),
    copy=TABLE["station"] + "x",
)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("gear + tmep", r"term tmep: The table has no column 'tmep'.*Did you mean 'temp'"),
        ("one", "term one: it is constant"),
        ("lake", "term lake: it is constant"),
        ("temp + twice", "term twice: .*collinear with temp"),
        ("station + site", "term site: .*collinear with station"),
        ("(1 | lake)", r"term \(1 \| lake\): it has one level"),
        ("station + (1 | station)", "already give each group its own value"),
        ("(1 | station) + (1 | copy)", r"its groups are those of \(1 \| station\)"),
        ("gap", "term gap: Column 'gap', row 7: an empty cell gives no value"),
        ("(1 | where)", "row 7: an empty cell names no group"),
        ("text", "numbers written as text"),
        ("typo", "row 3: 'n/a' is not a number"),
        ("code", "row 2: -999 looks like a code"),
        ("log(year)", "has no logarithm"),
        ("date", r"holds times. Use trend\(\)"),
        ("log(y)", "holds the samples themselves"),
        ("poly(year, 5)", "only 4 different values"),
        ("(1 + temp | station)", r"Write \(1 \| group\) \+ \(0 \+ x \| group\)"),
        ("temp - 1", "at '- 1'"),
        ("0 + temp", "no term can be removed"),
        ("season()", r"as in season\(2\)"),
        ("seasons(2)", "Did you mean 'season'"),
        ("water temp", "in backticks"),
        ("__import__('os').system('x')", "no known function"),
        ("", "at its end"),
        (3, "must be text"),
    ],
)
def test_a_bad_formula_is_refused_at_its_term(formula, message):
    with pytest.raises(bp.DataError, match=message):
        model(formula, BAD)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": None}, "needs time="),
        ({"time": "t"}, "Give period="),
        ({"time": "t", "period": 2}, "sin1 is constant"),
        ({"by": "site", "effects": {"K": "(1 | site)"}}, "already give each group"),
        ({"effects": {"k": "temp"}}, "Did you mean 'K'"),
        ({"effects": "temp"}, "must be a dict"),
        ({"derived": {"x": "log(q)"}}, "uses 'q', which is no parameter"),
        ({"derived": {"mean": "2*K"}}, "uses itself"),
        ({"derived": {"x": "K_effect[sin9]"}}, "this model lacks"),
        ({"derived": {"x": "K.real"}}, "not allowed"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(bp.DataError, match=message):
        model("season(1)", **options)


@pytest.mark.parametrize("formula", ["temp", "season(1)", "(1 | year)"])
def test_a_rate_that_changes_within_a_population_is_refused(formula):
    with pytest.raises(bp.DataError, match=r"changes within a population for station.*drivers="):
        bp.StochasticGompertz(
            TABLE, time="date", observed="y", replicate="station", effects={"r": formula}
        )


def test_a_row_without_a_sample_may_lack_its_covariates():
    table = BAD.assign(y=BAD["y"].mask(BAD.index == 7))
    whole, less = (quietly(model("gap + (1 | where)", t).mle) for t in (table, table.drop(7)))
    assert whole.loglik == pytest.approx(less.loglik, abs=1e-6)


WORDS = "temp gear station year t y `temp` ` log C poly spline season trend ( ) ( ) | + + * : / ,"
WORDS += " 0 1 2 ~ ² é \0"
TERMS = "temp gear site C(year) log(temp) poly(temp,2) spline(t,3) season(1) trend() (1|station)"
TERMS += " (0+temp|site) (1|site/year)"


@examples(300)
@given(
    st.lists(st.sampled_from(WORDS.split()), max_size=12).map(" ".join)
    | st.lists(st.tuples(st.sampled_from(TERMS.split()), st.sampled_from("++*:")), max_size=4).map(
        lambda pairs: "".join(map("".join, pairs))[:-1]
    )
    | st.text(max_size=30)
)
def test_any_text_is_refused_or_gives_a_likelihood(text):
    try:
        likelihood = model(text)._subject.likelihood
    except bp.DataError as error:
        message = str(error)
    else:
        message = "The effects on K" * bool(np.isfinite(likelihood(likelihood.guess)[0]))
    assert message.startswith("The effects on K")


def test_a_factors_random_slope_does_not_depend_on_the_order_of_its_levels():
    turned = TABLE.assign(gear=pd.Categorical(TABLE["gear"], ["pump", "net"]))
    values = {
        "K": 70,
        "sigma": 0.3,
        "K_sd[gear=net | station]": 0.4,
        "K_sd[gear=pump | station]": 0.1,
    }
    first, second = (model("(0 + gear | station)", t).loglik(values) for t in (TABLE, turned))
    assert first == pytest.approx(second)


def test_a_derived_formula_that_names_a_levels_coefficient_counts_it_once():
    table = TABLE.assign(band=pd.cut(TABLE["temp"], [0, 12, 30]))
    derived = {"warm": "K*exp(K_effect[band=(12, 30]])", "each": "K"}
    found = quietly(model("band", table, derived=derived).mle).derived()["estimate"]
    assert found["warm"] == pytest.approx(found["each[band=(12, 30]]"])


def test_groups_of_times_are_known_again_in_a_new_table():
    table = TABLE.assign(date=TABLE["date"].dt.strftime("%Y-%m"))
    subject = model("(1 | date)", table)._subject
    new, old = subject.record(table), subject.design.record
    np.testing.assert_array_equal(new["K_by_date_index"], old["K_by_date_index"])
