"""A frozen estimator on its hierarchy, and the terms that each of many estimates draws."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..estimators.head_and_tail import HeadAndTail
from ..estimators.single_term import SingleTermSum
from ..estimators.terms import DrawnTerm, Hits
from ..lattice.hierarchy import Hierarchy
from ..problem.outputs import OutputSpec
from ..statistics.base import Statistic


class Plan(NamedTuple):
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


def hits(formula: Any, coupled: bool, rng: np.random.Generator, size: int) -> Iterator[Hits]:
    """The terms of `size` independent estimates.

    The sums and the single term are means of independent replicates. So the replicates of all the
    estimates are drawn as one such mean, and dealt out to them in a random order.
    """
    if isinstance(formula, HeadAndTail):
        yield from formula.hits(rng, size)
        return
    each = formula.replicates
    pooled = replace(formula, replicates=size * each)
    shuffled = rng.permutation(size * each) // each
    if isinstance(formula, SingleTermSum):
        for term, (samples, weight, _) in pooled.draw(rng).items():
            owners, shuffled = np.split(shuffled, [samples // formula.order])
            yield {term: DrawnTerm(formula.order, size * weight / len(owners))}, owners
        return
    counts = pooled.draw_last_indices(rng)
    lasts = np.repeat([*counts], [*counts.values()], axis=0)
    for term in counts if coupled else pooled.terms(counts):
        # A coupled sum evaluates together all terms up to one N, and the other sum each by itself.
        drawn = formula.terms({term: 1})
        owners = shuffled[(lasts == term if coupled else lasts >= term).all(axis=1)]
        yield drawn if coupled else {term: drawn[term]}, owners
