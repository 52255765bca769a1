"""Plain Monte Carlo at one index."""

from dataclasses import dataclass, replace

import numpy as np

from ..constants import SCRAMBLINGS
from ..lattice.hierarchy import Line, point
from ..lattice.indices import Index, as_index, within
from ..planning.criterion import Criterion
from ..planning.pilot.pilot import Pilot
from ..planning.samples import SampleSet
from ..planning.truncated.index_sets import Given
from ..planning.truncated.one_level import FEWEST_SAMPLES, settle_level, spend_on_one_level
from ..planning.truncated.rounds import truncate
from .base import Method, Plan, Run, context_with_nets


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
        bias, adapts = None, context.goal.has_tolerance or context.timed
        if adapts or index != context.lattice.ends:
            context.refuse_unbiased("MC")
        if index != context.lattice.ends:
            line = SampleSet(context, Line.of(context.lattice, index))
            spare = FEWEST_SAMPLES * context.cost_at(index or run.coarsest)
            pilot = Pilot(line, movable=index is None, spare=spare)
            index, bias = yield from settle_level(pilot, index, spare)
        assert index is not None
        sample_set = SampleSet(context, point(index))
        if not adapts:
            # With many nets, the part of one that does not fit is a small loss.
            answer = yield from spend_on_one_level(sample_set, 2 * SCRAMBLINGS)
            return answer if bias is None else replace(answer, bias=bias, unbiased=False)
        pilot = Pilot(sample_set, movable=False)
        return (yield from truncate(sample_set, Given([(0,)]), Criterion(), pilot, bias))
