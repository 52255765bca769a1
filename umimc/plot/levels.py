"""The convergence report: how the differences shrink with the level, and what runs then cost."""

from __future__ import annotations

import itertools
import string
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Array
from ..checks import require_instance
from ..comparison import Comparison
from ..diagnosis.diagnosis import Diagnosis
from .canvas import (
    GUIDE,
    as_text,
    finish,
    index_map,
    largest,
    new_axes,
    style,
    whole_ticks,
)
from .runs import rmse

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {
    "mean": "|mean|",
    "variance": "variance",
    "kurtosis": "kurtosis of the difference",
    "seconds": "seconds per sample",
    "consistency": "consistency check",
}
_LEVELS_OF_PLAIN_MC = 40
_OF_THE_LEVEL = {"mean": "value", "variance": "value_variance"}


def diagnostics(diagnosis: Diagnosis, ax: Any = None) -> tuple[Axes, ...]:
    """The differences' mean, variance, kurtosis and time against the level, with their rates.

    Each direction has a line, along which the other directions stay at their coarsest. Dashed
    lines are the mean and the variance of each level by itself. Of a statistic with several
    components, that of `diagnosis.component` is shown.

    Args:
        diagnosis: What `diagnose` returned.
        ax: Four axes, such as those of `plt.subplots(2, 2)`.

    Returns:
        The four axes, in the order above.
    """
    require_instance(diagnosis, Diagnosis, "diagnosis", "umimc.diagnose(…)")
    axes = _panels(ax, 4)
    for panel, field in zip(axes, _TITLES, strict=False):
        _by_level(diagnosis, field, panel)
    return axes


def convergence(
    diagnosis: Diagnosis | None, comparison: Comparison | None = None, ax: Any = None
) -> tuple[Axes, ...]:
    """The standard convergence report of multilevel Monte Carlo, after Giles's `mlmc_plot`.

    A diagnosis gives four panels, drawn as in `diagnostics`: the variance and the mean of each
    level beside those of its difference, the consistency check, and the kurtosis. With two
    directions, maps of the variance and the mean of all the mixed differences follow.

    A comparison gives a panel for each method, of its mean samples by level at each goal. The next
    panel is tol² × cost against the tolerance, or RMSE² × cost against the budget, which is flat
    where a method has the best rate that random samples allow. Beside a diagnosis, it also has the
    cost of plain Monte Carlo that the rates predict. With an even number of methods, the
    plot of `rmse` fills the last row.

    Args:
        diagnosis: What `diagnose` returned, or None for the panels of the comparison alone.
        comparison: What `compare` returned.
        ax: One axes for each panel.

    Returns:
        The axes, in the order above.
    """
    panels: list[Any] = []
    if diagnosis is not None or comparison is None:
        require_instance(diagnosis, Diagnosis, "diagnosis", "umimc.diagnose(…)")
        assert diagnosis
        fields = "variance", "mean", "consistency", "kurtosis"
        panels += [(_by_level, diagnosis, field) for field in fields]
        if len(diagnosis.time_rates) == 2:
            panels += [(_mixed, diagnosis, field) for field in fields[:2]]
    if comparison is not None:
        require_instance(comparison, Comparison, "comparison", "umimc.compare(…)")
        panels += [(_samples, comparison, label) for label in comparison.results]
        panels.append((_scaled_cost, comparison, diagnosis))
        if len(panels) % 2:
            panels.append((rmse, comparison))
    axes = _panels(ax, len(panels))
    for letter, panel, (draw, *arguments) in zip(_letters(), axes, panels, strict=False):
        draw(*arguments, ax=panel)
        panel.set_title(f"({letter})", loc="left")
    _share_scales([panel for panel, own in zip(axes, panels, strict=True) if own[0] is _samples])
    return axes


def _letters() -> Iterator[str]:
    """a, b, …, z, aa, bb, …"""
    return (letter * times for times in itertools.count(1) for letter in string.ascii_lowercase)


def _share_scales(axes: list[Axes]) -> None:
    """Give some panels the same limits, so that they can be compared by eye."""
    limits = np.array([[*ax.get_xlim(), *ax.get_ylim()] for ax in axes]).reshape(-1, 2, 2)
    for ax in axes:
        (left, bottom), (right, top) = limits[..., 0].min(axis=0), limits[..., 1].max(axis=0)
        ax.set(xlim=(left, right), ylim=(bottom, top))


