"""The colours and habits that every figure shares."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps, dates, ticker
from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

# Distinguishable with any common colour blindness.
POSTERIOR = "#0072B2"
CLASSICAL = "#D55E00"
DATA = "#555555"
FILLED = "#CC79A7"
RIVAL = "#009E73"
MOST_NAMED = 10  # replicates, each with a colour of its own


def plain(text: object) -> str:
    """Users' text, safe from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def tidy(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(plain(title), loc="left", fontsize="medium")
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(textwrap.fill(y, 24) if len(y) > 24 and "\n" not in y else y))


def legend(ax: Axes) -> None:
    """A legend above the axes, where it cannot cover the data."""
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(frameon=False, ncols=3, fontsize="small", **place)


def key(panel: SubFigure, *axes: Axes) -> None:
    """One legend for all of a panel's axes."""
    entries = {
        label: handle
        for ax in axes
        for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    style: dict[str, Any] = {"loc": "outside upper right", "frameon": False, "fontsize": "small"}
    panel.legend(entries.values(), entries.keys(), ncols=min(len(entries), 7), **style)


def colour(place: int, count: int, alone: str = POSTERIOR) -> Any:
    """That of one among so many replicates."""
    return alone if count == 1 else colormaps["tab10"](place % 10)


def replicates_key(panel: SubFigure, replicates: Sequence[str], *axes: Axes) -> None:
    """If the replicates are few, colours name them, and the other entries are grey."""
    names = [plain(f" {name}") for name in replicates] if 1 < len(replicates) <= MOST_NAMED else []
    for i, name in enumerate(names):
        axes[-1].plot([], [], color=colour(i, len(names)), lw=3, label=name)
    if not any(ax.get_legend_handles_labels()[0] for ax in axes):
        return
    key(panel, *axes)
    handles: list[Any] = panel.legends[0].legend_handles[: -len(names) or 0]
    for handle in handles:
        alpha = handle.get_facecolor()[3] if hasattr(handle, "get_facecolor") else None
        handle.set(color="0.3", alpha=alpha)


def dose_axis(ax: Axes, least: float) -> None:
    """A logarithmic x axis, with room for a dose of zero below the `least` of the others."""
    low, high = ax.dataLim.intervalx
    if low > 0:
        log_axis(ax, "x")
        return
    ax.set_xscale("symlog", linthresh=least, linscale=0.4)
    decades = np.outer(10.0 ** np.arange(np.floor(np.log10(least)), np.log10(high) + 1), [1, 3])
    ticks = decades[:, : 1 if high > 1000 * least else 2].ravel()
    ax.set_xticks([0, *ticks[(ticks >= 0.99 * least) & (ticks <= high)]])
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())
    ax.set_xlim(-0.2 * least, 1.2 * high)


def log_axis(ax: Axes, which: str) -> None:
    """Make the "x" or "y" axis logarithmic, with a few plain numbers. Call it after drawing."""
    ax.set(**{f"{which}scale": "log"})
    axis = ax.xaxis if which == "x" else ax.yaxis
    low, high = ax.get_xlim() if which == "x" else ax.get_ylim()
    subs = (1, 2, 5) if high < 30 * low else (1, 3) if high < 300 * low else (1,)
    few = ticker.MaxNLocator(5, steps=[1, 2, 5, 10])
    axis.set_major_locator(
        few
        if high < 6 * low
        else ticker.LogLocator(subs=subs, numticks=6 if high < 1e3 * low else 4)
    )
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def grid_rows(count: int, columns: int = 3) -> int:
    return -(-count // columns)


def grid(panel: SubFigure, count: int, most: int = 3) -> list[Axes]:
    """So many axes, in rows of at most a few."""
    rows = grid_rows(count, most)
    return [panel.add_subplot(rows, -(-count // rows), i + 1) for i in range(count)]


def dot_size(rows: float) -> float:
    return float(np.clip(100 / np.sqrt(rows), 3, 8))


def date_axis(ax: Axes, times: Any, most: int = 7) -> None:
    """Short labels, which cannot run together."""
    if np.asarray(times).dtype.kind == "M":
        ax.xaxis.set_major_locator(
            locator := dates.AutoDateLocator(minticks=most // 2, maxticks=most)
        )
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    else:
        ax.locator_params(axis="x", nbins=max(most - 1, 5), steps=[1, 2, 5, 10])


def band(draws: Any, level: float, axis: int = 0) -> np.ndarray:
    """The lower limit, median and upper limit, of the draws that are not NaN."""
    quantile: Any = np.nanquantile if np.isnan(draws).any() else np.quantile  # which is far faster
    return quantile(np.asarray(draws), [(1 - level) / 2, 0.5, (1 + level) / 2], axis=axis)
