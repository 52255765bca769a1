"""A model's random inputs: independent distributions, or a function that draws noise."""

import copy
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .lattice import Index

InputsFunction = Callable[[np.random.Generator, int, Index], Any]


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
        self._shortcuts = [_shortcut(law) for law in self.laws]

    def draw(self, rng: np.random.Generator, n: int) -> Array:
        """Independent samples, a row each."""
        x = np.empty((n, len(self.laws)))
        for column, law, shortcut in zip(x.T, self.laws, self._shortcuts, strict=True):
            if shortcut:
                sampler, location, scale = shortcut
                values = getattr(rng, sampler)(n)
                values *= scale
                np.add(values, location, out=column)
            elif hasattr(law, "rvs"):
                column[:] = law.rvs(size=n, random_state=rng)
            else:
                column[:] = law.sample(n, rng=rng)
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
    sampler = {"norm_gen": "standard_normal", "uniform_gen": "random"}.get(family)
    if sampler is None:
        return None
    given = dict(zip(("loc", "scale"), law.args, strict=False)) | law.kwds
    return sampler, float(given.get("loc", 0)), float(given.get("scale", 1))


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
