"""How likely the inputs are on which the model itself fails. A region of failure may hide there."""

import numpy as np
from scipy.special import ndtr

from ...arrays import Array
from ..plan import Plan
from .descent import HalfSpace
from .evaluator import Evaluator
from .exploration import descend_from

_PATIENCE = 2


def breakdown_probability(evaluator: Evaluator, plan: Plan) -> float:
    """Σ Φ(−distance) over the regions in which the search saw the model fail.

    They are found as those of an output that only jumps, at the cheapest index that the estimate
    uses and that had any.
    """
    indices = [index for index in sorted(evaluator.failed) if index >= plan.first]
    if not indices:
        return 0.0
    points = np.concatenate(evaluator.failed[indices[0]])
    outputs = evaluator.margin_at(indices[0], 0.0)

    def margin(u: Array) -> Array:
        return np.where(np.isnan(outputs(u)), 1.0, -1.0)

    regions: list[HalfSpace] = []
    nearest_first = points[np.argsort(np.linalg.norm(points, axis=1))]
    descend_from(nearest_first, margin, regions, _PATIENCE, most=4 * _PATIENCE)
    return float(sum(ndtr(-region.distance) for region in regions))
