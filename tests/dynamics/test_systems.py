"""The bundled systems, each against what is known of it exactly."""

import numpy as np
import pytest

import bayesplank as bp
from bayesplank import systems

T = np.linspace(0, 12, 25)
NPZ = {"mu": 1, "g": 1.2, "d_P": 0.2, "a": 0.4, "d_Z": 0.15, "N_T": 2}
CYCLING = {
    "mu": 2,
    "N_half": 0.3,
    "g": 1,
    "P_half": 0.5,
    "d_P": 0.05,
    "a": 0.4,
    "d_Z": 0.15,
    "lambda": 0.2,
}


def logistic(r, capacity, start):
    return capacity / (1 + (capacity / start - 1) * np.exp(-r * T))


def stable(system, parameters, **options):
    (row,) = (
        system.equilibria(parameters, **options).query("stability == 'stable'").to_dict("records")
    )
    return row


@pytest.mark.parametrize("g", [0.7, -2])
def test_exponential(g):
    np.testing.assert_allclose(
        systems.EXPONENTIAL.solve({"g": g}, initial={"b": 3}, times=T)["b"],
        3 * np.exp(g * T),
        1e-12,
    )


@pytest.mark.parametrize("unit", [1e-9, 1, 1e12])
def test_logistic(unit):
    values = {"r": 0.8, "K": 5 * unit}
    found = systems.LOGISTIC.solve(values, initial={"x": 0.1 * unit}, times=T)
    np.testing.assert_allclose(found["x"], logistic(0.8, 5, 0.1) * unit, 1e-9)
    table = systems.LOGISTIC.equilibria(values)
    np.testing.assert_allclose(table[["x", "growth_rate"]], [[0, 0.8], [5 * unit, -0.8]])


def test_logistic_with_cut_off_and_loss():
    system, values = systems.LOGISTIC_WITH_LOSS, {"g": 1, "b_c": 2, "d": 0.3}
    np.testing.assert_allclose(
        system.solve(values, initial={"b": 0.1}, times=T)["b"], logistic(0.7, 1.4, 0.1), 1e-9
    )
    above = system.solve(values, initial={"b": 9}, times=[0, 4, 200])["b"]
    np.testing.assert_allclose(above, [9, 9 * np.exp(-1.2), 1.4], 1e-9)
    assert stable(system, values)["b"] == pytest.approx(2 * (1 - 0.3) / 1)


def test_resource_depletion_its_chemostat_and_its_closed_form():
    system, values = systems.RESOURCE_DEPLETION, {"mu": 1, "d_P": 0.2, "lambda": 0.1, "N_T": 5}
    end = system.solve(values, initial={"P": 0.1, "N": 5}, times=[0, 400]).isel(time=1)
    for found in (stable(system, values), end):
        assert [float(found["N"]), float(found["P"])] == pytest.approx([0.2, 2.4])
    chemostat = system.solve(values | {"d_P": 0.1}, initial={"P": 0.3, "N": 5}, times=T)
    np.testing.assert_allclose(chemostat["P"] + chemostat["N"], 5 + 0.3 * np.exp(-0.1 * T), 1e-9)
    closed = systems.QUADRATIC_NPZ.solve(NPZ, initial={"P": 0.1, "Z": 0}, times=T)
    np.testing.assert_allclose(closed["P"], logistic(1.8, 1.8, 0.1), 1e-9)


def test_monod():
    values = {"mu": 1, "N_half": 0.3, "d_P": 0.4, "N_T": 1}
    end = systems.MONOD_NP.solve(values, initial={"P": 0.01}, times=[0, 200])["N"][1]
    assert [stable(systems.MONOD_NP, values)["N"], float(end)] == pytest.approx(
        [0.3 * 0.4 / 0.6] * 2
    )


@pytest.mark.parametrize("half", [0.05, 1e-3, 1e-6])
def test_a_pole_beside_the_root_does_not_hide_it(half):
    found = stable(systems.MONOD_NP, {"mu": 1, "N_half": half, "d_P": 0.1, "N_T": 5})
    assert found["N"] == pytest.approx(half / 9, rel=1e-5)


def test_stability_at_a_kink_and_at_a_fold():
    guarded = bp.System({"x": "max(0, x)*(1 - x/5) - 0.2*x"}).equilibria({})
    np.testing.assert_allclose(guarded["growth_rate"], [0.8, -0.8])
    assert bp.System({"x": "x*(1 - x/4) - 1"}).equilibria({})["stability"].tolist() == ["neutral"]
    assert len(systems.LOGISTIC_WITH_LOSS.equilibria({"g": 1, "d": 1, "b_c": 5})) == 1


def test_lotka_volterra():
    values = {"alpha": 1, "beta": 0.1, "gamma": 1.5, "delta": 0.075}
    orbit = systems.LOTKA_VOLTERRA.solve(values, initial={"P": 1, "Z": 1}, times=20 * T)
    p, z = orbit["P"], orbit["Z"]
    assert np.ptp((0.075 * p - 1.5 * np.log(p) + 0.1 * z - np.log(z)).to_numpy()) < 1e-6
    centre = systems.LOTKA_VOLTERRA.equilibria(values).iloc[1]
    assert centre[["P", "Z", "stability", "period"]].tolist() == pytest.approx(
        [20, 10, "neutral", 2 * np.pi / np.sqrt(1.5)]
    )


