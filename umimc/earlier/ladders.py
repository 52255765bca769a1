"""A table's refined samples as ladders: the successive differences of an axis on shared inputs.

They show the rates, and whether extrapolation pays, as those of a pilot do.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ..inference.term_samples import TermSamples
from ..lattice.indices import step
from ..planning.counts import fewest
from ..planning.samples import Evidence
from ..problem.precision import DOUBLE
from ..sampling.request import Request
from ..statistics.base import Statistic
from .choice import Sum
from .outcomes import features_of
from .table import Table

# For each depth. The scatter between so many shows how far their ratios agree.
_LADDERS = 8


def ladders_of(table: Table, chosen: Sum, statistic: Statistic) -> Iterator[Evidence]:
    """A few for each depth that an axis reaches. No sample is in two of one axis."""
    hierarchy, size = chosen.hierarchy, fewest(statistic.order)
    for direction in range(hierarchy.ndim):
        depth = max(term[direction] for term in chosen.terms)
        terms = (step(hierarchy.root, direction, level) for level in range(1, depth + 1))
        stencils, taken = tuple(map(hierarchy.stencil, terms)), np.zeros(0, dtype=int)
        for last in range(depth, 1, -1):
            free = np.setdiff1d(table.shared(*stencils[:last])[: _LADDERS * size * depth], taken)
            count = min(len(free) // size, _LADDERS)
            taken = np.append(taken, free[: count * size])
            for samples in free[: count * size].reshape(count, size):
                yield _ladder(table, statistic, Request(stencils[:last], size), samples)


def _ladder(table: Table, statistic: Statistic, request: Request, samples: Any) -> Evidence:
    request, features = features_of(table, statistic, request, samples)
    summaries = request.summarise(statistic, features)
    both = zip(request.stencils, summaries, strict=True)
    return {stencil: TermSamples(summary, summary, DOUBLE) for stencil, summary in both}
