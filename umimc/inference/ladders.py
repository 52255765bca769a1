"""What ladders show: the successive differences of an axis, all on the same inputs.

For a smooth solver the differences of one input all have the same ratio, so a few inputs give a
rate that would take hundreds of independent ones. The scatter between the ladders shows how far
that holds.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Array
from .observations import Observations
from .regression import BITS, Measurements
from .sizes import STEEPEST_FALL
from .term_samples import TermSamples

Ladder = Mapping[int, TermSamples]
"""The samples that some rows of the observations had on the same inputs, the coarsest first."""

# With no scatter to go by, one input is taken to show a ratio to within a factor of e. That guess
# counts for this many degrees of freedom.
_WEIGHT_OF_GUESS = 0.2


def shared_samples(seen: Observations, ladders: Sequence[Ladder]) -> Array:
    """The share of each term's samples that is in ladders."""
    counts = np.zeros(len(seen.levels))
    for ladder in ladders:
        for row, samples in ladder.items():
            counts[row] += samples.samples
    return counts / seen.samples


def falls_along_ladders(seen: Observations, ladders: Sequence[Ladder]) -> Measurements:
    """Measurements of the change in log size from each term of the ladders to the next."""
    steps = _steps(seen, ladders)
    coefficients = np.zeros((len(steps), len(seen.levels)))
    ratios, counts = np.zeros((2, len(steps)))
    scatter = 0.0
    for number, ((coarse, fine), sizes) in enumerate(steps.items()):
        totals = sizes.sum(axis=0)
        coefficients[number, [coarse, fine]] = -1, 1
        ratios[number], counts[number] = max(totals[1] / totals[0], STEEPEST_FALL), len(sizes)
        # If the ratios agree, each ladder has the same share of both totals.
        scatter += len(sizes) ** 2 * (np.diff(sizes / totals) ** 2).sum()
    variance = (scatter + _WEIGHT_OF_GUESS) / ((counts - 1).sum() + _WEIGHT_OF_GUESS)
    errors = BITS * np.sqrt(variance / counts)
    return Measurements(coefficients, np.log2(ratios), errors, np.zeros(len(steps), dtype=bool))


def _steps(seen: Observations, ladders: Sequence[Ladder]) -> dict[tuple[int, int], Array]:
    """For each two successive rows, their sizes on each ladder, unless they are rounding."""
    steps = defaultdict(list)
    for ladder in ladders:
        sizes = {row: sum(seen.gross(samples)) for row, samples in ladder.items()}
        for coarse, fine in itertools.pairwise(sizes):
            steps[coarse, fine].append((sizes[coarse], sizes[fine]))
    rounding = seen.total(seen.floor**2)
    return {
        rows: np.array(pairs)
        for rows, pairs in steps.items()
        if np.mean(pairs, axis=0).min() > rounding[list(rows)].max()
    }
