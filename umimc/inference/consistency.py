"""The consistency check: does an index give the same answer whichever difference it is a corner of?

The sum telescopes only if the mean of each difference equals the signed sum of its corners' means,
each taken on the noise that is drawn for that corner. With one direction,

    E[Pₗ − Pₗ₋₁] = E[Pₗ] − E[Pₗ₋₁].

Only the statistic's own parts must agree. So a coupling that averages outputs, and thereby narrows
a corner's law, passes for a mean and fails for a variance.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array, diagonal
from ..lattice.indices import Stencil, alone
from .term_samples import TermSamples

_FAULT = (
    "The difference at index {} is off by {:.3g} from that of its corners when each runs on its "
    "own noise. So the law of a corner depends on which index the noise was drawn for, the "
    "differences do not telescope, and every method is biased. Make coarsened noise have the law "
    "of noise drawn for the coarse index: sum Brownian increments, for example, rather than "
    "averaging or skipping them. A model that averages its outputs over several paths or blocks "
    "is right only for their mean."
)


class Check(NamedTuple):
    """The check of one difference.

    Attributes:
        gap: For each part, the left side less the right.
        fault: What is wrong and what to do, if a gap is beyond all chance; or else empty.
    """

    gap: Array
    fault: str


def check_consistency(
    evidence: Mapping[Stencil, TermSamples], false_alarms: float = 1e-5, exempt: Any = False
) -> dict[Stencil, Check]:
    """Check every difference whose corners were all sampled alone too.

    A few samples of a heavy-tailed law understate their own variance. So one sample's variance is
    taken to be the largest that any of the stencils shows, plus the squared gap. That makes the gap
    a self-normalised sum, which passes z standard errors with a chance of about 2 exp(−z²/2) at
    most, and cannot do so with fewer than z² samples. The points of a net count as random samples,
    whose error is larger.

    Args:
        evidence: The samples of each stencil. A difference lists its finest corner first.
        false_alarms: The bound on the chance that a sound coupling gets any fault.
        exempt: A mask of the parts that need not agree, as they are smoothed in differences only.
    """
    checks = {}
    for stencil, difference in evidence.items():
        if len(stencil) == 1 or any(alone(index) not in evidence for index, _ in stencil):
            continue
        own = difference.pointwise
        corners = [evidence[alone(index)].pointwise for index, _ in stencil]
        signed = (sign * x.estimate for (_, sign), x in zip(stencil, corners, strict=True))
        gap = own.estimate - sum(signed)
        # Replicates show the error of second order, which is all that a fair coin's variance has.
        moments = [m for x in (own, *corners) for m in (x.influence, x.replicates) if m]
        variance = np.max([diagonal(m.covariance) for m in moments], axis=0, initial=0)
        each = zip(stencil, corners, strict=True)
        share = 1 / own.size + sum(weight**2 / x.size for (_, weight), x in each)
        z_squared = 2 * math.log(2 * len(evidence) * gap.size / false_alarms)
        rounding = difference.precision * own.magnitude**2
        failed = gap**2 > z_squared * share * (variance + gap**2) + rounding
        failed &= ~np.asarray(exempt)
        fault = _FAULT.format(stencil[0][0], *gap[failed]) if failed.any() else ""
        checks[stencil] = Check(gap, fault)
    return checks
