"""Plain Monte Carlo at one index."""

import math
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Array, power_of_two
from ..constants import SCRAMBLINGS
from ..lattice.hierarchy import Line, point
from ..lattice.indices import Index, as_index, within
from ..planning.context import Answer, Steps
from ..planning.criterion import Criterion
from ..planning.goal import require_feasible
from ..planning.pilot.pilot import Pilot
from ..planning.samples import Count, SampleSet
from ..planning.truncated.index_sets import Given
from ..planning.truncated.one_level import settle_level
from ..planning.truncated.rounds import truncate
from ..sampling.nets import MAX_NET_POINTS
from .base import Method, Plan, Run, context_with_nets

_FEWEST, _FIRST_SAMPLES = 4, 32


@dataclass(frozen=True)
class MC(Method):
    """Plain Monte Carlo at one index.

    Unless that is the problem's `finest`, a small pilot of differences along the diagonal
    estimates the bias.

    Args:
        index: Where to sample. By default the tolerance or the budget chooses a diagonal index.
    """

    index: int | Index | None = None

    def __post_init__(self) -> None:
        if self.index is not None:
            as_index(self.index, np.size(self.index), "index")

    def plan(self, run: Run) -> Plan:
        context = context_with_nets(run)
        index = None if self.index is None else as_index(self.index, run.ndim, "index")
        if index is None and not any(context.lattice.finest):
            index = run.coarsest
        if index is not None and not (within(run.coarsest, index) and within(index, run.bound)):
            raise ValueError(
                f"index={self.index} is beyond finest or max_index, or below coarsest. Choose "
                "one between them."
            )
        bias = None
        if index != context.lattice.ends:
            line = SampleSet(context, Line.of(context.lattice, index))
            spare = _FEWEST * context.cost_at(index or run.coarsest)
            pilot = Pilot(line, movable=index is None, spare=spare)
            index, bias = yield from settle_level(pilot, index, spare)
        assert index is not None
        return (yield from _sample(SampleSet(context, point(index)), bias))


def _sample(sample_set: SampleSet, bias: Array | None) -> Steps[Answer]:
    context, root = sample_set.context, sample_set.hierarchy.root
    if context.goal.has_tolerance or context.timed:
        pilot = Pilot(sample_set, movable=False)
        yield from pilot.run()
        known = 0 * sample_set.posterior().importance if bias is None else bias
        return (yield from truncate(sample_set, Given([root]), Criterion(), pilot, known))
    context.goal.require_budget(_FEWEST * sample_set.cost(root))
    require_feasible(affordable := context.left / sample_set.cost(root) * (1 + 1e-12))
    nets = 2 * SCRAMBLINGS  # so that the part of one net that does not fit is a small loss
    if context.qmc and affordable >= 2 * nets:
        points = min(power_of_two(affordable / nets), MAX_NET_POINTS)
        yield from sample_set.sample({root: Count(int(affordable / points), points)})
    else:
        # A first small round shows how many numbers a sample holds, which sizes later batches.
        first = int(min(_FIRST_SAMPLES, affordable))
        yield from sample_set.sample({root: first})
        yield from sample_set.sample({root: math.floor(affordable) - first})
    Pilot(sample_set, movable=False).conclude()
    # The count was fixed in advance, so at the finest index nothing biases the estimate.
    return replace(sample_set.answer("budget", bias=bias), unbiased=bias is None)
