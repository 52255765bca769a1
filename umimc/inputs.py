"""A model's random inputs: independent distributions, or a function that draws noise."""

import copy
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .lattice import Index

InputsFunction = Callable[[np.random.Generator, int, Index], Any]


_SAMPLERS = {"norm_gen": "standard_normal", "uniform_gen": "random"}
_ROWS_AT_ONCE = 256


class _Family:
    """Inputs that are one standard law, each shifted and scaled, and are drawn together."""

    def __init__(self, sampler: str, columns: Any, locations: Array, scales: Array) -> None:
        self._sampler, self.columns = sampler, columns
        self._locations, self._scales = (np.tile(v, _ROWS_AT_ONCE) for v in (locations, scales))

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        # NumPy is slow along rows of a few numbers, so many rows are treated as one.
        width = len(self.columns) * math.gcd(n, _ROWS_AT_ONCE)
        values: Array = getattr(rng, self._sampler)(n * len(self.columns)).reshape(-1, width)
        values *= self._scales[:width]
        values += self._locations[:width]
        return values.reshape(n, -1)


class Distributions:
    """Independent scalar distributions, frozen or new style, continuous or discrete."""

    def __init__(self, given: Sequence[Any] | Mapping[str, Any]) -> None:
        if isinstance(given, Mapping):
            self.names = tuple(str(name) for name in given)
            self.laws = tuple(given.values())
        else:
            self.names = tuple(f"x{i}" for i in range(len(given)))
            self.laws = tuple(given)
        if not self.laws:
            raise ValueError("inputs is empty. Give at least one distribution.")
        for name, law in zip(self.names, self.laws, strict=True):
            _check(name, law)
        shortcuts = {i: found for i, law in enumerate(self.laws) if (found := _shortcut(law))}
        self._slow = [i for i in range(len(self.laws)) if i not in shortcuts]
        self._families = [
            _Family(sampler, *map(np.array, zip(*members, strict=True)))
            for sampler in _SAMPLERS.values()
            if (
                members := [
                    (i, *found[1:]) for i, found in shortcuts.items() if found[0] == sampler
                ]
            )
        ]

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Independent samples, a row each."""
        if not self._slow and len(self._families) == 1:
            return self._families[0].draw(rng, n)
        x = np.empty((n, len(self.laws)))
        for family in self._families:
            x[:, family.columns] = family.draw(rng, n)
        for i in self._slow:
            law = self.laws[i]
            x[:, i] = (
                law.rvs(size=n, random_state=rng) if hasattr(law, "rvs") else law.sample(n, rng=rng)
            )
        return x

    def quantiles(self, points: Array) -> Array:
        """Map points of the open unit cube to inputs."""
        return np.column_stack(
            [_quantile(law, column) for law, column in zip(self.laws, points.T, strict=True)]
        )


def _quantile(law: Any, probabilities: Any) -> Array:
    inverse = law.ppf if hasattr(law, "ppf") else law.icdf
    return np.asarray(inverse(probabilities), dtype=float)


def _check(name: str, law: Any) -> None:
    example = "such as scipy.stats.norm(0, 1) or scipy.stats.Normal()"
    if isinstance(law, type) or not (hasattr(law, "ppf") or hasattr(law, "icdf")):
        raise TypeError(f"Input {name} is {law!r}. Give a univariate distribution, {example}.")
    try:
        median = _quantile(law, 0.5)
    except TypeError as error:
        raise TypeError(f"Input {name} lacks its parameters. Freeze it, {example}.") from error
    if median.ndim:
        raise ValueError(
            f"Input {name} has parameters of shape {median.shape}. List each scalar input apart."
        )
    if not np.isfinite(median):
        raise ValueError(f"Input {name} has invalid parameters: its median is {median}.")


def _shortcut(law: Any) -> tuple[str, float, float] | None:
    """NumPy's own sampler for the commonest laws; scipy's checks outlast a small batch."""
    family = type(getattr(law, "dist", None)).__name__
    if family not in _SAMPLERS:
        return None
    given = dict(zip(("loc", "scale"), law.args, strict=False)) | law.kwds
    return _SAMPLERS[family], float(given.get("loc", 0)), float(given.get("scale", 1))


def duplicate(x: Any) -> Any:
    """A copy that a model may write into."""
    return x.copy() if isinstance(x, np.ndarray) and x.dtype != object else copy.deepcopy(x)


def select(x: Any, n: int, rows: int | slice) -> Any:
    """Some samples of a draw of `n`, if it is an array or list, or a tuple or dict of them.

    Raises:
        LookupError: It is not clear which axis of the draw runs over the samples.
    """
    if isinstance(x, np.ndarray | list) and np.iterable(x) and len(x) == n:
        return x[rows]
    if isinstance(x, dict):
        return {key: select(part, n, rows) for key, part in x.items()}
    if isinstance(x, tuple):
        parts = [select(part, n, rows) for part in x]
        return x._make(parts) if hasattr(x, "_make") else tuple(parts)
    if np.isscalar(x):
        return x
    raise LookupError("the draw has no leading axis of samples")
