"""Conditioning a Gaussian field on measurements, by simple kriging.

If Z is a draw of mean 0, and ε one of the measurements' noise, then

    Z(x) + c(x, X) (c(X, X) + N)⁻¹ (y − Z(X) − ε)

has the law of the field given the measurements y at the places X (Matheron's rule; Chilès and
Delfiner, 2012, section 7.3). N is the covariance of the noise, and y is taken from its mean.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...checks import finite_array
from .pca import ROUNDING, _one_blas_thread
from .points import Box, in_brackets

Covariance = Callable[[Array, Array], Array]
"""The covariance between two sets of points, with a row for each of the first."""

# The matrix of the measurements, its eigenvectors and the solver's workspace fit in 2 GiB.
_MOST_MEASUREMENTS = 6000
# In standard deviations of the field, what may be left of a measurement that cannot be honoured.
# A component that is dropped as rounding has √ROUNDING of them, and so never leaves as much.
_MOST_MISFIT = 1e-3


class Measurements(NamedTuple):
    """Their places, a row each; their values; and the standard deviations of their errors."""

    points: Array
    values: Array
    noise: Array


def read_measurements(given: Any, name: str, box: Box) -> Measurements:
    """The checked `observed` of a field."""
    points = box.read(given[0], f"The observed points of input {name}")
    values = finite_array(given[1], f"The observed values of input {name}")
    noise = finite_array(given[2] if len(given) > 2 else 0.0, f"The noise of input {name}")
    if values.shape != (len(points),) or noise.shape not in ((), values.shape):
        raise ValueError(
            f"Input {name} is observed at {len(points)} points, but the values have shape "
            f"{values.shape} and the noise {noise.shape}. Give a value for each point, and one "
            "noise or one for each."
        )
    if (noise < 0).any():
        raise ValueError(
            f"The noise of input {name} is {noise.min():g}. It is the standard deviation of a "
            "measurement's error, and cannot be negative."
        )
    if len(points) > _MOST_MEASUREMENTS:
        raise ValueError(
            f"Input {name} has {len(points):,} measurements, and the limit is "
            f"{_MOST_MEASUREMENTS:,}. Average those that are close together."
        )
    return Measurements(points, values, np.broadcast_to(noise, values.shape))


class Kriging:
    """The weights (c(X, X) + N)⁻¹ of some measurements, of a field of mean 0.

    Exact measurements that repeat each other make the matrix singular, so this is its
    pseudo-inverse, in the form F·Fᵀ.

    Raises:
        ValueError: No field with this covariance passes through the measurements.
    """

    def __init__(self, measurements: Measurements, covariance: Covariance, name: str) -> None:
        self.measurements = points, values, noise = measurements
        matrix = covariance(points, points)
        variance = matrix[0, 0]
        matrix[np.diag_indices(len(points))] += noise**2
        with _one_blas_thread():
            eigenvalues, vectors = np.linalg.eigh(matrix)
        kept = eigenvalues > ROUNDING * variance
        misfit = vectors[:, ~kept] @ (values @ vectors[:, ~kept])
        if abs(misfit).max() > _MOST_MISFIT * np.sqrt(variance):
            raise _contradiction(measurements, misfit, name)
        self._factor = vectors[:, kept] / np.sqrt(eigenvalues[kept])

    def coefficients(self, at_points: Array, scores: Array) -> Array:
        """What c(x, X) is multiplied by, with a row for each draw.

        Args:
            at_points: The draws' own values Z(X).
            scores: Standard normal numbers, one for each measurement that has noise.
        """
        _, values, noise = self.measurements
        residuals = values - at_points
        residuals[:, noise > 0] -= scores * noise[noise > 0]
        with _one_blas_thread():
            return residuals @ self._factor @ self._factor.T


def _contradiction(measurements: Measurements, misfit: Array, name: str) -> ValueError:
    """The error that names the measurement which fits worst, and its nearest neighbour."""
    points, worst = measurements.points, int(abs(misfit).argmax())
    distances = np.linalg.norm(points - points[worst], axis=1)
    distances[worst] = np.inf
    first, second = sorted([worst, int(distances.argmin())])
    return ValueError(
        f"The measurements of input {name} contradict each other: no field with its covariance has "
        f"them all, such as number {first} at {in_brackets(points[first])} and number {second} at "
        f"{in_brackets(points[second])}. Correct or average them, or give the standard deviation "
        "of their errors, as in observed=(points, values, noise)."
    )
