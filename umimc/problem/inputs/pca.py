"""Principal components of a covariance matrix, the same in every process."""

import functools
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from scipy.special import ndtri

from ...arrays import Array
from .source import NET_COORDINATES

ROUNDING = 1e-10
"""The largest error that a drawn covariance may have, as a share of the variance."""

_GOLDEN = (math.sqrt(5) - 1) / 2
_RANK_TO_JUDGE = 32
_NEARLY_LARGEST = 0.9
_SEPARATION = 1e-4

_blas_lock = threading.RLock()


class NotPositive(ValueError):
    """A matrix has a negative eigenvalue beyond rounding, which is the argument."""


class Components:
    """Normal vectors as sums of the rows of a factor, in descending order of their variance.

    Attributes:
        shares: The leading rows' shares of the variance.
        dimension: The number of the rows.
        nbytes: The memory that is held.
    """

    def __init__(self, factor: Array) -> None:
        # An eigenvector's sign is the solver's whim, so a fixed direction decides it.
        signs = np.copysign(1, np.einsum("ij,j->i", factor, _tilt(factor.shape[1]) - 1))
        factor *= signs[:, np.newaxis]
        self._factor = factor
        variances = np.einsum("ij,ij->i", factor, factor)
        # A component that is all rounding would waste a coordinate of a net.
        matter = variances > ROUNDING * variances.sum()
        self.shares: Array = variances[matter][:NET_COORDINATES] / variances.sum()
        self.dimension, self.nbytes = len(factor), factor.nbytes

    @classmethod
    def of_matrix(cls, correlation: Array) -> Components:
        """The components of a matrix whose diagonal is at most 1.

        Raises:
            NotPositive: The matrix is not positive semidefinite.
        """
        tilt = _tilt(len(correlation))
        with _one_blas_thread():
            values, vectors = np.linalg.eigh(correlation * np.outer(tilt, tilt))
        if values[0] < -ROUNDING:
            raise NotPositive(float(np.linalg.eigvalsh(correlation)[0]))
        # Rounding chooses the last eigenvectors of a matrix that is nearly singular.
        if values[0] < ROUNDING * values[-1] and (
            found := cls.of_low_rank(correlation.__getitem__, correlation.diagonal(), len(values))
        ):
            return found
        return cls((vectors * deviations(values, ROUNDING)).T[::-1] / tilt)

    @classmethod
    def of_low_rank(
        cls, row: Callable[[int], Array], diagonal: Array, most: int
    ) -> Components | None:
        """The components of a correlation matrix, if `most` of them give it up to rounding.

        Cholesky's method with pivoting reads only as many rows as the matrix has rank.

        Args:
            row: Gives the matrix's row of some number.
            diagonal: The matrix's diagonal.
            most: The largest rank to try.
        """
        size = len(diagonal)
        factor, left, tilt = np.empty((most, size)), diagonal.copy(), _tilt(size)
        with _one_blas_thread():
            for rank in range(1, most + 1):
                # Rounding would choose among the largest, which are equal by symmetry.
                pivot = int((tilt * (left > _NEARLY_LARGEST * left.max())).argmax())
                new = row(pivot) - factor[: rank - 1, pivot] @ factor[: rank - 1]
                factor[rank - 1] = new / math.sqrt(left[pivot])
                left -= factor[rank - 1] ** 2
                if abs(left).max() <= ROUNDING:
                    # Any rotation of the rows keeps their law. So the one that sorts them by
                    # variance may be approximate, and a small diagonal parts equal eigenvalues.
                    found = factor[:rank]
                    gram = found @ found.T + np.diag(_SEPARATION * size / np.arange(1, rank + 1))
                    vectors = np.linalg.eigh(gram)[1]
                    return cls(vectors.T[::-1] @ found)
                # What is left falls ever more slowly, so one that is behind will not catch up.
                behind = rank >= _RANK_TO_JUDGE and left.mean() > ROUNDING ** (rank / most)
                if behind or left.min() < -ROUNDING:
                    break
        return None

    def draw(self, rng: np.random.Generator, points: Array) -> Array:
        """A vector for each row of `points`, which give the leading coordinates."""
        (n, leading), rank = points.shape, len(self._factor)
        z = rng.standard_normal((n, rank)) if leading < rank else np.empty((n, rank))
        z[:, :leading] = ndtri(points)
        return self.from_scores(z)

    def from_scores(self, scores: Array) -> Array:
        """A vector for each row of standard normal scores, of which there are `dimension`."""
        with _one_blas_thread():
            return scores @ self._factor


def deviations(variances: Array, floor: float) -> Array:
    """The standard deviations of components, without those that are only rounding.

    An eigenvalue that should be 0 comes out as about 1e-16, in another way on each processor, and
    its square root would show in the eighth digit of a sample. Rounding could also decide on which
    side of a sharp cut one falls. So below `floor` a variance v fades to v³ / floor², which takes
    less than 0.39 × floor from it.
    """
    positive = np.maximum(variances, 0)
    return np.sqrt(positive) * np.minimum(positive / floor, 1)


def _tilt(size: int) -> Array:
    """Uneven weights near 1. They part equal eigenvalues, whose vectors rounding would choose."""
    return 1 + 0.01 * (np.arange(1.0, size + 1) ** 2 * _GOLDEN % 1)


@functools.cache
def _blas() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas")


@contextmanager
def _one_blas_thread() -> Iterator[None]:
    """The number of threads affects the rounding, and workers have fewer than their caller."""
    with _blas_lock, _blas().limit(limits=1):
        yield
