"""The convergence report: how the differences shrink with the level, and what runs then cost."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from ..checks import require_instance
from ..comparison import Comparison
from ..diagnosis.diagnosis import Diagnosis
from .canvas import (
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

_TITLES = {
    "mean": "|mean|",
    "variance": "variance",
    "kurtosis": "kurtosis of the difference",
    "seconds": "seconds per sample",
    "consistency": "consistency check",
}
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
        _by_level(panel, diagnosis, field)
    return axes


def convergence(
    diagnosis: Diagnosis | None, comparison: Comparison | None = None, ax: Any = None
) -> tuple[Axes, ...]:
    """The standard convergence report of multilevel Monte Carlo, after Giles's `mlmc_plot`.

    A diagnosis gives four panels, drawn as in `diagnostics`: the variance and the mean of each
    level beside those of its difference, the consistency check, and the kurtosis. With two
    directions, maps of the variance and the mean of all the mixed differences follow.

    A comparison gives a panel for each method, of its mean samples by level at each goal. The last
    panel is tol² × cost against the tolerance, or RMSE² × cost against the budget, which is flat
    where a method has the best rate that random samples allow.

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
        panels.append((_scaled_cost, comparison))
    axes = _panels(ax, len(panels))
    for panel, (draw, *arguments) in zip(axes, panels, strict=True):
        draw(panel, *arguments)
    return axes


def _panels(ax: Any, count: int) -> tuple[Axes, ...]:
    """The user's axes, or new ones in two columns."""
    if ax is None:
        rows = math.ceil(count / 2)
        ax = new_axes(rows, 2, figsize=(8, 3 * rows)).ravel()
        if count % 2:
            ax[-1].remove()
        ax = ax[:count]
    if np.size(ax) != count:
        raise ValueError(
            f"ax must hold {count} axes, not {np.size(ax)}. Use plt.subplots({count})."
        )
    return tuple(np.ravel(ax))


def _by_level(ax: Axes, diagnosis: Diagnosis, field: str) -> None:
    several, place = len(diagnosis._axes) > 1, diagnosis._place
    for i, axis in enumerate(diagnosis._axes):
        levels = [index[i] for index in axis.indices]
        values = largest([diagnosis._entry(index, field) for index in axis.indices])
        words = [f"direction {i}"] * several
        if field in _OF_THE_LEVEL:
            words = words or ["difference"]
            fit = getattr(axis, field)
            words += [f"rate {fit.describe(place)}"] * math.isfinite(fit.rate[place])
        elif field == "seconds" and math.isfinite(axis.time_rate):
            words.append(f"rate {axis.time_rate:.2f}")
        ax.plot(levels, values, label=", ".join(words), **style(i))
    if field in _OF_THE_LEVEL:
        for i, axis in enumerate(diagnosis._axes):
            own = largest([diagnosis._entry(index, _OF_THE_LEVEL[field]) for index in axis.indices])
            levels, label = [index[i] for index in axis.indices], "level alone" * (i == 0)
            ax.plot(levels, own, label=label, linestyle="--", fillstyle="none", **style(i))
    ax.set(xlabel="level", ylabel=_TITLES[field], title=as_text(diagnosis.component))
    if field == "consistency":
        ax.axhline(1, color=GUIDE, linestyle=":")
    if field in ("kurtosis", "consistency"):
        ax.set_ylim(0, 1.1 * ax.get_ylim()[1])
    else:
        logarithmic(ax, "y")
    whole_ticks(ax.xaxis)
    legend(ax)


def _mixed(ax: Axes, diagnosis: Diagnosis, field: str) -> None:
    values = {index: abs(diagnosis._entry(index, field)) for index in diagnosis.terms}
    index_map(ax, values, f"{_TITLES[field]} of the difference")
    ax.set_title(as_text(diagnosis.component))


def _samples(ax: Axes, comparison: Comparison, label: str) -> None:
    option, goals = comparison._goals()
    for i, counts in enumerate(comparison.samples[label]):
        levels = np.flatnonzero(counts)
        ax.plot(levels, counts[levels], label=f"{option} {goals[i]:.3g}", **style(i))
    ax.set(xlabel=comparison._level_name(), ylabel="mean samples", title=as_text(label))
    logarithmic(ax, "y")
    whole_ticks(ax.xaxis)
    legend(ax)


def _scaled_cost(ax: Axes, comparison: Comparison) -> None:
    option, goals = comparison._goals()
    title, costs = comparison._scaled_costs()
    order = np.argsort(goals)
    for i, label in enumerate(costs):
        ax.plot(goals[order], largest(costs[label])[order], label=as_text(label), **style(i))
    ax.set(xlabel=option, ylabel=title)
    logarithmic(ax, "xy")
    legend(ax)
