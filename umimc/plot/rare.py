"""The plot of a rare event's regions of failure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from ..checks import require_instance
from ..results.report import input_at
from ..results.result import Result
from .canvas import COLOURS, as_text, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_REGIONS, _MOST_INPUTS = 4, 8
_NEGLIGIBLE = 0.002


def regions(result: Result, ax: Axes | None = None) -> Axes:
    """The importance of each input in each region of failure, with its most likely value there.

    It shows the four likeliest regions, and up to eight inputs that matter most in them.

    Args:
        result: What `estimate` returned with `sampling="importance"`.
        ax: The axes to draw on.
    """
    require_instance(result, Result, "result", "umimc.estimate(…)")
    if not result.regions:
        raise ValueError(
            'The result has no regions of failure. They come from sampling="importance", once its '
            "search has found one."
        )
    ax = new_axes() if ax is None else ax
    shown = result.regions[:_MOST_REGIONS]
    every = list(shown[0].importance)
    names = sorted(every, key=lambda name: -sum(x.share * x.importance[name] for x in shown))
    names = [x for x in names if any(own.importance[x] > _NEGLIGIBLE for own in shown)] or names
    names = names[:_MOST_INPUTS]
    height = 0.8 / len(shown)
    for k, region in enumerate(shown):
        places = np.arange(len(names)) + (k + 0.5) * height - 0.4
        label = f"region {k + 1}: {region.share:.0%}, at distance {region.distance:.2f}"
        widths = [region.importance[name] for name in names]
        bars = ax.barh(places, widths, height, color=COLOURS[k], label=label)
        values = [input_at(region, name).removeprefix(name).removeprefix(" = ") for name in names]
        ax.bar_label(bars, values, padding=3, fontsize="x-small")
    ax.set_yticks(range(len(names)), map(as_text, names))
    ax.set_ylim(len(names) - 0.5, -0.5)
    ax.margins(x=0.15)
    ax.set(xlabel="importance, with the input's most likely value at failure", ylabel="input")
    parts = ("regions", len(shown), len(result.regions)), ("inputs", len(names), len(every))
    ax.set_title(", ".join(f"{few} of {many} {kind}" for kind, few, many in parts if few < many))
    ax.legend(fontsize="small")
    return ax
