"""Plots of the outputs' law: its distribution function, its density, and its spread."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..checks import require_instance
from ..problem.outputs import OutputSpec, labels, positions
from ..results.result import Result
from ..statistics.distribution.interpolation import increasing
from .canvas import COLOURS, MOST_TICKS, as_text, finish, new_axes, output_places, output_ticks

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_CURVES = 12
_MOST_MARKED = 20
_BAND: dict[str, Any] = {"alpha": 0.25, "linewidth": 0}


class _Columns(NamedTuple):
    """A result's numbers with a column for each output, and a row for each point or probability."""

    value: Array
    error: Array
    low: Array
    high: Array
    labels: list[str]


class _Curve(NamedTuple):
    """One output's distribution function, made to increase from 0 to 1.

    Attributes:
        low, high: The band: of `p` for a `CDF`, and of `y` for a `Quantile`.
        samples: About how many independent samples would be as accurate.
    """

    label: str
    y: Array
    p: Array
    low: Array
    high: Array
    samples: float


def cdf(result: Result, ax: Axes | None = None, *, output: int | str | None = None) -> Axes:
    """The distribution function of each output, in the band of its pointwise 95% intervals.

    What is drawn is made to increase and to lie in [0, 1], which `result.value` need not do.

    Args:
        result: That of a `CDF` or a `Quantile`, at several points or probabilities.
        ax: The axes to draw on.
        output: The name or the flat position of the output to draw. By default, all.
    """
    curves = _curves(result, output)
    ax = ax or new_axes()
    for curve in curves:
        colour, marker = _next_colour(ax), "." if len(curve.y) <= _MOST_MARKED else ""
        ax.plot(curve.y, curve.p, color=colour, linewidth=1.3, marker=marker, label=curve.label)
        if result.points is None:
            ax.fill_betweenx(curve.p, curve.low, curve.high, color=colour, **_BAND)
        else:
            ax.fill_between(curve.y, curve.low, curve.high, color=colour, **_BAND)
    return finish(ax, "output y", "P(Y ≤ y), with its 95% band")


def density(result: Result, ax: Axes | None = None, *, output: int | str | None = None) -> Axes:
    """The density of each output, as a histogram of its distribution function.

    Points are skipped until the bins are as wide as the result's accuracy calls for.
    An atom shows as a tall bin.

    Args:
        result: That of a `CDF` or a `Quantile`, at several points or probabilities.
        ax: The axes to draw on.
        output: The name or the flat position of the output to draw. By default, all.
    """
    curves = _curves(result, output)
    ax = ax or new_axes()
    for curve in curves:
        kept = _edges(curve)
        edges, colour = curve.y[kept], _next_colour(ax)
        heights = np.diff(curve.p[kept]) / np.diff(edges)
        outline = np.repeat(edges, 2), np.pad(np.repeat(heights, 2), 1)
        ax.plot(*outline, color=colour, linewidth=1.3, label=curve.label)
        ax.fill_between(*outline, color=colour, **_BAND)
    ax.set_ylim(bottom=0)
    return finish(ax, "output y", "probability density")


def spread(
    mean: Result,
    spread: Result,
    ax: Axes | None = None,
    *,
    x: ArrayLike | None = None,
    output: str | None = None,
) -> Axes:
    """The mean along the outputs, such as in time, within a band of how far the outputs vary.

    The bars on the mean are its own 95% intervals.

    Args:
        mean: The result of `Mean`, or of one `Quantile` such as the median.
        spread: That of `StandardDeviation` or `Variance`, for a band of one standard deviation to
            either side; or of `Quantile`, for a band between each low probability and its high one.
        ax: The axes to draw on.
        x: Where each output lies on the horizontal axis. By default its name or its number.
        output: The name of the one vector output to draw. By default all outputs, flattened.
    """
    require_instance(mean, Result, "mean", 'results["mean"]')
    require_instance(spread, Result, "spread", 'results["deviation"]')
    centre = _columns(mean, output)
    if len(centre.value) > 1 or len(centre.labels) < 2:
        raise ValueError(
            f"mean has shape {np.shape(mean.value)}, but must hold one number for each of several "
            "outputs. For a single output, use plot.cdf or plot.density."
        )
    (middle,) = centre.value
    bands, places = _bands(middle, spread, _columns(spread, output)), output_places(x, len(middle))
    ax = ax or new_axes()
    colour = _next_colour(ax)
    for i, (label, low, high) in enumerate(bands):
        # Inner bands lie on outer ones, so they are drawn opaque for the legend to match them.
        shade = _lighter(colour, 0.2 + 0.35 * i / len(bands))
        ax.fill_between(places, low, high, color=shade, linewidth=0, label=label)
    name = "mean" if mean.probabilities is None else f"{np.ravel(mean.probabilities)[0]:g} quantile"
    every = 1 + len(middle) // MOST_TICKS
    ax.errorbar(places, middle, centre.high[0] - middle, errorevery=every, color=colour, label=name)
    if x is None:
        output_ticks(ax, centre.labels if mean.outputs and output is None else [])
    return finish(ax, "output" if x is None else "x", as_text(output or "value"))


