"""The colours and habits that every figure shares."""

from typing import Any

from matplotlib.axes import Axes

# Distinguishable with any common colour blindness.
POSTERIOR = "#0072B2"
CLASSICAL = "#D55E00"
DATA = "#555555"
FILLED = "#CC79A7"


def plain(text: object) -> str:
    """Users' text, safe from being typeset as mathematics."""
    return str(text).replace("$", r"\$")


def tidy(ax: Axes, *, title: str = "", x: str = "", y: str = "") -> None:
    ax.spines[["top", "right"]].set_visible(False)
    ax.set_title(plain(title), loc="left", fontsize="medium")
    ax.set_xlabel(plain(x))
    ax.set_ylabel(plain(y))


def legend(ax: Axes) -> None:
    """A legend above the axes, where it cannot cover the data."""
    place: dict[str, Any] = {"loc": "lower right", "bbox_to_anchor": (1, 1), "borderaxespad": 0.1}
    ax.legend(frameon=False, ncols=3, fontsize="small", **place)
