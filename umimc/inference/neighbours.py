"""How terms lie to one another on the lattice. `Levels` has a row for each term."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.distance import cdist

from ..arrays import Array, Mask

Levels = NDArray[np.int64]


def distances(terms: Levels, others: Levels) -> Array:
    """The steps from each term to each of the others."""
    return cdist(terms, others, "cityblock")


def same_directions(terms: Levels, others: Levels) -> Mask:
    """A mask of the pairs that are differences in the same directions. The root is like none."""
    bits = 1 << np.arange(terms.shape[1])
    return np.equal.outer((terms > 0) @ bits, (others > 0) @ bits)


def coarser_terms(terms: Levels) -> Mask:
    """For each term, a mask of the others that are nowhere finer: every step to them leads down."""
    depths = terms.sum(axis=1)
    descents = np.subtract.outer(depths, depths)
    return (descents > 0) & (descents == distances(terms, terms))
