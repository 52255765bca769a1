"""Multi-index Monte Carlo on a finite index set."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ..checks import fraction, one_of
from ..constants import BUDGET_SHARE, FIRST_SAMPLES
from ..lattice.indices import Index, as_index, checked_set, within
from ..planning.counts import fewest
from ..planning.criterion import Criterion
from ..planning.pilot.extrapolation import Extrapolate, checked, given_orders
from ..planning.pilot.pilot import Pilot
from ..planning.samples import Count, SampleSet
from ..planning.truncated.index_sets import FAMILIES, Given
from ..planning.truncated.rounds import truncate
from .base import Method, Plan, Run, context_with_nets


@dataclass(frozen=True)
class MIMC(Method):
    """Multi-index Monte Carlo: the sum of the mixed differences over a finite set of indices.

    The set grows until its estimated bias is small enough, so the result is biased.

    Args:
        index_set: `"adaptive"` adds the most profitable index each time. `"full"`,
            `"total_degree"` (weighted by the fitted rates) and `"hyperbolic"` are the classical
            families. A list of indices is used as it is, and must be downward closed.
        theta: With this or `confidence`, `tol` bounds the error rather than its root mean
            square: the bias is at most (1 − θ)·tol, and the sampling error at most θ·tol with
            that confidence. If only `confidence` is given, θ is 0.5.
        confidence: See `theta`. If only `theta` is given, it is 0.95.
        extrapolate: As for `UMIMC`, but the default is the textbook's method. A list of indices
            has no pilot, and so takes orders but not `"auto"`.
    """

    index_set: str | Iterable[Index] = "adaptive"
    theta: float | None = None
    confidence: float | None = None
    extrapolate: Extrapolate = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "extrapolate", checked(self.extrapolate))
        if isinstance(self.index_set, str) or not isinstance(self.index_set, Iterable):
            one_of(self.index_set, "index_set, unless it is a list of indices,", tuple(FAMILIES))
        else:
            object.__setattr__(self, "index_set", checked_set(self.index_set))
            if self.extrapolate == "auto":
                raise ValueError(
                    'A list of indices has no pilot to observe the orders, so extrapolate="auto" '
                    "cannot apply. Give the orders, which umimc.diagnose reports."
                )
        for name in ("theta", "confidence"):
            if getattr(self, name) is not None:
                fraction(getattr(self, name), name)

    def plan(self, run: Run) -> Plan:
        context = context_with_nets(run)
        context.refuse_unbiased("MIMC")
        sample_set, criterion = SampleSet(context, context.lattice), Criterion()
        if self.theta or self.confidence:
            criterion = Criterion.with_confidence(self.theta or 0.5, self.confidence or 0.95)
        if isinstance(self.index_set, str):
            family, pilot = (
                FAMILIES[self.index_set](),
                Pilot(sample_set, extrapolate=self.extrapolate),
            )
            return (yield from truncate(sample_set, family, criterion, pilot))
        indices = [as_index(index, run.ndim, "An index of index_set") for index in self.index_set]
        for index in indices:
            if not (within(run.coarsest, index) and within(index, run.bound)):
                raise ValueError(
                    f"index_set holds {index}, which is beyond finest or max_index, or below "
                    "coarsest. Remove it."
                )
        orders = given_orders(self.extrapolate, context, context.lattice)
        sample_set.hierarchy = replace(context.lattice, coarsest=indices[0], orders=orders)
        terms = [tuple(k - first for k, first in zip(i, indices[0], strict=True)) for i in indices]
        # A set that is fixed in advance needs no pilot, only the first samples of each term.
        costs = np.array(list(map(sample_set.cost, terms)))
        least = 1 + fewest(context.statistic.order)
        share = 0.0
        if not context.timed:
            context.goal.require_budget(smallest := least * costs.sum())
            share = min(
                FIRST_SAMPLES * costs[0], BUDGET_SHARE * (context.left - smallest) / len(terms)
            )
        counts = zip(terms, np.maximum(share // costs, least), strict=True)
        new = {
            t: Count(int(n))
            for t, n in counts
            if not sample_set.samples(sample_set.hierarchy.stencil(t))
        }
        yield from sample_set.sample(new)
        return (yield from truncate(sample_set, Given(terms), criterion, None))