@pytest.mark.parametrize(("share", "stability"), [(0.98, "stable"), (1.02, "unstable")])
def test_enrichment_sets_rosenzweig_and_macarthurs_pair_cycling(share, stability):
    prey = 0.3 * 40 / (0.05 * 20 - 0.3)
    capacity = share * (40 + 2 * prey)
    values = {"r": 1, "K": capacity, "g": 20, "P_half": 40, "a": 0.05, "d_Z": 0.3}
    (row,) = systems.ROSENZWEIG_MACARTHUR.equilibria(values).query("Z > 0").to_dict("records")
    expected = [prey, (1 - prey / capacity) * (prey + 40) / 20, stability]
    assert [row["P"], row["Z"], row["stability"]] == pytest.approx(expected)


def test_droops_chemostat_and_batch_culture():
    values = {"dilution": 0.4, "N_in": 20, "rho": 3, "N_half": 0.5, "mu_inf": 1.2, "Q_min": 0.6}
    quota, start = 0.6 / (1 - 0.4 / 1.2), {"N": 15, "Q": 1, "P": 0.2}
    left = 0.5 * 0.4 * quota / (3 - 0.4 * quota)
    steady = stable(systems.DROOP, values)
    assert [steady[name] for name in "NQP"] == pytest.approx([left, quota, (20 - left) / quota])
    found = systems.DROOP.solve(values, initial=start, times=T)
    total = found["N"] + found["Q"] * found["P"]
    np.testing.assert_allclose(total, 20 - 4.8 * np.exp(-0.4 * T), 1e-7)
    batch = systems.DROOP.solve(values | {"dilution": 0}, initial=start, times=[0, 60])
    assert float(batch["P"][1]) == pytest.approx(15.2 / 0.6)


@pytest.mark.parametrize("excess", [0.98, 1.02, 4])
def test_quadratic_npz_coexists_just_when_there_is_enough_nutrient(excess):
    total = excess * (0.15 / 0.48 + 0.2)
    assert len(systems.QUADRATIC_NPZ.equilibria(NPZ | {"N_T": total})) == 2 + (excess > 1)
    expected = [0.15 / 0.48, (total - 0.2 - 0.15 / 0.48) / 2.2] if excess > 1 else [total - 0.2, 0]
    found = stable(systems.QUADRATIC_NPZ, NPZ | {"N_T": total})
    assert [found["P"], found["Z"]] == pytest.approx(expected)


def test_npzd_conserves_nitrogen_and_has_a_limit_cycle():
    ranges = []
    for start in ({"N": 3, "P": 0.5, "Z": 0.5, "D": 0}, {"N": 0.1, "P": 0.1, "Z": 0.01, "D": 3.79}):
        found = systems.NPZD.solve(CYCLING, initial=start, t0=0, times=np.arange(900, 1000, 0.02))
        np.testing.assert_allclose(found.to_dataarray().sum("variable"), 4, rtol=1e-12)
        ranges.append([float(found["P"].min()), float(found["P"].max())])
    assert ranges[0] == pytest.approx(ranges[1], rel=1e-3)
    assert ranges[0][1] > 5 * ranges[0][0]
    table = systems.NPZD.equilibria(CYCLING, initial=start)
    assert list(table["stability"]) == ["unstable"] * 3
    assert table["P"].iloc[-1] == pytest.approx(0.5 * 0.15 / (0.4 - 0.15))
    with pytest.raises(bp.DataError, match="conserves a total"):
        systems.NPZD.equilibria(CYCLING)


@pytest.mark.parametrize(
    ("form", "more", "response"),
    [
        ("holling1", {}, lambda x: x),
        ("holling2", {"{}_half": 0.7}, lambda x: x / (x + 0.7)),
        ("holling3", {"{}_half": 0.7}, lambda x: x**2 / (x**2 + 0.49)),
        ("holling4", {"{}_half": 0.7, "{}_inhibit": 3}, lambda x: x / (x + 0.7 + x**2 / 3)),
        ("foraging", {"nu_{}": 1.3}, lambda x: 1 - np.exp(-1.3 * x)),
    ],
)
def test_each_response(form, more, response):
    values = NPZ | {name.format(resource): v for name, v in more.items() for resource in "NP"}
    system = systems.npz(uptake=form, grazing=form)
    assert set(system.parameters) == set(values) <= set(system._dynamics.units)
    eaten = 1.2 * response(0.5) * 0.3
    expected = [response(1.2) * 0.5 - eaten - 0.1, 0.4 * eaten - 0.045]
    assert system._equations.derivatives([0.5, 0.3], values) == pytest.approx(expected)


def test_several_equilibria_on_one_face_and_a_continuum():
    allee = bp.System({"x": "r*x*(x/A - 1)*(1 - x/K)"}).equilibria({"r": 1, "A": 2e3, "K": 1e6})
    assert allee[["x", "stability"]].round(3).to_numpy().tolist() == [
        [0, "stable"],
        [2e3, "unstable"],
        [1e6, "stable"],
    ]
    line = bp.System({"x": "x*(1 - x - y)", "y": "2*y*(1 - x - y)"}).equilibria({})
    assert (line["stability"] == "one of a continuum").sum() == 1


def test_more_plankton_than_nutrient_is_mentioned():
    with pytest.warns(bp.FitWarning, match="N is negative"):
        systems.QUADRATIC_NPZ.solve(NPZ, initial={"P": 2, "Z": 1}, times=T)
