"""What the axes of the lattice predict of the differences along its diagonal.

To first order, such a difference is the sum of the axes' differences at the same level. The axes
are far cheaper, so they are seen further down: to where a slow direction has outlasted the fast
ones, or a late one has only begun.
"""

import math
from collections.abc import Mapping

import numpy as np

from .. import constants as c
from ..arrays import Array
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Stencil
from .observations import Observations
from .term_samples import TermSamples


def squares_from_axes(
    line: Hierarchy, evidence: Mapping[Stencil, TermSamples], seen: Observations, most: Array
) -> dict[int, float]:
    """The least m² of some terms of a line, by their levels. `most` is that of each sampled term.

    There are none once the line has been seen to do far better than its axes, as it does where a
    scheme is stable only if all directions are refined together.
    """
    if line.ndim == len(line.coarsest):
        return {}
    found, projection, steps = {}, seen.projection, _steps(evidence)
    whole = seen.total(seen.variance[0] + seen.mean[0] ** 2)
    for term in range(1, int(min(line.bound[0], c.DEEPEST_START)) + 1):
        low, high = line.index((term - 1,)), line.index((term,))
        shown = [steps[key] for key in zip(range(len(low)), low, high, strict=True) if key in steps]
        if not shown:
            continue
        mean = np.sum([projection.mean(step.estimate) for step in shown], axis=0)
        # A variance from few samples is often too small.
        cautious = [1 + c.KURTOSIS / step.spread_samples for step in shown]
        noise = np.einsum("s,sc->c", cautious, [projection.variance(step.error) for step in shown])
        least = math.sqrt(seen.total(mean**2)) - c.CLEAR * math.sqrt(seen.total(noise))
        if 0 < least < math.sqrt(whole):
            found[term + line.offsets[0]] = least**2
    for level, limit in zip(seen.levels[:, 0].tolist(), most.tolist(), strict=True):
        if found.get(level, 0.0) > c.GROWTH * limit:
            return {}
        if level in found:
            found[level] = min(found[level], limit)
    return found


def _steps(evidence: Mapping[Stencil, TermSamples]) -> dict[tuple[int, int, int], TermSamples]:
    """The best known difference between two levels of a direction, wherever the others stood."""
    steps = {}
    for stencil, seen in sorted(evidence.items(), key=lambda item: (item[1].samples, item[0])):
        if len(stencil) == 2 and seen.spread_samples >= c.GROWTH / 2:
            (high, _), (low, _) = stencil
            moved = [
                key for key in zip(range(len(low)), low, high, strict=True) if key[1] != key[2]
            ]
            if len(moved) == 1:
                steps[moved[0]] = seen
    return steps
