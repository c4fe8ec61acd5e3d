"""Dubois's figures 7.24 to 7.26."""

import matplotlib.pyplot as plt
import xarray as xr
from matplotlib.figure import Figure

from bayesplank._display.style import CLASSICAL, POSTERIOR, legend, tidy
from bayesplank._display.ticks import spaced
from bayesplank._errors import DataError

_PANELS = {
    "diversity": {"shannon": "$H$", "d1": "$D_1$", "d2": "$D_2$"},
    "fluctuation": {"d0": "$D_0$", "d0_star": "$D_0^*$"},
    "terms of the expansion": {"h0": "$H_0$", "h1": "$H_1$"},
}


def figure(result: xr.Dataset) -> Figure:
    if not isinstance(result, xr.Dataset) or "d2" not in result or result["shannon"].ndim != 1:
        raise DataError(
            "plot takes the result of indices() for one series of samples. Choose one with .sel()."
        )
    (dim,) = result["shannon"].dims
    labels = result[dim].to_numpy()
    along, name = (labels, dim) if labels.dtype.kind in "iufM" else (range(len(labels)), "position")
    picture, axes = plt.subplots(3, 1, figsize=(9, 7.5), sharex=True, layout="constrained")
    for ax, (title, lines) in zip(axes, _PANELS.items(), strict=True):
        for (variable, label), colour in zip(
            lines.items(), ("black", POSTERIOR, CLASSICAL), strict=False
        ):
            values = result[variable].broadcast_like(result["shannon"])
            ax.plot(
                along, values, "-" if variable == "h0" else ".-", color=colour, lw=1, label=label
            )
        tidy(ax, title=title, x=str(name) * (ax is axes[-1]), y=result.attrs["units"])
        legend(ax)
    return spaced(picture)
