"""Laws of the random last index N, given by their tails P(N ≥ k)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array
from ..checks import positive_number
from .indices import Index


class _LevelTail:
    """The law of one level: a table of P(N ≥ k), then a geometric continuation."""

    rate: float

    @property
    def _table(self) -> tuple[float, ...]:
        return (1.0,)

    def probability(self, level: ArrayLike) -> Any:
        """P(N ≥ level), for one level or an array of them."""
        levels, table = np.maximum(level, 0), np.array(self._table)
        listed = np.minimum(levels, len(table) - 1)
        return table[listed] * 2.0 ** (-self.rate * (levels - listed))

    def sample(self, size: int, rng: Any = None) -> NDArray[np.int64]:
        """Independent draws of N."""
        uniform = 1 - np.random.default_rng(rng).random(size)
        listed = np.searchsorted(np.negative(self._table[1:]), -uniform, side="right")
        beyond = np.log2(self._table[-1] / uniform).clip(min=0) // self.rate
        return listed + beyond.astype(np.int64)


@dataclass(frozen=True)
class GeometricTail(_LevelTail):
    """P(N ≥ k) = 2^(−rate · k).

    The variance and the expected cost are both finite if the rate lies strictly between that
    at which cost grows and that at which the differences' mean square falls.

    Examples:
        >>> GeometricTail(2).probability([0, 1, 2]).tolist()
        [1.0, 0.25, 0.0625]
    """

    rate: float

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", positive_number(self.rate, "rate"))


@dataclass(frozen=True, init=False)
class TableTail(_LevelTail):
    """P(N ≥ k) from a table, which goes on geometrically.

    Args:
        probabilities: P(N ≥ 0) = 1, P(N ≥ 1), …: positive, and never increasing.
        rate: Beyond the table each level divides the tail by 2^rate. By default it goes on as
            in the table's last step.
    """

    probabilities: tuple[float, ...]
    rate: float

    def __init__(self, probabilities: ArrayLike, rate: float | None = None) -> None:
        table = np.array(probabilities, dtype=float)
        if table.ndim != 1 or not table.size or table[0] != 1:
            raise ValueError(
                f"A tail is a list that starts with P(N ≥ 0) = 1, not {probabilities!r}."
            )
        for level in np.flatnonzero(~(table > 0)):
            raise ValueError(
                f"The tail is {table[level]} at level {level}, but must stay above zero, or the "
                "estimator is biased. To truncate it, pass max_index."
            )
        for level in np.flatnonzero(np.diff(table) > 0):
            raise ValueError(
                f"The tail increases from {table[level]} at level {level} to {table[level + 1]}, "
                "which P(N ≥ k) cannot. optimal_tail gives the best tail that does not."
            )
        if rate is None:
            if len(table) < 2 or table[-1] == table[-2]:
                raise ValueError(
                    "The table does not end with a fall, so give the rate to go on at."
                )
            rate = float(np.log2(table[-2] / table[-1]))
        object.__setattr__(self, "probabilities", tuple(table.tolist()))
        object.__setattr__(self, "rate", positive_number(rate, "rate"))

    @property
    def _table(self) -> tuple[float, ...]:
        return self.probabilities


@dataclass(frozen=True, init=False)
class ProductTail:
    """A vector N with independent components: P(N ≥ α) = Π P(Nᵢ ≥ αᵢ).

    Args:
        tails: The tail of each direction.
    """

    tails: tuple[GeometricTail | TableTail, ...]

    def __init__(self, tails: Sequence[GeometricTail | TableTail | ArrayLike]) -> None:
        factors = tuple(map(as_tail, tails))
        if not factors or any(isinstance(tail, ProductTail) for tail in factors):
            raise ValueError("A ProductTail takes one GeometricTail or TableTail per direction.")
        object.__setattr__(self, "tails", factors)

    def probability(self, index: ArrayLike) -> Any:
        """P(N ≥ index), for one index or an array with the directions on its last axis."""
        levels = np.moveaxis(np.asarray(index), -1, 0)
        return np.prod([tail.probability(k) for tail, k in zip(self.tails, levels, strict=True)], 0)

    def sample(self, size: int, rng: Any = None) -> NDArray[np.int64]:
        """Independent draws of N, a row each."""
        rng = np.random.default_rng(rng)
        return np.column_stack([tail.sample(size, rng) for tail in self.tails])


Tail = GeometricTail | TableTail | ProductTail


def as_tail(given: Any) -> Tail:
    """Check a user's tail. A plain list stands for a table."""
    if isinstance(given, Tail):
        return given
    if not np.iterable(given) or isinstance(given, str):
        raise TypeError(
            f"tail must be a GeometricTail, TableTail or ProductTail, or a list of P(N ≥ k), "
            f"not {given!r}."
        )
    entries = list(given)
    return ProductTail(entries) if any(isinstance(x, Tail) for x in entries) else TableTail(entries)


def factors(tail: Tail) -> tuple[GeometricTail | TableTail, ...]:
    """The tail of each component of N."""
    return tail.tails if isinstance(tail, ProductTail) else (tail,)


def on_box(tail: Tail, shape: tuple[int, ...]) -> Array:
    """P(N ≥ α) for every α of a box. The tail of one level stands for a diagonal N."""
    levels = np.indices(shape)
    if not isinstance(tail, ProductTail):
        return tail.probability(levels.max(axis=0))
    if len(tail.tails) != len(shape):
        raise ValueError(f"The tail has {len(tail.tails)} directions, but there are {len(shape)}.")
    return tail.probability(np.moveaxis(levels, 0, -1))


def draw_counts(
    tail: Tail, rng: np.random.Generator, replicates: int, bound: Sequence[float]
) -> dict[Index, int]:
    """How many replicates have each value of min(N, bound), in memory that does not grow."""
    groups: dict[Index, int] = {(): replicates}
    for factor, last in zip(factors(tail), bound, strict=True):
        split = {}
        for start, reaching in groups.items():
            level = 0
            while reaching:
                chance = factor.probability(level + 1) / factor.probability(level)
                going_on = int(rng.binomial(reaching, chance)) if level < last else 0
                if reaching > going_on:
                    split[(*start, level)] = reaching - going_on
                level, reaching = level + 1, going_on
        groups = split
    return groups
