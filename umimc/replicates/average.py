"""`average`: one result from those of independent runs."""

from collections.abc import Iterable
from dataclasses import astuple, replace

import numpy as np

from ..arrays import frozen_value
from ..checks import require_instance, whole_number
from ..lattice.indices import Index
from ..results.result import Outputs, Result, Term
from ..results.several import Results

# The runs' own error bars may all err alike, so together they count as no more than this.
_MOST_FREEDOM = 20


def average(results: Iterable[Result]) -> Result:
    """The mean of independent runs of one problem, with equal weights.

    Weights from the runs' own error bars would be biased. The variance of a run pools the mean
    square of those error bars, as ν ≤ 20 degrees of freedom, with the spread between the n runs,
    which has n − 1. So it rests on the error bars for two runs, and on the spread for thousands.

    Args:
        results: Of one statistic, each from its own seed. Of `Results`, average each name.

    Returns:
        A result that is unbiased only if all are. Its `bias` is the mean of theirs, as that does
        not average out. It has the total `cost`, and the `method` and `tail` of the first.

    Raises:
        ValueError: Two runs have one seed, or the statistics or the outputs differ.
    """
    runs = list(results)
    n = whole_number(len(runs), "The number of results")
    for run in runs:
        require_instance(run, Result, "Each result", 'results["mean"] or Result.load(path)')
    subjects = {(r.statistic, np.shape(r.value), r.outputs.names, str(r.points)) for r in runs}
    if len(subjects) > 1:
        raise ValueError(
            f"The runs differ in their statistic, shape, outputs or points: {subjects!s:.400}. "
            "Average each kind by itself."
        )
    # A result of an earlier release has no seed, but a copy of it can still be told.
    seeds = [seed for run in runs for seed in run._seed.split() or [str(run)]]
    if len(set(seeds)) < len(seeds):
        raise ValueError("Two runs have one seed, and so share samples. Give each its own rng.")
    values, errors, biases, freedoms = np.stack(
        [(r.value, r.standard_error, r.bias, r.degrees_of_freedom) for r in runs], axis=1
    )
    own = np.minimum(freedoms.min(axis=0), _MOST_FREEDOM)
    freedom = own + n - 1
    variance = (own * (errors**2).mean(axis=0) / n + values.var(axis=0)) / freedom
    together = Results(dict(enumerate(runs)))  # type: ignore[arg-type]
    result = replace(
        runs[0],
        value=frozen_value(values.mean(axis=0)),
        standard_error=frozen_value(variance**0.5),
        bias=frozen_value(biases.mean(axis=0)),
        degrees_of_freedom=frozen_value(freedom),
        unbiased=all(run.unbiased for run in runs),
        cost=sum(run.cost for run in runs),
        failures=sum(run.failures for run in runs),
        status=together.status,
        warnings=together.warnings,
        notes=(f"It is the average of {n:,} runs.",),
        terms={i: _pooled(runs, i) for i in sorted({i for run in runs for i in run.terms})},
        _seed=" ".join(run._seed for run in runs),
    )
    return replace(result, outputs=Outputs(result, result.outputs.names, result.outputs.axes))


def _pooled(runs: list[Result], index: Index) -> Term:
    """An index's samples in all the runs, and their moments and cost on average."""
    counts, *rest = zip(*(astuple(r.terms[index]) for r in runs if index in r.terms), strict=True)
    return Term(sum(counts), *(frozen_value(np.average(x, 0, counts)) for x in rest))
