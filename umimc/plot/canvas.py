"""The colours, axes and legends that all plots share."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index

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

    return pyplot.subplots(*shape, layout="constrained", **options)[1]


def as_text(name: object) -> str:
    """A name that matplotlib draws as it is written.

    A pair of $ would begin mathematics. A leading _ would keep it out of the legend, and is put
    behind a space of no width.
    """
    text = str(name).replace("$", r"\$")
    return f"\N{ZERO WIDTH SPACE}{text}" if text.startswith("_") else text


def largest(rows: Any) -> Array:
    """The size of each row's largest component; NaN where a logarithmic axis cannot show it."""
    sizes = np.fmax.reduce(np.abs(np.asarray(rows, dtype=float)).reshape(len(rows), -1), axis=1)
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, np.nan)


def _logarithmic(ax: Axes, which: str) -> None:
    """Make those axes logarithmic, which matplotlib cannot do without a point to show."""
    from matplotlib.ticker import LogFormatterSciNotation, LogLocator

    if not np.isfinite(ax.dataLim.get_points()).all():
        ax.text(0.5, 0.5, "zero or NaN throughout", ha="center", transform=ax.transAxes)
        ax.set_yticks([])
        return
    # Each axis spans a decade or more. So noise does not look like a trend, and labels at 1 and 3
    # are enough, where matplotlib's own would overlap.
    centre = np.sqrt(np.multiply(ax.dataLim.minpos, ax.dataLim.max))
    ax.update_datalim(np.outer([1 / 3, 3], centre), updatex="x" in which)
    for name in which:
        ax.set(**{f"{name}scale": "log"})
        axis = getattr(ax, f"{name}axis")
        axis.set_minor_locator(LogLocator(subs=[3]))
        axis.set_minor_formatter(LogFormatterSciNotation(minor_thresholds=(2, 2)))
        axis.set_tick_params("minor", pad=5)  # in line with the major labels


def index_map(ax: Axes, indices: Sequence[Index], values: Any, label: str) -> None:
    """Positive values at indices of two directions, as colours on a logarithmic scale."""
    grid = np.zeros(np.max(indices, axis=0) + 1)
    grid[*np.transpose(indices)] = values
    shown = np.ma.masked_equal(grid.T, 0)
    top = grid.max() or 1.0
    least = shown.filled(top).min(initial=top / 10)
    mesh = ax.imshow(shown, "cividis", "log", aspect="auto", vmin=least, vmax=top, origin="lower")
    ax.figure.colorbar(mesh, ax=ax, label=label)
    ax.set(xlabel="level in direction 0", ylabel="level in direction 1")
    whole_ticks(ax, "both")


def whole_ticks(ax: Axes, which: Any = "x") -> None:
    ax.locator_params(which, integer=True, min_n_ticks=1)


def output_places(x: Any, outputs: int) -> Any:
    """Where each output lies on the horizontal axis: at the user's `x`, or else at its number."""
    places = np.arange(outputs) if x is None else np.ravel(x)
    if len(places) != outputs:
        raise ValueError(f"x has shape {np.shape(x)}. Give one number per output, ({outputs},).")
    return places


def output_ticks(ax: Axes, names: Sequence[str]) -> None:
    """Mark the outputs with as many of their names as fit, or with numbers if there are none."""
    whole_ticks(ax)
    if names:
        every = 1 + len(names) // MOST_TICKS
        ax.set_xticks(range(0, len(names), every), names[::every], rotation=90 * (len(names) > 6))


def finish(ax: Axes, xlabel: str, ylabel: str, log: str = "") -> Axes:
    """Label the axes, make those in `log` logarithmic, and add a legend if anything has a label."""
    ax.set(xlabel=xlabel, ylabel=ylabel)
    if log:
        _logarithmic(ax, log)
    if ax.get_legend_handles_labels()[0]:
        ax.legend(fontsize="small")
    return ax
