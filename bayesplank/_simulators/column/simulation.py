"""The NPZD equations in a column of water, by finite volumes.

Whatever leaves a layer enters its neighbour, so nitrogen is conserved by construction. Sinking and
diffusion share Scharfetter and Gummel's flux, which is exact for a steady profile between two
layers' centres and never makes a concentration negative. LSODA integrates the layers together.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import integrate, special

from bayesplank._data import columns
from bayesplank._data.clock import Clock, read_moments, unzoned
from bayesplank._equations.system import System, checked_tolerance, dynamics_of
from bayesplank._errors import DataError, choices, warn
from bayesplank._simulators.column.inputs import Setting, profile
from bayesplank._text import percent
from bayesplank._types import Floats

if TYPE_CHECKING:
    import xarray as xr

_MOST_LAYERS, _MOST_VALUES = 10_000, 2e8
_BLOCK = 2000  # stops that are solved for in one call
_COARSE = 0.05  # the change from halving the layers at which to warn


def _derivatives(setting: Setting, layers: int) -> Callable[[Floats, float], Floats]:
    """The rates of the states, layer after layer, then of the totals supplied and exported."""
    equations, thickness = dynamics_of(setting.system).equations, setting.depth / layers
    tops, n = thickness * np.arange(layers), len(equations.states)
    nutrient, detritus = equations.states.index("N"), equations.states.index("D")
    lit = np.exp(-setting.extinction * tops) * special.exprel(-setting.extinction * thickness)
    mixing, w = setting.mixing(np.r_[tops + thickness / 2, setting.depth]), setting.sinking

    def conductances(t: float) -> tuple[Floats, float]:
        """Between neighbours for each state, and to the water half a layer below the last."""
        speed = mixing(t) / thickness
        between = np.repeat(speed[:-1, None], n, axis=1)
        if w > 0:
            between[:, detritus] = w / np.expm1(w / speed[:-1])
        return between, 2 * speed[-1]

    steady = conductances(0.0) if setting.steady else None

    def derivatives(y: Floats, t: float) -> Floats:
        state, result = y[:-2].reshape(layers, n), np.zeros(len(y))
        known = setting.parameters | {
            "mu": setting.parameters["mu"] * setting.light(t) * lit,
            "t": t,
        }
        rates = result[:-2].reshape(layers, n)
        for i, rate in enumerate(equations.derivatives(np.maximum(state.T, 0), known)):
            rates[:, i] = rate
        between, below = steady or conductances(t)
        down = between * (state[:-1] - state[1:])
        down[:, detritus] += w * state[:-1, detritus]
        down /= thickness
        rates[:-1] -= down
        rates[1:] += down
        if setting.deep_nutrient is not None:
            result[-2] = below * (setting.deep_nutrient - state[-1, nutrient])
            rates[-1, nutrient] += result[-2] / thickness
        if setting.open:
            result[-1] = w * state[-1, detritus]
            rates[-1, detritus] -= result[-1] / thickness
        return result

    return derivatives


def _solve(
    setting: Setting, initial: Floats, stops: Floats, times: Floats, tolerance: float, clock: Clock
) -> Floats:
    """Rows in the order of `_derivatives`, from `initial`, which is shaped (layer, state)."""
    y, band = np.r_[initial.ravel(), 0.0, 0.0], initial.shape[1] + 1
    size = max(initial.sum(axis=1).mean(), setting.deep_nutrient or 0.0) or 1.0
    # A state that is all but gone may bloom again, so even tiny ones are followed closely.
    floor = np.r_[np.full(initial.size, 1e-40 * size), [tolerance * size * setting.depth] * 2]
    rows = [y[None][: int(stops[0] == times[0])]]
    with np.errstate(all="ignore"), warnings.catch_warnings(action="ignore"):
        derivatives = _derivatives(setting, len(initial))
        for first in range(0, len(stops) - 1, _BLOCK):
            block = stops[first : first + _BLOCK + 1]
            found, report = integrate.odeint(
                derivatives,
                y,
                block,
                ml=min(band, len(y) - 1),
                mu=min(band, len(y) - 1),
                rtol=tolerance,
                atol=floor,
                tcrit=block,
                h0=1e-12 * (stops[-1] - stops[0]) * (first == 0),
                mxstep=1_000_000,
                full_output=True,
            )
            if report["message"] != "Integration successful." or not np.isfinite(found).all():
                raise DataError(
                    f"The column cannot be solved between times {clock.label(block[0])} and "
                    f"{clock.label(block[-1])}. Check that the rates, the speeds and the times "
                    "share a unit, and that no half-saturation constant is zero."
                )
            rows.append(found[1:][np.isin(block[1:], times)])
            y = found[-1]
    return np.concatenate(rows)


def _merged(layers: Floats, count: int) -> Floats:
    """The means in `count` equal layers, of an array shaped (layer, state)."""
    sums = np.vstack([np.zeros(layers.shape[1]), layers.cumsum(axis=0)]) / len(layers)
    old, new = np.linspace(0, 1, len(sums)), np.linspace(0, 1, count + 1)
    return count * np.diff([np.interp(new, old, column) for column in sums.T]).T


def simulate_column(
    parameters: Mapping[str, float],
    *,
    initial: Mapping[str, Any],
    times: Any,
    depth: float,
    layers: int = 100,
    diffusivity: float | Callable | pd.DataFrame,
    sinking: float,
    light_extinction: float,
    light: float | pd.Series = 1.0,
    bottom: str = "closed",
    deep_nutrient: float | None = None,
    system: System | None = None,
    t0: Any = None,
    time_unit: str | None = None,
    tolerance: float = 1e-8,
) -> xr.Dataset:
    """Nutrient, phytoplankton, zooplankton and detritus through depth and time.

    Each layer follows ``bp.systems.NPZD`` with ``mu`` times the light that reaches it. Everything
    diffuses, detritus also sinks, and nothing crosses the surface.

    Parameters
    ----------
    parameters
        A value for each of the system's. ``mu`` is the growth rate in a light of one.
    initial
        For each state a number, a value for each layer from the top, a function of depth, or a
        Series indexed by depth.
    times, t0, time_unit
        As for `System.solve`.
    depth, layers
        The column's depth in metres, and the number of equal layers.
    diffusivity
        In m² per unit of time (1 cm²/s is 8.64 m² a day): a number, a function of depth, or a
        table indexed by time whose columns are depths, which is interpolated linearly.
    sinking, light_extinction
        The detritus's speed downwards, in metres per unit of time; and the light's decay per metre.
    light
        At the surface, as a multiple of that in which ``mu`` holds: a number, or a Series by time.
    bottom, deep_nutrient
        ``"closed"``, where detritus collects and decays; or ``"open"``, through which it sinks.
        Below an open bottom, N is held at `deep_nutrient` if that is given, and diffuses in.
    system
        Other equations, such as ``bp.systems.npzd(grazing="holling3")``, with ``N``, ``D`` and
        ``mu``.
    tolerance
        The relative error allowed in each step of time.

    Returns
    -------
    Dataset
        The states over ``time`` and ``depth``. Per m², the ``total`` in the column, and what has
        been ``supplied`` and ``exported`` through the bottom. ``attrs["grid_change"]`` is how much
        the mean profiles change with half as many layers; over 5% raises a warning.

    Examples
    --------
    >>> rates = {"mu": 1, "N_half": 0.5, "g": 0.6, "P_half": 1, "a": 0.4, "lambda": 0.1}
    >>> rates |= {"d_P": 0.05, "d_Z": 0.08}
    >>> start = {"N": 2, "P": 0.1, "Z": 0.1, "D": 0}
    >>> water = {"depth": 50, "diffusivity": 10, "sinking": 2, "light_extinction": 0.08}
    >>> column = simulate_column(rates, initial=start, times=[0, 30], **water)
    >>> column["total"].round(8).to_numpy()
    array([110., 110.])
    """
    import xarray as xr

    given = locals()
    moments = read_moments(times)
    clock = Clock.for_equations(moments, t0, time_unit)
    elapsed, start = clock.increasing(moments), clock.start(moments, t0)
    setting = Setting.read(given, clock, moments.rename(clock.unit or getattr(times, "name", None)))
    states, stops = setting.system.states, setting.stops(start, elapsed, clock)
    if columns.whole_number("layers", layers, 1) > _MOST_LAYERS or (
        layers * len(states) * len(elapsed) > _MOST_VALUES
    ):
        raise DataError(
            f"A column has up to {_MOST_LAYERS} layers and {_MOST_VALUES:.0e} values. Use fewer "
            "layers or times."
        )
    if not isinstance(initial, Mapping) or set(states) - set(initial):
        raise DataError(f"initial must be a dict with the keys {list(states)}, not {initial!r}.")
    for name in set(initial) - set(states):
        raise DataError(f"initial names {name!r}, no state. {choices(name, states)}")
    centres = (np.arange(layers) + 0.5) * setting.depth / layers
    first = np.column_stack([profile(f"The initial {s}", initial[s], centres) for s in states])

    found = _solve(setting, first, stops, elapsed, checked_tolerance(tolerance), clock)
    fields = found[:, :-2].reshape(len(elapsed), layers, -1)
    if fields.min() < -1e-7 * np.abs(fields).max():
        name = states[fields.min(axis=(0, 1)).argmin()]
        raise DataError(
            f"The equations drive {name} below zero. Make its losses vanish as it does."
        )
    fields, attrs = np.maximum(fields, 0), {"bottom": bottom}
    if layers > 1:
        half = _merged(first, layers // 2)
        coarse = _solve(setting, half, stops, elapsed, max(tolerance, 1e-6), clock)[:, :-2]
        fine = _merged(fields.mean(axis=0), layers // 2)
        apart = np.abs(coarse.mean(axis=0).reshape(fine.shape) - fine).sum(axis=0)
        changes = apart / (fine.sum(axis=0) + 1e-6 * fine.sum() + 1e-300)
        attrs["grid_change"] = changes.max()
        if changes.max() > _COARSE:
            warn(
                f"With half as many layers the mean profile of {states[changes.argmax()]} "
                f"changes by {percent(changes.max())}, so {layers} are too few. Raise layers=."
            )

    unit = dynamics_of(setting.system).units.get("N", "mass")
    variables: dict[str, Any] = {
        name: (
            ("time", "depth"),
            fields[..., i],
            {"units": dynamics_of(setting.system).units.get(name, "")},
        )
        for i, name in enumerate(states)
    }
    totals = fields.sum(axis=(1, 2)) * setting.depth / layers, found[:, -2], found[:, -1]
    for name, values in zip(("total", "supplied", "exported"), totals, strict=True):
        variables[name] = "time", values, {"units": f"{unit} × m"}
    return xr.Dataset(
        variables,
        coords={"time": unzoned(moments).to_numpy(), "depth": ("depth", centres, {"units": "m"})},
        attrs=attrs | ({"time_unit": clock.unit} if clock.unit else {}),
    )