def _panels(ax: Any, count: int) -> tuple[Axes, ...]:
    """The user's axes, or new ones in two columns."""
    if ax is None:
        ax = new_axes(count // 2, 2, figsize=(9, 1.5 * count))
    if np.size(ax) != count:
        raise ValueError(
            f"ax must hold {count} axes, not {np.size(ax)}. Use plt.subplots({count // 2}, 2)."
        )
    return tuple(np.ravel(ax))


def _by_level(diagnosis: Diagnosis, field: str, ax: Axes) -> None:
    def draw(name: str, direction: int, label: str, **options: Any) -> None:
        indices = diagnosis._axes[direction]
        values = largest(diagnosis._column(name, indices))
        ax.plot(np.array(indices)[:, direction], values, label=label, **style(direction), **options)

    directions = range(len(diagnosis._axes))
    for i in directions:
        draw(field, i, _label(diagnosis, field, i))
    for i in directions if field in _OF_THE_LEVEL else ():
        draw(_OF_THE_LEVEL[field], i, "level alone" * (i == 0), ls="--", fillstyle="none")
    if field == "consistency":
        ax.axhline(1, color=GUIDE, linestyle=":")
    is_linear = field in ("kurtosis", "consistency")
    ax.set_title(as_text(diagnosis.component))
    whole_ticks(ax)
    finish(ax, "level", _TITLES[field], log="" if is_linear else "y")
    low, high = ax.get_ylim()
    if is_linear:
        ax.set_ylim(0, 1.1 * high)
    elif field in _OF_THE_LEVEL and low > 0:  # the legend needs room below the lines
        ax.set_ylim(low * (low / high) ** (0.12 * len(directions)))


def _label(diagnosis: Diagnosis, field: str, direction: int) -> str:
    """A line's direction, if there are several, and its rate, if it has one."""
    several = len(diagnosis._axes) > 1
    words = [f"direction {direction}"] if several else ["difference"] * (field in _OF_THE_LEVEL)
    if field in _OF_THE_LEVEL:
        words.append(f"rate {diagnosis._fits(direction)[field]}")
    elif field == "seconds":
        words.append(f"rate {diagnosis.time_rates[direction]:.2f}")
    return ", ".join(word for word in words if "nan" not in word)


def _mixed(diagnosis: Diagnosis, field: str, ax: Axes) -> None:
    values = abs(diagnosis._column(field, diagnosis.terms))
    index_map(ax, list(diagnosis.terms), values, f"{_TITLES[field]} of the difference")
    ax.set_title(as_text(diagnosis.component))


def _samples(comparison: Comparison, label: str, ax: Axes) -> None:
    option, goals = comparison._goals()
    for i, counts in enumerate(comparison.samples[label]):
        levels = np.flatnonzero(counts)
        ax.plot(levels, counts[levels], label=f"{option} {goals[i]:.3g}", **style(i))
    ax.set_title(as_text(label))
    whole_ticks(ax)
    ndim = len(min(comparison.results[label][0][0].terms))
    finish(ax, "total level" if ndim > 1 else "level", "mean samples", log="y")


def _scaled_cost(comparison: Comparison, diagnosis: Diagnosis | None, ax: Axes) -> None:
    option, goals = comparison._goals()
    order = np.argsort(goals)
    for i, label in enumerate(comparison.cost):
        costs = largest(comparison._scaled_cost(label))
        ax.plot(goals[order], costs[order], label=as_text(label), **style(i))
    if diagnosis and np.isfinite(plain := _plain_cost(diagnosis, goals[order], option)).any():
        ax.plot(goals[order], plain, "--", color=GUIDE, label="plain Monte Carlo")
    finish(ax, option, comparison._scaled_name, log="xy")


def _plain_cost(diagnosis: Diagnosis, goals: Array, option: str) -> Array:
    """The scaled cost of random samples at the best diagonal index, by the diagnosis's rates.

    With the bias b, the variance V and the cost C there, it is V C / (1 − b²/tol²) for a tolerance,
    and V C + b² × budget for a budget. It is NaN if a direction's mean has no rate.
    """
    levels, (root, *_) = np.arange(_LEVELS_OF_PLAIN_MC)[:, np.newaxis], diagnosis._axes[0]
    rates, lasts = diagnosis.rates, [axis[-1] for axis in diagnosis._axes]
    depths = np.array([len(axis) - 1 for axis in diagnosis._axes])
    means = abs(largest(diagnosis._column("mean", lasts)))
    variance = largest(diagnosis._column("value_variance", lasts)).mean()
    with np.errstate(all="ignore"):
        falls = np.where(rates.mean > 0, 2.0**rates.mean, np.nan)
        squares = (means * falls ** (depths - levels) / (falls - 1)).sum(axis=1, keepdims=True) ** 2
        work = variance * diagnosis.terms[root].cost * 2.0 ** (levels * np.sum(rates.cost))
        if option != "tol":
            return np.asarray((work + squares * goals).min(axis=0))
        return np.asarray((work / (1 - squares / goals**2).clip(0)).min(axis=0))
