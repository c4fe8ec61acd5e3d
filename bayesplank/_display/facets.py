"""An axis for each population."""

from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import SubFigure

from bayesplank._display import style
from bayesplank._models.views import Views

_MOST = 12


def inches(views: Views, alone: float) -> float:
    count = min(len(views.populations), _MOST)
    return alone if count == 1 else 0.4 + 2.1 * style.grid_rows(count, 2)


def each(views: Views, panel: SubFigure) -> Iterator[tuple[int, Axes]]:
    """Of many, only the first are drawn, and the panel says so. The legend is added at the end."""
    count = len(views.populations)
    for i, ax in enumerate(axes := style.grid(panel, min(count, _MOST), 2)):
        yield i, ax
        more = f" ({count - _MOST} more are not drawn)" if i == _MOST - 1 < count - 1 else ""
        ax.set_title(style.plain(views.titles[i] + more), loc="left", fontsize="medium")
    if count == 1:
        style.legend(axes[0])
    else:
        style.key(panel, *axes)
