"""Plots of how runs went: diagnoses, comparisons, samples and tails."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import require_instance, whole_number
from ..comparison import Comparison
from ..diagnosis.diagnosis import Diagnosis
from ..lattice.tails import ProductTail, Tail
from ..results.result import Result
from .canvas import COLOURS, GUIDE, legend, logarithmic, new_axes, style, whole_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GUIDE_LINES = ("--", ":", "-.")
_PANELS = {
    "mean": "|mean| of the difference",
    "variance": "variance of the difference",
    "kurtosis": "kurtosis of the difference",
    "seconds": "seconds per sample",
}


def diagnostics(diagnosis: Diagnosis, ax: Any = None) -> tuple[Axes, ...]:
    """The differences' mean, variance, kurtosis and time against the level, with their rates.

    Each direction has a line, along which the other directions stay at level 0. Of a statistic
    with several components, the largest is shown at each index.

    Args:
        diagnosis: What `diagnose` returned.
        ax: Four axes, such as those of `plt.subplots(2, 2)`.

    Returns:
        The four axes, in the order above.
    """
    require_instance(diagnosis, Diagnosis, "diagnosis", "umimc.diagnose(…)")
    axes = tuple(np.ravel(new_axes(2, 2, figsize=(8, 6)) if ax is None else ax))
    if len(axes) != len(_PANELS):
        raise ValueError(f"ax must hold 4 axes, not {len(axes)}. Use plt.subplots(2, 2).")
    terms, fitted = diagnosis.terms, diagnosis.rates
    rates = {"mean": fitted.mean, "variance": fitted.variance, "seconds": diagnosis.time_rates}
    ndim = len(diagnosis.time_rates)
    for panel, (field, title) in zip(axes, _PANELS.items(), strict=True):
        for i in range(ndim):
            line = sorted(index for index in terms if sum(index) == index[i])
            values = _largest([getattr(terms[index], field) for index in line])
            words = [f"direction {i}"] if ndim > 1 else []
            if field in rates and np.isfinite(rate := np.asarray(rates[field])[i]):
                words.append(f"rate {rate:.2f}")
            panel.plot([index[i] for index in line], values, label=", ".join(words), **style(i))
        panel.set(xlabel="level", ylabel=title)
        if field == "kurtosis":
            panel.set_ylim(0, 1.1 * panel.get_ylim()[1])
        else:
            logarithmic(panel, "y")
        whole_ticks(panel.xaxis)
        legend(panel)
    return axes


def rmse(comparison: Comparison, ax: Axes | None = None, *, slopes: ArrayLike = -0.5) -> Axes:
    """Each method's root mean square error against its mean cost, on logarithmic axes.

    Of a statistic with several components, the largest error is shown.

    Args:
        comparison: What `compare` returned.
        ax: The axes to draw on.
        slopes: The slope of a reference line, or several, or `()` for none.
    """
    require_instance(comparison, Comparison, "comparison", "umimc.compare(…)")
    ax = new_axes() if ax is None else ax
    order = np.argsort(comparison._goals()[1])
    costs = np.array([comparison.cost[label][order] for label in comparison.rmse])
    errors = np.array([_largest(values)[order] for values in comparison.rmse.values()])
    for i, label in enumerate(comparison.rmse):
        ax.plot(costs[i], errors[i], label=str(label), **style(i))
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
    counts = np.zeros(indices.max(axis=0) + 1)
    counts[tuple(indices.T)] = [term.samples for term in result.terms.values()]
    ax = new_axes() if ax is None else ax
    if counts.ndim == 1:
        levels = np.flatnonzero(counts)
        ax.bar(levels, counts[levels], color=COLOURS[0], log=True)
        ax.set(xlabel="level", ylabel="samples")
        ax.set_ylim(bottom=0.5)
    else:
        _map_counts(ax, counts)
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
        ax.plot(levels[: len(values)], _largest(values), label=label, **style(i))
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


def _map_counts(ax: Axes, counts: Array) -> None:
    from matplotlib.colors import LogNorm

    scale = LogNorm(1, max(counts.max(), 10))
    edges = (np.arange(size + 1) - 0.5 for size in counts.shape)
    mesh = ax.pcolormesh(*edges, np.ma.masked_equal(counts.T, 0), cmap="cividis", norm=scale)
    ax.figure.colorbar(mesh, ax=ax, label="samples")
    ax.set(xlabel="level in direction 0", ylabel="level in direction 1")
    whole_ticks(ax.yaxis)


def _largest(rows: Any) -> Array:
    """The size of each row's largest component; NaN where a logarithmic axis cannot show it."""
    sizes = np.fmax.reduce(np.abs(np.asarray(rows, dtype=float)).reshape(len(rows), -1), axis=1)
    return np.where((sizes > 0) & np.isfinite(sizes), sizes, np.nan)
