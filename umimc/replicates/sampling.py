"""Evaluating many estimates together, in blocks of bounded memory, or one by a direct path."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimators.terms import DrawnTerms, weighted_sum
from ..problem.problem import Problem
from ..run.job import Job, Task
from ..sampling.batching import Batching
from ..sampling.reduction import concatenate
from ..sampling.request import Request
from ..sampling.streams import generator
from ..workers.pool import Workers
from .direct import DirectPath, NotPlain
from .plan import FrozenEstimator
from .watch import WINDOW

# A block's samples give about this many numbers of the statistic, unless one estimate has more.
_NUMBERS_IN_A_BLOCK = 2**19
_NUMBERS_WATCHED = 2**11  # of a call, by which its plan is judged
_MOST_NUMBERS = 2**31  # in all the estimates of a call, which then take 16 GB

type _Means = Callable[[DrawnTerms, int], dict[Any, Array]]
"""For some terms on shared inputs and a number of hits, each term's mean in each hit."""


class Drawing:
    """Draws the estimates of one frozen estimator.

    Every formula is affine in the means of its terms. So an estimate is what the formula gives for
    no terms, plus the change that each of its hits makes to that. The draws depend on the key and
    on the shape of the outputs, but never on their values.
    """

    def __init__(self, frozen: FrozenEstimator) -> None:
        self._frozen, self._direct = frozen, DirectPath(frozen)
        self._offsets: dict[object, Array] = {}

    def estimates(
        self, problem: Problem, size: int, key: str, workers: Workers
    ) -> tuple[Array, Array]:
        """Independent estimates on a first axis, and what the root added to each of the first."""
        if size == 1 and workers.backend is None and self._direct.suits(problem):
            direct = partial(self._direct.means, problem, key)
            try:
                return self._block(generator(key, "plan"), 1, direct)
            except NotPlain:
                pass  # the same samples are evaluated again, by the code that explains failures
        rng, sampler = generator(key, "plan"), _Sampler(self._frozen, problem, key, workers)
        first, first_root = self._block(rng, 1, sampler.means)
        if size * first.size > _MOST_NUMBERS:
            raise ValueError(
                f"size is {size:,}, but a call returns at most 2³¹ numbers. Draw the estimates in "
                "several calls, from one Generator."
            )
        sampler.batching.width = first.size
        samples = sum(self._frozen.formula.expected_samples.values())
        step = int(_NUMBERS_IN_A_BLOCK / first.size / samples) + 1
        estimates, roots = first.repeat(size, axis=0), [first_root]
        watched = max(_NUMBERS_WATCHED // first.size, WINDOW)
        for start in range(1, size, step):
            block, own = self._block(rng, min(step, size - start), sampler.means)
            estimates[start : start + step] = block
            if start < watched:
                roots.append(own[: watched - start].copy())
        return estimates, np.concatenate(roots)

    @cached_property
    def _base(self) -> Array:
        return np.asarray(self._frozen.formula.combine({}, {}))

    def _offset(self, drawn: DrawnTerms) -> Array:
        """The change that a hit makes whatever its samples are, as it replaces a forecast."""
        if (key := tuple(drawn.items())) not in self._offsets:
            zeros = dict.fromkeys(drawn, np.zeros(()))
            self._offsets[key] = self._frozen.formula.combine(drawn, zeros) - self._base
        return self._offsets[key]

    def _block(self, rng: np.random.Generator, count: int, means_of: _Means) -> tuple[Array, Array]:
        root = self._frozen.hierarchy.root
        totals = roots = np.zeros(0)
        for drawn, owners in self._frozen.hits(rng, count):
            means = means_of(drawn, len(owners))
            changes = weighted_sum(drawn, means) + self._offset(drawn)
            if not totals.size:  # the base may have no shape
                roots = np.zeros((count, *changes.shape[1:]))
                totals = self._base + roots
            _add_at(totals, owners, changes)
            if root in drawn:
                _add_at(roots, owners, drawn[root].weight * means[root])
        return totals[..., 0], roots[..., 0]


def _add_at(totals: Array, owners: Any, changes: Array) -> None:
    """Add each hit's change to its estimate."""
    if len(owners) == 1:  # far quicker
        totals[owners[0]] += changes[0]
    else:
        np.add.at(totals, owners, changes)


class _Sampler:
    """Evaluates the hits of one call, on any workers."""

    def __init__(
        self, frozen: FrozenEstimator, problem: Problem, key: str, workers: Workers
    ) -> None:
        self._frozen, self._workers, self._form = frozen, workers, frozen.form
        self._job = Job(problem, frozen.statistic, frozen.statistic.designs(problem), key, False)
        self.batching = Batching(problem)

    def means(self, drawn: DrawnTerms, hits: int) -> dict[Any, Array]:
        """From fresh samples, in an order that does not depend on the workers."""
        request: Request = self._frozen.request(drawn, hits).with_versions(self._job.problem)
        (layout,) = self.batching.lay_out([request])
        tasks = [Task(batch, self._form) for batch in layout.batches(request)]
        results = [done.finished[0] for done in self._job.run_on(self._workers, tasks)]
        self._form = results[-1].form
        features = concatenate([result.features for result in results])
        return self._frozen.means(drawn, hits, request, features)
