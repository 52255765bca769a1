"""Geometric anisotropy: the distance that a covariance takes is the length of A·lag."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...arrays import Array
from ...checks import finite_array

# Axes whose cosine is below this are at right angles, but for the rounding of a rotation.
_RIGHT_ANGLE = 1e-14
_MOST_STRETCH = 1e7


def read_anisotropy(given: Any, name: str, dimensions: int) -> Array:
    """The checked matrix A."""
    matrix = np.atleast_2d(finite_array(given, f"The anisotropy of input {name}"))
    if matrix.shape != (dimensions, dimensions):
        raise ValueError(
            f"The anisotropy of input {name} has shape {np.shape(given)}, but its grid has "
            f"{dimensions} dimensions. Give a matrix of shape {(dimensions, dimensions)}, such as "
            "np.diag(1 / lengths) for a correlation length along each axis."
        )
    largest, *_, smallest = np.repeat(np.linalg.svdvals(matrix), 2)
    if not largest < _MOST_STRETCH * smallest:
        raise ValueError(
            f"The anisotropy of input {name} is singular, or nearly so: its singular values are "
            f"{smallest:.3g} to {largest:.3g}. For a field that is constant along a direction, "
            "give the grid fewer dimensions."
        )
    return matrix


def is_oblique(matrix: Array) -> bool:
    """Whether |A·lag| changes when one entry of the lag changes its sign."""
    axes = matrix / np.linalg.norm(matrix, axis=0)
    return bool((abs(np.triu(axes.T @ axes, 1)) > _RIGHT_ANGLE).any())


def stretch_of_sides(matrix: Array) -> Array:
    """For each axis, one over how far the ellipsoid |A·lag| = 1 reaches along it."""
    return 1 / np.linalg.norm(np.linalg.inv(matrix), axis=1)


def lengths(matrix: Array, lags: Sequence[Array]) -> Array:
    """|A·lag| at every combination of some lags along each axis."""
    squares = np.zeros(list(map(len, lags)))
    for row in matrix:
        parts = (entry * along for entry, along in zip(row, lags, strict=True))
        squares += functools.reduce(np.add.outer, parts) ** 2
    return np.sqrt(squares)
