"""Plots of how runs went: comparisons, samples and tails."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import require_instance, whole_number
from ..comparison import Comparison
from ..lattice.tails import ProductTail, Tail
from ..results.result import Result
from .canvas import (
    COLOURS,
    GUIDE,
    as_text,
    index_map,
    largest,
    legend,
    logarithmic,
    new_axes,
    style,
    whole_ticks,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUIDE_LINES = ("--", ":", "-.")


def rmse(comparison: Comparison, ax: Axes | None = None, *, slopes: ArrayLike = -0.5) -> Axes:
    """Each method's root mean square error against its mean cost, on logarithmic axes.

    The bars are one standard error of the RMSE to either side. Of a statistic with several
    components, the largest error is shown.

    Args:
        comparison: What `compare` returned.
        ax: The axes to draw on.
        slopes: The slope of a reference line, or several, or `()` for none.
    """
    require_instance(comparison, Comparison, "comparison", "umimc.compare(…)")
    ax = new_axes() if ax is None else ax
    order = np.argsort(comparison._goals()[1])
    costs = np.array([comparison.cost[label][order] for label in comparison.rmse])
    errors = np.array([largest(values)[order] for values in comparison.rmse.values()])
    for i, label in enumerate(comparison.rmse):
        ax.plot(costs[i], errors[i], label=as_text(label), **style(i))
        if label in comparison.results:
            bars = comparison._worst(label, comparison.rmse_error)[order]
            ax.vlines(costs[i], errors[i] - bars, errors[i] + bars, style(i)["color"], linewidth=1)
    if (shown := np.isfinite(errors)).any():
        ends = np.array([costs[shown].min(), costs[shown].max()])
        for i, slope in enumerate(np.ravel(slopes)):
            # The steepest line passes just below all the points, and the others just above.
            heights = errors[shown] / costs[shown] ** slope
            height = heights.min() / 1.3 if slope == np.min(slopes) else heights.max() * 1.3
            dashes = _GUIDE_LINES[i % len(_GUIDE_LINES)]
            label = f"slope {slope:.2g}".replace("-", "−")
            ax.plot(ends, height * ends**slope, dashes, color=GUIDE, linewidth=1, label=label)
    ax.set(xlabel="mean cost", ylabel="root mean square error")
    logarithmic(ax, "xy")
    legend(ax)
    return ax


def samples(result: Result, ax: Axes | None = None) -> Axes:
    """The samples that a run took at each index: bars for one direction, and a map for two.

    Args:
        result: What `estimate` returned. For Sobol' indices, pass their `.result`.
        ax: The axes to draw on.

    Raises:
        ValueError: The problem has more than two directions.
    """
    require_instance(result, Result, "result", "umimc.estimate(…)")
    indices = np.array(list(result.terms))
    if indices.shape[1] > 2:
        raise ValueError(
            f"samples draws one or two directions, but this result has {indices.shape[1]}. "
            "print(result.terms) lists the samples of every index."
        )
    counts = {index: term.samples for index, term in result.terms.items()}
    ax = new_axes() if ax is None else ax
    if indices.shape[1] == 2:
        index_map(ax, counts, "samples")
    else:
        ax.bar(indices.ravel(), list(counts.values()), color=COLOURS[0], log=True)
        ax.set(xlabel="level", ylabel="samples")
        ax.set_ylim(bottom=0.5)
        whole_ticks(ax.xaxis)
    return ax


def tails(
    tails: Tail | ArrayLike | Mapping[str, Tail | ArrayLike],
    ax: Axes | None = None,
    *,
    max_level: int = 8,
) -> Axes:
    """The tail P(N ≥ k) against the level k. A `ProductTail` has a line for each direction.

    Args:
        tails: A tail, such as a result's `.tail`; an array of P(N ≥ k), such as `optimal_tail`
            returns; or a dict of either by label.
        ax: The axes to draw on.
        max_level: The last level shown.
    """
    levels = np.arange(whole_number(max_level, "max_level") + 1)
    labelled = tails if isinstance(tails, Mapping) else {"": tails}
    lines = [line for item in labelled.items() for line in _tail_lines(*item, levels)]
    ax = new_axes() if ax is None else ax
    for i, (label, values) in enumerate(lines):
        ax.plot(levels[: len(values)], largest(values), label=as_text(label), **style(i))
    ax.set(xlabel="level k", ylabel="P(N ≥ k)")
    logarithmic(ax, "y")
    whole_ticks(ax.xaxis)
    legend(ax)
    return ax


def _tail_lines(label: str, tail: Any, levels: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(tail, ProductTail):
        for i, factor in enumerate(tail.tails):
            yield f"{label}{', ' if label else ''}direction {i}", factor.probability(levels)
    elif isinstance(tail, Tail):
        yield str(label), tail.probability(levels)
    elif np.ndim(tail) == 1 and np.size(tail) and np.asarray(tail).dtype.kind in "fiu":
        yield str(label), np.asarray(tail, dtype=float)[: len(levels)]
    else:
        raise TypeError(
            f"tails must be a tail, an array of P(N ≥ k), or a dict of them, not {tail!r:.80}. "
            "Only the results of CoupledSum and IndependentSum have a tail."
        )
