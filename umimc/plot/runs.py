"""Plots of how runs went: comparisons, samples and tails."""

from __future__ import annotations

import itertools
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
    finish,
    index_map,
    largest,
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
    ax = ax or new_axes()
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
        for slope, dashes in zip(np.ravel(slopes), itertools.cycle(_GUIDE_LINES)):
            # The steepest line passes just below all the points, and the others just above.
            heights = errors[shown] / costs[shown] ** slope
            height = (
                heights.min() / 1.3 if slope == np.asarray(slopes).min() else heights.max() * 1.3
            )
            label = f"slope {slope:.2g}".replace("-", "−")
            ax.plot(ends, height * ends**slope, dashes, color=GUIDE, linewidth=1, label=label)
    return finish(ax, "mean cost", "root mean square error", log="xy")


def samples(result: Result, ax: Axes | None = None) -> Axes:
    """The samples that a run took at each index: bars for one direction, and a map for two.

    Args:
        result: What `estimate` returned. For Sobol' indices, pass their `.result`.
        ax: The axes to draw on.

    Raises:
        ValueError: The problem has more than two directions.
    """
    require_instance(result, Result, "result", "umimc.estimate(…)")
    indices, counts = list(result.terms), [term.samples for term in result.terms.values()]
    if (ndim := len(indices[0])) > 2:
        raise ValueError(
            f"samples draws one or two directions, but this result has {ndim}. "
            "print(result.terms) lists the samples of every index."
        )
    ax = ax or new_axes()
    if ndim == 2:
        index_map(ax, indices, counts, "samples")
    else:
        ax.bar(np.ravel(indices), counts, color=COLOURS[0], log=True)
        ax.set(xlabel="level", ylabel="samples", ylim=(0.5, None))
        whole_ticks(ax)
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
    ax = ax or new_axes()
    for i, (label, values) in enumerate(lines):
        ax.plot(levels[: len(values)], largest(values), label=as_text(label), **style(i))
    whole_ticks(ax)
    return finish(ax, "level k", "P(N ≥ k)", log="y")


def _tail_lines(label: str, tail: Any, levels: Any) -> Iterator[tuple[str, Array]]:
    if isinstance(tail, ProductTail):
        for i, factor in enumerate(tail.tails):
            yield f"{label}{', ' if label else ''}direction {i}", factor.probability(levels)
    elif isinstance(tail, Tail):
        yield label, tail.probability(levels)
    elif np.ndim(tail) == 1 and np.size(tail) and np.asarray(tail).dtype.kind in "fiu":
        yield label, np.asarray(tail, dtype=float)[: len(levels)]
    else:
        raise TypeError(
            f"tails must be a tail, an array of P(N ≥ k), or a dict of them, not {tail!r:.80}. "
            "Only the results of CoupledSum and IndependentSum have a tail."
        )
