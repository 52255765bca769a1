"""A frozen estimator on its hierarchy, and the terms that each of many estimates draws."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..estimators.terms import Hits
from ..lattice.hierarchy import Hierarchy
from ..problem.outputs import OutputSpec
from ..statistics.base import Statistic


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


Plan = FrozenEstimator
"""Its name in files, and in estimators that users have pickled."""
