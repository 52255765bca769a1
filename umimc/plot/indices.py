"""The plot of Sobol' indices."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import require_instance
from ..results.result import Estimate
from ..results.sobol import SobolResult, output_labels
from .canvas import COLOURS, GUIDE, as_text, finish, new_axes, output_places, output_ticks, style

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HOLLOW: dict[str, Any] = {"linestyle": "--", "markerfacecolor": "white"}


def sobol(indices: SobolResult, ax: Axes | None = None, *, x: ArrayLike | None = None) -> Axes:
    """Sobol' indices with their 95% intervals: bars for one output, and lines across several.

    Inputs and groups show their first-order and total indices, and interactions their own.

    Args:
        indices: What `sobol_indices` returned.
        ax: The axes to draw on.
        x: Where each output lies on the horizontal axis, such as its time. By default its name
            or its number. Outputs with several axes are flattened.
    """
    require_instance(indices, SobolResult, "indices", "umimc.sobol_indices(…)")
    places, effects = output_places(x, np.size(indices.variance.value)), list(_effects(indices))
    ax = ax or new_axes()
    as_bars = len(places) == 1 and x is None
    if as_bars:
        _sobol_bars(ax, effects)
    else:
        for i, (name, own, total) in enumerate(effects):
            ax.errorbar(places, *own, label=name, **style(i))
            if total:
                ax.errorbar(
                    places, total[0], total[1], label=f"{name}, total", **style(i), **_HOLLOW
                )
        if x is None:
            has_names = indices.result.outputs or np.ndim(indices.variance.value) > 1
            output_ticks(ax, list(map(as_text, output_labels(indices))) if has_names else [])
    ax.axhline(0, color=GUIDE, linewidth=0.8)
    return finish(ax, "input" if as_bars else "output", "Sobol' index, with its 95% interval")


_Bar = tuple[Array, Array]
"""An index for each output, and the half-widths of their intervals."""
_Effect = tuple[str, _Bar, _Bar | None]
"""A name, its own index, and its total index if it has one."""


def _effects(indices: SobolResult) -> Iterator[_Effect]:
    def bar(estimate: Estimate, row: Any = ...) -> _Bar:
        value, high = np.array([estimate.value, estimate.confidence_interval().high])[:, row]
        return value.ravel(), np.ravel(high - value)

    for i, name in enumerate(indices.names):
        yield as_text(name), bar(indices.first_order, i), bar(indices.total_order, i)
    for subset, effect in indices.interactions.items():
        yield as_text(" × ".join(indices.names[i] for i in subset)), bar(effect), None
    for name, effect in indices.groups.items():
        yield as_text(f"group {name}"), bar(effect), bar(indices.group_totals[name])


def _sobol_bars(ax: Axes, effects: Sequence[_Effect]) -> None:
    kinds: dict[str, list[tuple[float, float, float]]] = {}
    for place, (_, own, total) in enumerate(effects):
        bars = [("first order", -0.2, own), ("total", 0.2, total)] if total else []
        for kind, shift, (value, error) in bars or [("interaction", 0.0, own)]:
            kinds.setdefault(kind, []).append((place + shift, value[0], error[0]))
    for colour, (kind, rows) in zip(COLOURS, kinds.items(), strict=False):
        places, values, errors = np.array(rows).T
        ax.bar(places, values, 0.4, yerr=errors, capsize=3, color=colour, label=kind)
    names = [name for name, _, _ in effects]
    crowded = len(names) * max(map(len, names)) > 50
    ax.set_xticks(range(len(names)), names, rotation=90 if crowded else 0)