def _bands(middle: Array, spread: Result, own: _Columns) -> list[tuple[str, Array, Array]]:
    """Each band's label and ends, the widest first."""
    kind = spread._kind
    if len(own.labels) != len(middle):
        raise ValueError(
            f"mean has {len(middle)} outputs, and spread {len(own.labels)}. Estimate both for the "
            "same problem."
        )
    if kind in ("StandardDeviation", "Variance"):
        deviation = own.value[0].clip(min=0) ** (0.5 if kind == "Variance" else 1)
        return [("± 1 standard deviation", middle - deviation, middle + deviation)]
    if kind != "Quantile" or np.size(spread.probabilities) < 2:
        raise ValueError(
            f"spread is the result of {spread.statistic}. Give that of StandardDeviation(), "
            "Variance(), or several quantiles, such as Quantile([0.05, 0.95])."
        )
    order = np.argsort(spread.probabilities)
    p, ends = spread.probabilities[order], increasing(own.value[order].T).T
    return [(f"quantiles {p[i]:g} to {p[~i]:g}", ends[i], ends[~i]) for i in range(len(p) // 2)]


def _columns(result: Result, output: int | str | None) -> _Columns:
    first = result.probabilities if result.points is None else result.points
    shape = np.shape(result.value)[np.ndim(first) :]
    names = result.outputs.names
    known = labels(OutputSpec(shape, names))
    numbers = range(len(known))
    if len(shape) == 1 < len(known) and not names:
        known = [f"output {i}" for i in numbers]
    choices: dict[Any, Any] = {None: numbers, **positions(names), **{i: i for i in numbers}}
    if output not in choices:
        by_name = f"a name from {list(result.outputs)}, or " * bool(names)
        raise ValueError(f"No output {output!r}. Use {by_name}a position below {len(known)}.")
    chosen = np.ravel(choices[output])
    arrays = result.value, result.standard_error, *result.confidence_interval()
    value, error, low, high = (np.reshape(x, (-1, len(known)))[:, chosen] for x in arrays)
    return _Columns(value, error, low, high, [as_text(known[i]) for i in chosen])


def _curves(result: Result, output: int | str | None) -> list[_Curve]:
    require_instance(result, Result, "result", "umimc.estimate(problem, umimc.CDF(), …)")
    inverse = result._kind == "Quantile"
    given = result.probabilities if inverse else result.points
    if np.size(given) < 2:
        raise ValueError(
            f"This is the result of {result.statistic}, which gives no distribution function. "
            "Estimate CDF(), or CDF or Quantile at several points or probabilities."
        )
    own = _columns(result, output)
    if len(own.labels) > _MOST_CURVES:
        raise ValueError(
            f"{len(own.labels)} outputs are too many for one plot. Choose one, as in output=0, or "
            "draw them along an axis with plot.spread."
        )
    given, order = np.unique(given, return_index=True)
    values, lows, highs = (increasing(x[order].T) for x in (own.value, own.low, own.high))
    curves = []
    each = zip(own.labels, values, own.error[order].T, lows, highs, strict=True)
    for label, value, error, low, high in each:
        if inverse:
            slope = np.gradient(value, given)
            y, p, error = value, given, error / np.where(slope > 0, slope, np.inf)
        else:
            y, p, low, high = given, value.clip(0, 1), low.clip(0, 1), high.clip(0, 1)
        samples = (p * (1 - p)).sum() / max((error**2).sum(), 1e-300)
        curves.append(_Curve(label, y, p, low, high, max(samples, 1.0)))
    return curves


def _edges(curve: _Curve) -> list[int]:
    """The points that bound a histogram's bins. What is left at the end joins the last."""
    low, high = np.interp([0.25, 0.75], (curve.p - curve.p[0]) / (np.ptp(curve.p) or 1), curve.y)
    # Twice Freedman and Diaconis's width, as nets and differences are rougher than a plain sample.
    width = 4 * (high - low) * curve.samples ** (-1 / 3)
    kept = [0]
    for i, y in enumerate(curve.y):
        if y - curve.y[kept[-1]] > width:
            kept.append(i)
    if curve.y[-1] > curve.y[0]:
        kept[max(len(kept) - 1, 1) :] = [len(curve.y) - 1]
    return kept


def _next_colour(ax: Axes) -> str:
    """The first that the axes have used least, so that results drawn together can be told apart."""
    used = [line.get_color() for line in ax.lines]
    return min(COLOURS, key=used.count)


def _lighter(colour: str, share: float) -> tuple[float, ...]:
    from matplotlib.colors import to_rgb

    return tuple(1 - share * (1 - channel) for channel in to_rgb(colour))
