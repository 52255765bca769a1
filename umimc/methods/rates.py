"""Rates of convergence and of cost, and how they are fitted."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..checks import positive_array
from ..lattice import Index

LEAST_MARGIN = 0.25
"""A margin below this, between the rates of variance and of cost, is as good as none."""

_LEVELS_IN_A_FIT = 6


@dataclass(frozen=True)
class Rates:
    """Rates in base 2, each one number or one for each direction.

    Attributes:
        mean: α, where the differences' means fall as 2^(−αℓ).
        variance: β, where their variances fall as 2^(−βℓ).
        cost: γ, where their cost grows as 2^(γℓ). If None, it is read from the problem's `cost`.
    """

    mean: Any
    variance: Any
    cost: Any = None


def as_rates(given: Any) -> Rates:
    """Check a user's rates, given as `Rates`, a dict, or a tuple in the same order."""
    try:
        if isinstance(given, Mapping):
            given = Rates(**given)
        elif not isinstance(given, Rates):
            given = Rates(*given)
    except TypeError:
        raise TypeError(f"rates must be umimc.Rates(mean, variance), not {given!r}.") from None
    values = [
        None if name == "cost" and value is None else positive_array(value, f"rates.{name}")
        for name, value in vars(given).items()
    ]
    return Rates(*(None if v is None else tuple(v.ravel().tolist()) for v in values))


def per_direction(values: Sequence[float], ndim: int) -> Array:
    """One given rate for each direction."""
    if len(values) not in (1, ndim):
        raise ValueError(
            f"rates has {len(values)} entries for one rate, but the problem has ndim={ndim}. "
            "Give one number, or one for each direction."
        )
    return np.broadcast_to(np.array(values, dtype=float), ndim).copy()


class Fit(NamedTuple):
    """A rate of decay and its standard error; NaN and infinity if there is nothing to fit."""

    rate: float
    error: float


def fit_rate(observed: Mapping[Index, tuple[float, float]], direction: int) -> Fit:
    """Fit value ∝ 2^(−rate · level) along a direction, with one constant for each line.

    Args:
        observed: By index, a positive value and the variance of its natural logarithm.
        direction: The direction to fit along. Its level 0 is no difference, and is left out.
    """
    lines = defaultdict(list)
    for index, (value, noise) in observed.items():
        if level := index[direction]:
            # The law is asymptotic, so even exact values stray from it, the coarsest most.
            misfit = 0.04 + 0.4 * 2.0**-level
            weight = 1 / (noise / math.log(2) ** 2 + misfit**2)
            across = index[:direction] + index[direction + 1 :]
            lines[across].append((level, math.log2(value), weight))
    xx = xy = yy = 0.0
    freedom = -1
    for line in lines.values():
        points = sorted(line)[-_LEVELS_IN_A_FIT:]
        total = sum(w for _, _, w in points)
        x0 = sum(w * x for x, _, w in points) / total
        y0 = sum(w * y for _, y, w in points) / total
        xx += sum(w * (x - x0) ** 2 for x, _, w in points)
        xy += sum(w * (x - x0) * (y - y0) for x, y, w in points)
        yy += sum(w * (y - y0) ** 2 for _, y, w in points)
        freedom += len(points) - 1
    if freedom < 0:
        return Fit(math.nan, math.inf)
    scatter = (yy - xy**2 / xx) / freedom if freedom else 1.0
    return Fit(-xy / xx, math.sqrt(max(scatter, 1.0) / xx))
