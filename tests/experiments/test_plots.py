"""Figures of experiments with one, six and 96 populations."""

from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayesplank as bp
from bayesplank._display.ticks import spaced
from tests.experiments import cases
from tests.experiments.cases import crossed, fitted, simulated
from tests.support import quietly


def labels(axis):
    low, high = sorted(axis.get_view_interval())
    shown = (each for each in axis.get_major_ticks() if low <= each.get_loc() <= high)
    return [each.label1 for each in shown if each.label1.get_text()]


def overlaps(figure):
    figure.draw_without_rendering()
    return [
        (one.get_text(), other.get_text())
        for ax in figure.axes
        for axis in (ax.xaxis, ax.yaxis)
        for one, other in pairwise(labels(axis))
        if not one.get_rotation() and one.get_window_extent().overlaps(other.get_window_extent())
    ]


def test_crowded_labels_are_thinned_and_years_are_whole():
    figure, (narrow, years) = plt.subplots(1, 2, figsize=(4, 1))
    narrow.set_xticks(np.arange(0, 2e4, 1e3))
    years.plot([2001, 2003], [0, 1])
    assert overlaps(figure)
    assert not overlaps(spaced(figure))
    assert [each.get_text() for each in labels(years.xaxis)] == ["2001", "2002", "2003"]


def test_each_treatment_has_a_panel_with_its_own_flasks():
    table, figure = simulated(cases.transfers)[0], fitted(cases.transfers).plot("trajectories")
    assert [ax.get_title("left") for ax in figure.axes] == ["medium K", "medium L1", "medium f/2"]
    for ax, (_, own) in zip(figure.axes, table.groupby("medium"), strict=True):
        dots = [line.get_ydata() for line in ax.lines if line.get_marker() == "."]
        np.testing.assert_allclose(np.concatenate(dots), own["y"])
    assert not overlaps(figure)


def test_the_band_of_new_samples_is_smooth_and_holds_the_predictions():
    fit = fitted(cases.repeats)
    band = fit.plot("trajectories").axes[-1].collections[0].get_paths()[0].vertices
    times = np.unique(band[:, 0])
    upper = np.array([band[band[:, 0] == time, 1].max() for time in times])
    assert np.abs(np.diff(np.log(upper), 2)).max() < 0.01  # independent draws would give 0.04
    found = quietly(fit.predict, pd.DataFrame({"flask": [7], "day": [1.5]}))
    assert np.interp(1.5, times, upper) == pytest.approx(float(found["x_sample_upper"][0]), 0.04)


def test_a_rate_is_drawn_against_its_dose_and_against_its_treatment():
    fit = fitted(cases.repeats)
    (ax,), best = fit.plot("rates").axes, fit.mle.estimates
    dose, rate = ax.lines[-1].get_data()
    np.testing.assert_allclose(rate, best["r"] / (1 + (dose / best["EC50"]) ** best["h"]))
    assert ax.lines[0].get_ydata()[:3] == pytest.approx([1.2] * 3, abs=0.2)  # the controls' slopes
    assert ax.get_xscale() == "symlog"
    fit = fitted(cases.transfers)
    (ax,), best = fit.plot("rates").axes, fit.mle.estimates
    effects = [0, best["r_effect[medium=L1]"], best["r_effect[medium=f/2]"]]
    np.testing.assert_allclose(ax.lines[-1].get_ydata(), best["r"] * np.exp(effects))
    assert len(ax.lines[0].get_ydata()) == 6


@pytest.mark.parametrize("case", [cases.perturbed, cases.classes])
def test_one_population_with_counts_or_classes_draws_without_overlaps(case):
    assert not overlaps(fitted(case).plot())


@pytest.mark.slow
def test_a_plate_is_laid_out_as_a_plate():
    wells = [f"{row}{column}" for row in "ABCDEFGH" for column in range(1, 13)]
    table = crossed(well=wells, year=range(2001, 2005))
    options = {"time": "year", "observed": "y", "replicate": "well", "shared_initial": True}
    model = bp.Calibration(table, system=bp.systems.EXPONENTIAL, **options)
    figure = quietly(model.fit, seed=1, draws=200, progress=False).plot("trajectories")
    assert [ax.get_title("left") for ax in figure.axes] == wells
    assert figure.axes[0].get_gridspec().get_geometry() == (8, 12)
    assert not overlaps(figure)
    assert {each.get_text() for each in labels(figure.axes[-1].xaxis)} <= set(
        map(str, table["year"])
    )
