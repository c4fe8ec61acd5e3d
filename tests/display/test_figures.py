import io

import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from tests.support import BETA, exact_model, nb_counts, quietly, weekly, weekly_model

NAME = r"$\bad{ & <b>$"


def line(ax, label):
    return next(line for line in ax.lines if line.get_label().startswith(label))


@pytest.fixture(scope="module")
def awkward_fit():
    table = weekly()[:156].rename(columns={"stratification": NAME, "salps": "_$y$"})
    table["week"] = pd.date_range("2001-01-01", periods=156, freq="7D")
    table.loc[[3, 50], NAME] = np.nan
    model = weekly_model(table[::-1], observed="_$y$", drivers=NAME)
    return quietly(model.fit, seed=1, progress=False)


def test_the_abundance_plot_shows_every_sample_and_the_median(weekly_fit):
    (ax,) = weekly_fit.plot("abundance").axes
    heights = line(ax, "observed").get_ydata()
    np.testing.assert_array_equal(np.unique(heights, return_inverse=True)[1] + 1, weekly()["salps"])
    median = weekly_fit.predict()["abundance_median"]
    np.testing.assert_allclose(line(ax, "fitted").get_ydata(), median)


def test_the_driver_plot_marks_what_was_filled(awkward_fit):
    (ax,) = awkward_fit.plot("drivers").axes
    assert list(line(ax, "filled").get_xdata()) == list(
        pd.to_datetime(["2001-01-22", "2001-12-17"])
    )
    assert len(line(ax, "measured").get_xdata()) == 154


def test_the_frequency_bars_are_the_observed_classes(weekly_fit):
    (ax,) = weekly_fit.plot("frequencies").axes
    assert [bar.get_height() for bar in ax.patches] == list(np.bincount(weekly()["salps"])[1:])


def test_exact_counts_are_gathered_into_a_few_bars():
    counts = nb_counts(np.random.default_rng(0), np.full(200, 80.0), 2.0)
    (ax,) = exact_model(counts).fit(seed=1, progress=False).plot("frequencies").axes
    assert sum(bar.get_height() for bar in ax.patches) == 200
    assert 5 < len(ax.patches) <= 14


def test_the_profile_crosses_its_limit_line_at_the_interval(weekly_fit):
    ax = weekly_fit.plot("profile").axes[0]
    ends = weekly_fit.compare().loc[BETA, ["mle_lower", "mle_upper"]].astype(float)
    heights = np.interp(ends, *line(ax, "profile").get_data())
    np.testing.assert_allclose(heights, line(ax, "95%").get_ydata(), rtol=0.02)


def test_the_interval_plot_draws_the_comparison(weekly_fit):
    ax, row = weekly_fit.plot("intervals").axes[0], weekly_fit.compare().loc[BETA]
    bars = [line.get_xdata() for line in ax.lines if len(line.get_xdata()) == 2]
    np.testing.assert_allclose(np.ravel(bars), row.iloc[[1, 2, 4, 5]].astype(float))
    assert ax.get_title("left") == "agree"


def test_an_open_end_is_an_arrow():
    fit = quietly(exact_model([4, 5, 5, 5, 6, 5, 4, 6]).fit, seed=1, progress=False)
    figure = fit.plot()
    figure.savefig(io.BytesIO())
    assert [line.get_marker() for line in figure.axes[-1].lines].count("<") == 1


def test_a_fit_without_a_maximum_still_draws():
    table = pd.DataFrame({"t": range(30), "y": [0] * 29 + [5]})
    model = bp.BinnedGrowth(table, time="t", observed=("y", "y"), baseline="estimate")
    figure = quietly(model.fit, seed=1, progress=False).plot()
    figure.savefig(io.BytesIO())
    assert all(np.isfinite(ax.get_xlim()).all() for ax in figure.axes)


def test_users_text_stays_text(awkward_fit):
    awkward_fit.plot().savefig(io.BytesIO())  # as mathematics, the name would not parse
    for shown in (awkward_fit, awkward_fit.mle, awkward_fit.model):
        assert NAME in str(shown)
        assert "&amp; &lt;b&gt;" in shown._repr_html_()
        assert "<b>" not in shown._repr_html_()


def test_an_unknown_plot(weekly_fit):
    with pytest.raises(bp.DataError, match="Did you mean 'drivers'"):
        weekly_fit.plot("driver")
