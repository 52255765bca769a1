"""The consistency check: does an index give the same answer whichever difference it is a corner of?

The sum telescopes only if the mean of each difference equals the signed sum of its corners' means,
each taken on the noise that is drawn for that corner. With one direction,

    E[Pₗ − Pₗ₋₁] = E[Pₗ] − E[Pₗ₋₁].

Only the statistic's own parts must agree. So a coupling that averages outputs, and thereby narrows
a corner's law, passes for a mean and fails for a variance.
"""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ..arrays import Array, diagonal
from ..lattice.indices import Stencil, alone
from .term_samples import TermSamples


class Check(NamedTuple):
    """The check of one difference.

    Attributes:
        ratio: For each part, the gap between the two sides over three times the sum of their
            standard errors. This is the figure of Giles's `mlmc_test`, and should be below 1.
        fault: What is wrong and what to do, if a gap is beyond all chance; or else empty.
    """

    ratio: Array
    fault: str


def check_consistency(
    evidence: Mapping[Stencil, TermSamples], false_alarms: float = 1e-5
) -> dict[Stencil, Check]:
    """Check every difference whose corners were all sampled alone too.

    A few samples of a heavy-tailed law understate their own variance, so `fault` does not rest on
    `ratio`. It takes one sample's variance to be the largest that any of the stencils shows, plus
    the squared gap. That makes the gap a self-normalised sum, which passes z standard errors with
    a chance of about 2 exp(−z²/2) at most, and cannot do so with fewer than z² samples. The points
    of a net count as random samples, whose error is larger.

    Args:
        evidence: The samples of each stencil. A difference lists its finest corner first.
        false_alarms: The bound on the chance that a sound coupling gets any fault.
    """
    checks = {}
    for stencil, difference in evidence.items():
        if len(stencil) == 1 or any(alone(index) not in evidence for index, _ in stencil):
            continue
        fine, *coarser = corners = [evidence[alone(index)] for index, _ in stencil]
        together = difference.pointwise.estimate
        signs = [sign for _, sign in stencil]
        apart = np.einsum("c,c...->...", signs, [seen.pointwise.estimate for seen in corners])
        gap = abs(together - apart)
        rounding = math.sqrt(difference.precision) * difference.pointwise.magnitude + 1e-300
        errors = sum(np.sqrt(diagonal(seen.error)) for seen in (difference, *corners))

        share = 1 / min(fine.samples, difference.samples) + sum(1 / c.samples for c in coarser)
        z_squared = 2 * math.log(2 * len(evidence) * gap.size / false_alarms)
        variance = np.max([_variance(seen, z_squared) for seen in (difference, *corners)], axis=0)
        failed = gap > np.sqrt(z_squared * share * (variance + gap**2)) + rounding
        fault = _describe(stencil, together[failed], apart[failed]) if failed.any() else ""
        checks[stencil] = Check(gap / (3 * errors + rounding), fault)
    return checks


def _variance(seen: TermSamples, z_squared: float) -> Array:
    """That of one sample, with room for the error of second order that a covariance has.

    That error is of the size z² s / n, for the spread s of estimates from the fewest samples. It is
    all that there is where the first order vanishes, as in the variance of a fair coin.
    """
    replicates = seen.pointwise.replicates
    second_order = z_squared / seen.samples * replicates.covariance if replicates else 0.0
    return diagonal(seen.covariance + second_order)


def _describe(stencil: Stencil, together: Array, apart: Array) -> str:
    return (
        f"The difference at index {stencil[0][0]} is {together[0]:.3g}, but its corners differ by "
        f"{apart[0]:.3g} when each runs on its own noise. So the law of a corner depends on which "
        "index the noise was drawn for, the differences do not telescope, and every method is "
        "biased. Make coarsened noise have the law of noise drawn for the coarse index: sum "
        "Brownian increments, for example, rather than averaging or skipping them. A model that "
        "averages its outputs over several paths or blocks is right only for their mean."
    )
