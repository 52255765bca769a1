"""Dependent inputs: a multivariate normal law, and any marginals joined by a Gaussian copula."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr

from ...arrays import Array, frozen_value
from ...checks import finite_array
from ...lattice.indices import Index
from .pca import Components, NotPositive
from .scalars import Distributions
from .source import Grid, Source, _ArrayInput, rounded

_SINGLE_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class GaussianCopula(_ArrayInput):
    """k dependent variables with given marginals, as an input of shape `(n, k)`.

    Variable i is Fᵢ⁻¹(Φ(Zᵢ)), for standard normals Z with the given correlation.

    Args:
        marginals: A list of k univariate laws, as `Problem` takes them.
        correlation: The k × k correlation matrix of Z. It may be singular. For a rank correlation
            ρ of continuous marginals (Spearman's), give 2 sin(πρ/6).

    Examples:
        >>> import umimc
        >>> from scipy import stats
        >>> loads = GaussianCopula([stats.expon(), stats.uniform()], [[1, 0.7], [0.7, 1]])
        >>> problem = umimc.Problem(lambda index, x: x["loads"], {"loads": loads}, finest=0)
        >>> umimc.estimate(problem, budget=4000, rng=1).value.round(1)
        array([1. , 0.5])
    """

    marginals: Sequence[Any]
    correlation: ArrayLike

    def __post_init__(self) -> None:
        if not (isinstance(self.marginals, Sequence) and self.marginals):
            raise TypeError(f"marginals must be a list of laws, not {self.marginals!r:.80}.")
        object.__setattr__(self, "marginals", tuple(self.marginals))
        matrix = _as_correlation(self.correlation, len(self.marginals))
        object.__setattr__(self, "correlation", frozen_value(matrix))
        CopulaSource(self)  # so that a mistake is reported on the line that made it

    def _source(self, name: str, coarsest: Index) -> Source:
        return CopulaSource(self)


def _as_correlation(given: Any, k: int) -> Array:
    matrix = finite_array(given, "correlation")
    if matrix.shape != (k, k):
        raise ValueError(
            f"correlation has shape {matrix.shape}, but there are {k} marginals. Give a {k} × {k} "
            "correlation matrix; for two variables that is [[1, rho], [rho, 1]]."
        )
    faults = {
        "Its diagonal must be 1: divide a covariance matrix by np.outer(s, s), with s the square "
        "roots of its diagonal.": np.diag(abs(np.diag(matrix) - 1) > _SINGLE_ROUNDING),
        "It must be symmetric: fill both triangles.": abs(matrix - matrix.T) > _SINGLE_ROUNDING,
        "Give entries between -1 and 1.": abs(matrix) > 1 + _SINGLE_ROUNDING,
    }
    for remedy, wrong in faults.items():
        for i, j in np.argwhere(wrong):
            raise ValueError(
                f"correlation is no correlation matrix: its entry [{i}, {j}] is {matrix[i, j]:g}. "
                f"{remedy}"
            )
    np.fill_diagonal(matrix, 1)
    return np.clip((matrix + matrix.T) / 2, -1, 1)


class _Correlated(Source):
    """A function of correlated standard normals."""

    def __init__(self, correlation: Array) -> None:
        self._correlation = correlation
        self._components = Components.of_matrix(correlation)

    def size(self, grid: Grid) -> int:
        return len(self._correlation)

    def shares(self, grid: Grid) -> Array:
        return self._components.shares

    def dimension(self, grid: Grid) -> int:
        return self._components.dimension


class CopulaSource(_Correlated):
    """Draws a `GaussianCopula`."""

    def __init__(self, copula: GaussianCopula) -> None:
        named = {f"marginals[{i}]": law for i, law in enumerate(copula.marginals)}
        self._marginals = Distributions(named)
        try:
            super().__init__(np.asarray(copula.correlation))
        except NotPositive as error:
            (eigenvalue,) = error.args
            # Shrinking by t moves an eigenvalue λ to (1 − t)λ + t.
            t = math.floor(1000 * eigenvalue / (eigenvalue - 1) + 1) / 1000
            raise ValueError(
                "correlation is no correlation matrix: it has the negative eigenvalue "
                f"{eigenvalue:.3g}, so its entries contradict each other. Correct them, or "
                f"weaken them all: {1 - t:g} * np.array(correlation) + {t:g} * np.eye({len(named)})"
                " is valid."
            ) from None

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        uniform = ndtr(self._components.draw(rng, points))
        return self._marginals.quantiles(np.minimum(uniform, 1 - 2.0**-53, out=uniform))

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        return self._marginals.at_scores(self._components.from_scores(scores))

    def settings(self) -> dict[str, Any]:
        return {"marginals": self._marginals.outline(), "correlation": rounded(self._correlation)}


class NormalSource(_Correlated):
    """Draws a frozen `scipy.stats.multivariate_normal`."""

    def __init__(self, name: str, law: Any) -> None:
        self._mean = np.array(law.mean, dtype=float)
        # SciPy reads the lower triangle alone.
        covariance = np.tril(law.cov) + np.tril(law.cov, -1).T
        if not (np.isfinite(self._mean).all() and np.isfinite(covariance).all()):
            raise ValueError(f"Input {name} has a mean or cov that is not finite. Correct it.")
        # Components of the covariance itself would lose a variable whose unit makes it small.
        self._scales = np.sqrt(np.maximum(np.diag(covariance), 0))
        divisors = np.where(self._scales > 0, self._scales, 1)
        try:
            super().__init__(covariance / divisors / divisors[:, np.newaxis])
        except NotPositive as error:
            (eigenvalue,) = error.args
            raise ValueError(
                f"The covariance of input {name} is not positive: scaled to a correlation matrix "
                f"it has the eigenvalue {eigenvalue:.3g}. Multiply its diagonal by "
                f"1 + {-2 * eigenvalue:.1g}, or correct its entries."
            ) from None

    def draw(self, rng: np.random.Generator, grid: Grid, points: Array) -> Array:
        return self._mean + self._scales * self._components.draw(rng, points)

    def from_scores(self, scores: Array, grid: Grid) -> Array:
        return self._mean + self._scales * self._components.from_scores(scores)

    def settings(self) -> dict[str, Any]:
        parts = {"mean": self._mean, "scales": self._scales, "correlation": self._correlation}
        return {name: rounded(values) for name, values in parts.items()}
