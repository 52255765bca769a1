"""Rates of convergence and of cost."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..checks import positive_array
from ..lattice.indices import Bound, Index, step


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

    def _of_size_and_square(self, ndim: int) -> Array:
        """Those of V + m² and of m² in each direction, a row each."""
        square = 2 * per_direction(self.mean, ndim)
        return np.array([np.minimum(per_direction(self.variance, ndim), square), square])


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


def cost_rates(cost: Callable[[Index], float], lasts: Bound, least: float) -> Array:
    """The growth of cost over the two levels before some last ones, where overheads have faded."""
    root, rates = (0,) * len(lasts), []
    for i, last in enumerate(map(int, lasts)):
        first = max(last - 2, min(last - 1, 1), 0)
        ratio = cost(step(root, i, last)) / cost(step(root, i, first))
        rates.append(max(math.log2(ratio) / (last - first), least) if last else 1.0)
    return np.array(rates)
