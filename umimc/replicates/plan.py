"""A frozen estimator on its hierarchy, and the terms that each of many estimates draws."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..estimators.terms import DrawnTerms, Hits
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index
from ..problem.outputs import OutputSpec
from ..sampling.request import Request
from ..statistics.base import Statistic
from ..statistics.summaries.summary import Features


class FrozenEstimator(NamedTuple):
    """All that decides the law of an estimate, beside the problem.

    Attributes:
        formula: The `HeadAndTail`, `RandomisedSum` or `SingleTermSum`.
        coupled: Whether the terms of a replicate share their inputs.
        cost, variance: Those of one estimate.
        form: What the pilot's outputs looked like. It and the variance are None without a pilot.
    """

    statistic: Statistic
    hierarchy: Hierarchy
    formula: Any
    coupled: bool
    cost: float
    variance: Any = None
    form: OutputSpec | None = None

    def hits(self, rng: np.random.Generator, size: int) -> Iterator[Hits]:
        """The terms of `size` independent estimates."""
        hits = self.formula.coupled_hits if self.coupled else self.formula.hits
        return iter(hits(rng, size))

    def request(self, drawn: DrawnTerms, hits: int) -> Request:
        """The samples of so many hits of some terms on shared inputs, which all have one count."""
        samples, _, points = max(drawn.values())
        return Request(tuple(map(self.hierarchy.stencil, drawn)), samples * hits, points, keep=True)

    def means(
        self, drawn: DrawnTerms, hits: int, request: Request, features: Features
    ) -> dict[Index, Array]:
        """Each term's mean in each hit, from the features of that request."""
        means = {}
        for term, stencil in zip(drawn, request.stencils, strict=True):
            own, signs = request.restrict(features, stencil)
            values = self.statistic._replicates(own, signs, request.samples // hits)
            by_hit = values.reshape(hits, -1, *values.shape[1:])
            means[term] = by_hit.sum(axis=1) / by_hit.shape[1]
        return means


Plan = FrozenEstimator
"""Its name in files, and in estimators that users have pickled."""
