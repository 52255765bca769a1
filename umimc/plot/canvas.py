"""The colours, axes and legends that all plots share."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Okabe and Ito's palette, less its yellow, which is faint on white. There are more markers than
# colours, so that a colour comes round again with another marker.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv<>P"
GUIDE = "0.45"
MOST_TICKS = 24


def style(series: int) -> dict[str, Any]:
    colour, marker = COLOURS[series % len(COLOURS)], _MARKERS[series % len(_MARKERS)]
    return {"color": colour, "marker": marker, "markersize": 4.5, "linewidth": 1.3}


def new_axes(*shape: int, **options: Any) -> Any:
    from matplotlib import pyplot

    return pyplot.figure(layout="constrained", **options).subplots(*shape)


def logarithmic(ax: Axes, which: str) -> None:
    """Make those axes logarithmic, which matplotlib cannot do without a point to show."""
    if np.isfinite(ax.dataLim.get_points()).all():
        ax.set(**{f"{name}scale": "log" for name in which})
    else:
        ax.text(0.5, 0.5, "zero or NaN throughout", ha="center", transform=ax.transAxes)
        ax.set_yticks([])


def whole_ticks(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def legend(ax: Axes) -> None:
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
