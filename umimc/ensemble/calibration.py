"""The stage that fits thresholds to the target, and the cheap models to the target's scale.

Its samples have no weight, as the statistic itself depends on them.
"""

from dataclasses import replace

import numpy as np

from ..calibration.survey import FEWEST, budget_left, sample_outputs
from ..lattice.indices import Stencil
from ..planning.context import Context, Steps
from ..statistics.distribution.thresholds import Uncalibrated
from .alignment import Alignment
from .statistic import ByModel

FEWEST_TO_ALIGN = 8
"""The runs of the target that a budget must spare, or a probability does without alignment."""

_RUNS_TO_ALIGN = 24
_MOST_NUMBERS = 2**22


def fit_to_target(context: Context, stated: ByModel) -> Steps[ByModel]:
    """Calibrate a statistic. That of the context must be the mean, whose samples are outputs."""
    count = len(stated.names)
    stencil = _stencil(context, count)
    while not len(outputs := (yield from sample_outputs(stencil, FEWEST))):
        pass  # all failed, and the sampler gives up if that goes on
    wishes = (x._first_samples(False) for x in stated._members if isinstance(x, Uncalibrated))
    wanted = min(max(_RUNS_TO_ALIGN, *wishes), _MOST_NUMBERS / outputs[0].size) - len(outputs)
    more = int(min(wanted, budget_left(context) / context.cost_of(stencil)))
    if more > 0 and len(found := (yield from sample_outputs(stencil, more))):
        outputs = np.concatenate([outputs, found])
    members = [
        own._calibrated(outputs[:, 0], False) if isinstance(own, Uncalibrated) else own
        for own in stated._members
    ]
    models = [corner[0] for corner, _ in stencil]
    alignment = Alignment.fit(outputs.reshape(*outputs.shape[:2], -1), models, count)
    return replace(stated._with_members(members), alignment=alignment)


def _stencil(context: Context, count: int) -> Stencil:
    """The target, and as many of the cheapest models as together cost no more than it does."""
    models = np.arange(count - 1)
    if not context.timed:
        costs = np.array([context.cost_at((k,)) for k in range(count)])
        models = costs[:-1].argsort(kind="stable")
        models = np.sort(models[costs[models].cumsum() <= costs[-1]])
    return tuple(((int(k),), 1) for k in (count - 1, *models[::-1]))
