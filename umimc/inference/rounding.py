"""Telling a difference between levels from the rounding error of the outputs."""

import math

import numpy as np

from ..constants import CLEAR, FAR, FEW_SAMPLES
from ..lattice.indices import Index
from .observations import ROUNDING
from .posterior import Posterior

# The most of an output that is put down to rounding. A larger difference may well be a real jump.
_MOST_LOST = 1e-2


def precision_name(posterior: Posterior) -> str:
    """The outputs' floating type."""
    names = {-52: "float64", -23: "float32", -10: "float16", -7: "bfloat16"}
    return names.get(round(math.log2(posterior.seen.precision)), "the outputs")


def is_rounding(before: Posterior, after: Posterior, term: Index) -> bool:
    """Whether a term's first samples rise above its trend, to no more than rounding can explain.

    Last digits are lost in every step, and an ill-conditioned solve loses them as the square of
    its size. In a deep draw such noise would be multiplied by a large weight.
    """
    seen, sizes, row = after.seen, after.sizes, after.rows[term]
    relative_cost = seen.costs[row] / seen.costs[0]
    share_lost = min(ROUNDING / 2 * seen.precision * relative_cost**2, _MOST_LOST)
    magnitude = seen.projection.magnitude(seen.evidence[row].pointwise.magnitude)
    if not 0 < sizes.size[row] < seen.total((share_lost * magnitude) ** 2):
        return False
    # A slow rise takes the trend with it, and shows only beside the smallest coarser difference.
    known = seen.alike[row] & (sizes.variance > 0) & (seen.samples >= FEW_SAMPLES)
    predicted = before.table([term])
    expected = seen.total(predicted.variance + predicted.square)[0]
    if np.count_nonzero(term) > 1:  # a mixed difference may stray far from its trend
        expected *= 2 ** (CLEAR * predicted.spread[0])
    # A remainder that passed through zero at a coarser level is no measure of this one.
    known &= not after.remainder.holds(np.array([term]))[0]
    return bool(sizes.size[row] > FAR * sizes.high[known].min(initial=expected))
