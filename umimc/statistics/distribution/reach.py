"""Whether the outputs of a coarse level come near the tail that a statistic is about.

If they do not, the first differences are all zero and look like convergence, although the whole
answer lies in later ones. The outputs' own differences show that from a dozen samples.
"""

import numpy as np

from ...arrays import Array
from ...constants import CLEAR

_IN_THE_TAIL = 12  # samples, of which the furthest third still shows how the tail goes on
_THINNING = 3.0
_ALL_LEVELS = 2.0  # under a first-order scheme, all later levels add as much as the next one


def falls_short(sample: Array, probabilities: Array, pairs: Array) -> bool:
    """Whether a level clearly passes some threshold less than a third as often as the limit.

    Args:
        sample: Outputs that show the shape of the law, a column for each.
        probabilities: Where in that law the thresholds lie: a column for each output, or for all.
        pairs: Outputs of the next level and of this one, with the axes (samples, 2, outputs).
    """
    ordered, least = np.sort(sample, axis=0), min(_IN_THE_TAIL / len(sample), 0.5)
    p = np.broadcast_to(probabilities.clip(least, 1 - least), (len(probabilities), sample.shape[1]))

    def quantiles(chances: Array, beside: int = 0) -> Array:
        places = (chances * len(ordered)).astype(int) + beside
        return np.take_along_axis(ordered, places.clip(0, len(ordered) - 1), axis=0)

    # The sample may be of another level, so places are measured from each one's median.
    shift, error = _shift(pairs, quantiles(p) - np.median(ordered, axis=0))
    further = np.where(shift > 0, 1 - (1 - p) / _THINNING, p / _THINNING)
    # An atom keeps its place from level to level, and is not thinned by a shift of the rest.
    there = quantiles(further)
    on_atom = (there == quantiles(further, -1)) | (there == quantiles(further, 1))
    room = abs(there - quantiles(p))
    return bool(((_ALL_LEVELS * (abs(shift) - CLEAR * error) > room) & ~on_atom).any())


def _shift(pairs: Array, places: Array) -> tuple[Array, Array]:
    """How far the next level moves the outputs at some places, by a fitted line, and its error."""
    middle, change = pairs.mean(axis=1), pairs[:, 0] - pairs[:, 1]
    places = places + np.median(middle, axis=0) - middle.mean(axis=0)
    x, y = middle - middle.mean(axis=0), change - change.mean(axis=0)
    scatter = np.where(x.any(axis=0), (x * x).sum(axis=0), np.inf)
    slope = (x * y).sum(axis=0) / scatter
    residual = ((y - slope * x) ** 2).sum(axis=0) / (len(x) - 2)
    error = np.sqrt(residual * (1 / len(x) + places**2 / scatter))
    return change.mean(axis=0) + slope * places, error
