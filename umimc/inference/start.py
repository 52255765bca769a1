"""Whether a sum should start above its first levels.

The model at level k alone can replace the terms up to k. The work of a sum goes as the square of
its *effort* Σ √(V C), so that must be clearly less with the one term.
"""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np

from ..constants import CLEAR, FAR, FEW_SAMPLES, KURTOSIS, SWITCH
from ..lattice.indices import Stencil, alone
from .convergence import stalls
from .posterior import HARMLESS, Posterior
from .term_samples import TermSamples


class _Candidate(NamedTuple):
    """A level alone, as the first term of a sum.

    Attributes:
        deviation: The least that the standard deviation of one sample is taken to be.
        doubt: The factor by which that may be too low.
        ends_instability: Whether the level before has outliers that this one has not.
        ends_wildness: Whether those are of another order than this level's own values.
    """

    deviation: float
    doubt: float
    ends_instability: bool
    ends_wildness: bool
    varies: bool


def better_start(
    posterior: Posterior,
    direction: int,
    evidence: Mapping[Stencil, TermSamples],
    cost: Callable[[Stencil], float],
) -> int:
    """How many first terms of an axis add more variance than they save work."""
    seen, sizes, rows = posterior.seen, posterior.sizes, posterior.axes[direction]
    ended = len(rows) == posterior.hierarchy.finest[direction]
    converges = ended or not stalls(posterior, direction)
    efforts = np.sqrt(sizes.variance * seen.costs)
    best, effort_so_far, deviation = 0, efforts[0], math.sqrt(sizes.variance[0])
    must_pass = False
    for level, row in enumerate(rows, 1):
        stencil, later = alone(posterior.hierarchy.index(posterior.terms[row])), rows[level:]
        if stencil not in evidence or evidence[stencil].spread_samples < FEW_SAMPLES:
            break
        candidate = _candidate(posterior, row, evidence[stencil], deviation)
        deviation = candidate.deviation
        effort, rest = deviation * math.sqrt(cost(stencil)), efforts[later].sum()
        effort_so_far += efforts[row]
        is_cheaper = candidate.doubt * effort + rest < SWITCH**0.5 * (effort_so_far + rest)
        # Outliers of a wild level would pass for jumps, and hide how the later ones converge.
        is_safe = (
            candidate.ends_wildness
            or ended
            or (converges and _leaves_a_rate(posterior, row, later))
        )
        if must_pass or (is_cheaper and is_safe and candidate.varies):
            best, effort_so_far = level, effort
            # Above a level that is unstable for a few inputs, the next may be so for still fewer.
            must_pass = candidate.ends_instability and seen.kurtosis[row] > 2 * KURTOSIS
    return best


def _candidate(posterior: Posterior, row: int, level: TermSamples, before: float) -> _Candidate:
    """A level alone, given the row of its difference and the deviation of the level before.

    A level spreads as much as the one before, less their difference, even if its samples do not
    show it. But a difference that is far larger holds the coarser level's own outliers, unless this
    level's spread rests on one sample, as it does beside a narrow bump.
    """
    samples, observed = level.spread_samples, math.sqrt(posterior.seen.spread_of(level))
    difference = math.sqrt(posterior.sizes.variance[row])
    ends_instability = bool(difference > CLEAR * observed and level.kurtosis.max() < samples / 2)
    if ends_instability:
        deviation, kurtosis = observed, KURTOSIS
    else:
        deviation, kurtosis = max(observed, before - difference), posterior.seen.kurtosis[0]
    doubt = math.exp(min(math.sqrt(kurtosis / samples), 100))
    ends_wildness = ends_instability and difference > FAR * observed
    return _Candidate(deviation, doubt, ends_instability, ends_wildness, observed > 0)


def _leaves_a_rate(posterior: Posterior, row: int, later: list[int]) -> bool:
    """Whether the later differences are surely smaller, and the next two can show how fast.

    They cannot if they may have missed their jumps, unless those would be harmless.
    """
    sizes = posterior.sizes
    has_shown = sizes.room <= np.maximum(sizes.size, HARMLESS)
    return bool(has_shown[later[:2]].all() and (sizes.high[later] <= sizes.size[row] / 2).any())
