"""The plot of an ensemble's models."""

from __future__ import annotations

from typing import TYPE_CHECKING

from ..checks import require_instance
from ..results.report import largest
from ..results.result import Result
from .canvas import COLOURS, as_text, new_axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def models(result: Result, ax: Axes | None = None) -> Axes:
    """What a run spent on each model of an ensemble, with its runs and its correlation ρ.

    The target is at the top. Of several outputs' correlations, the largest is shown.

    Args:
        result: What `estimate` returned for a problem made by `Problem.from_models`.
        ax: The axes to draw on.
    """
    require_instance(result, Result, "result", "umimc.estimate(…)")
    if not (used := result.models.values()):
        raise ValueError("The result has no models. Estimate a Problem.from_models by MLBLUE().")
    ax = new_axes() if ax is None else ax
    names = list(map(as_text, result.models))
    bars = ax.barh(names, [model.cost for model in used], color=COLOURS[0])
    labels = [f"{model.runs:,} runs\nρ = {largest(model.correlation, 5)}" for model in used]
    ax.bar_label(bars, labels, padding=4, fontsize="small")
    ax.margins(x=0.25)
    ax.set(
        ylabel="model",
        xlabel="cost",
        title=f"A saving of {result.saving:.3g} times over the target alone",
    )
    return ax
