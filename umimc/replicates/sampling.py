"""Evaluating many estimates together, in blocks of bounded memory."""

import numpy as np

from ..arrays import Array
from ..problem.problem import Problem
from ..run.job import Job, Task
from ..sampling.batching import Batching
from ..sampling.reduction import concatenate
from ..sampling.request import Request
from ..sampling.streams import generator
from ..statistics.summaries.summary import Features
from ..workers.pool import Workers
from .plan import FrozenEstimator

# A block's samples give about this many numbers of the statistic, unless one estimate has more.
_NUMBERS_IN_A_BLOCK = 2**19


def draw_estimates(
    frozen: FrozenEstimator, problem: Problem, size: int, key: str, workers: Workers
) -> Array:
    """Independent estimates, on a first axis.

    Every formula is affine in the means of its terms. So an estimate is what the formula gives for
    no terms, plus the change that each of its hits makes to that. The draws depend on the key and
    on the shape of the outputs, but never on their values.
    """
    statistic, hierarchy, formula, *_, form = frozen
    job = Job(problem, statistic, statistic.designs(problem), key, False)
    rng, batching = generator(key, "plan"), Batching(problem)
    base = formula.combine({}, {})

    def features_of(request: Request) -> Features:
        """Those of fresh samples, in an order that does not depend on the workers."""
        nonlocal form
        (layout,) = batching.lay_out([request])
        tasks = [Task(batch, form) for batch in layout.batches(request)]
        results = [done.finished[0] for done in job.run_on(workers, tasks)]
        form = results[-1].form
        return concatenate([result.features for result in results])

    def block(count: int) -> Array:
        total = base
        for drawn, owners in frozen.hits(rng, count):
            samples, _, points = max(drawn.values())  # terms on shared inputs have the same
            request = Request(
                tuple(map(hierarchy.stencil, drawn)), samples * len(owners), points, keep=True
            ).with_versions(problem)
            features, means = features_of(request), {}
            for term in drawn:
                values = statistic._replicates(
                    *request.restrict(features, hierarchy.stencil(term)), samples
                )
                means[term] = values.reshape(len(owners), -1, *values.shape[1:]).mean(axis=1)
            changes = formula.combine(drawn, means) - base
            total = total + np.zeros((count, *changes.shape[1:]))  # the base may have no shape
            np.add.at(total, owners, changes)
        return total[..., 0]

    first = block(1)  # its size tells how many estimates fit in a block
    estimates, batching.width = first.repeat(size, axis=0), first.size
    step = int(_NUMBERS_IN_A_BLOCK / first.size / sum(formula.expected_samples.values())) + 1
    for start in range(1, size, step):
        estimates[start : start + step] = block(min(step, size - start))
    return estimates
