"""The further solves that would halve the error of a result."""

from collections import Counter

import numpy as np

from ..lattice.indices import Index
from ..planning.context import Answer
from ..planning.samples import SampleSet
from ..planning.truncated.cuts import Cuts
from ..planning.truncated.index_sets import Adaptive
from ..planning.truncated.top_up import TopUp

# The share of the mean square error that the bias may take, as in a run that truncates.
_BIAS_SHARE = 0.5


def solves_to_halve(sample_set: SampleSet, answer: Answer) -> Counter[Index] | None:
    """The solves at each index, on new inputs, that halve every root mean square error.

    Finer indices are among them if the bias needs that. It is None if none that may be run will do.
    """
    posterior = sample_set.posterior()
    squares = (answer.variance + answer.bias**2) / 4
    allowed = np.where((posterior.importance > 0) & (squares > 0), squares, np.inf)
    cuts = Cuts(posterior, Adaptive())
    is_fine_enough = (cuts.bias**2 <= _BIAS_SHARE * allowed).all(axis=1)
    for cut in np.flatnonzero(is_fine_enough).tolist():
        if set(terms := cuts.terms(cut)).issuperset(posterior.terms):
            break
    else:
        return None
    solves: Counter[Index] = Counter()
    if np.isfinite(allowed).any():
        addition = TopUp(sample_set, terms).for_variance(allowed - cuts.bias[cut] ** 2)
        for term, count in addition.counts.items():
            for corner, _ in sample_set.hierarchy.stencil(term):
                solves[corner] += count.samples * count.points
    return solves
