"""Whether the parts that a statistic divides by are known well enough for its error bar."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, diagonal
from ..constants import CLEAR
from ..statistics.base import Statistic
from ..statistics.summaries.summary import Summary
from .observations import Observations
from .term_samples import TermSamples

# The delta method takes a denominator to be known, which needs this many of its standard errors.
_SURE = 2 * CLEAR
# A difference that holds this share of a denominator is no small correction to it.
_LARGE_SHARE = 0.25


class Denominator(NamedTuple):
    """What the samples show of one denominator.

    Attributes:
        effective_samples: (Σ w)² / Σ w², if the denominator is a mean of weights w (Kish, 1965).
        is_variance: Whether it is a variance, and no mean.
        has_one_sign: Whether it is a variance, or a mean of values that may all have one sign.
    """

    value: float
    error: float
    effective_samples: float
    is_variance: bool
    has_one_sign: bool

    @property
    def is_unclear(self) -> bool:
        """Whether it cannot yet be told from zero."""
        return abs(self.value) <= _SURE * self.error

    @property
    def note(self) -> str:
        """What a report says of it."""
        if self.is_variance:
            return ""
        return f"The denominator has an effective sample size of {self.effective_samples:,.0f}."

    @property
    def doubt(self) -> str:
        """What is wrong if it is unclear, with the remedy."""
        estimate = f"{self.value:.3g} ± {self.error:.2g}"
        if self.is_variance:
            return (
                f"The variance is {estimate}, too unsure to divide by, so the error may be far "
                "larger than is reported. Allow more cost. If the coarsest levels are unstable, "
                "give Problem a finer coarsest."
            )
        if self.has_one_sign:
            return (
                f"The denominator rests on a few samples: it is {estimate}, with an effective "
                f"sample size of {self.effective_samples:.2g}. So the error may be far larger than "
                "is reported. Allow more cost, or draw the inputs from a law under which the "
                "denominator varies less."
            )
        return (
            f"The denominator cannot be told from zero: it is {estimate}, so the ratio has no "
            "meaningful error bar. Estimate the numerator and the denominator apart, or allow a "
            "larger budget."
        )


def weakest_denominator(
    statistic: Statistic, parts: Array, terms: Sequence[TermSamples]
) -> Denominator | None:
    """The denominator that is fewest errors from zero, in the sum of some terms; or None."""
    root = terms[0].pointwise
    places = np.flatnonzero(np.broadcast_to(statistic._denominators(parts, root), parts.shape))
    if not places.size:
        return None
    # A term that has too few samples to show a spread may be all noise.
    unchecked = sum(term.estimate**2 for term in terms if term.spread_samples < 2)
    errors = np.sqrt(sum(diagonal(term.error) for term in terms) + unchecked).ravel()
    as_if_random = np.ravel(
        sum(diagonal(term.covariance) / term.samples for term in terms) + unchecked
    )
    values = parts.ravel()
    place = places[np.argmax(errors[places] / (abs(values[places]) + TINY) + (values[places] == 0))]
    value, is_variance = float(values[place]), bool(root.centred.ravel()[place])
    relative_variance = (np.sqrt(as_if_random[place]) / value) ** 2 if value else np.inf
    return Denominator(
        value,
        float(errors[place]),
        float(1 / (relative_variance + 1 / max(term.samples for term in terms))),
        is_variance,
        is_variance or _may_have_one_sign(root, int(place)),
    )


def rows_in_denominators(statistic: Statistic, seen: Observations) -> list[int]:
    """The terms that hold a large share of a denominator, and so must be in any sum.

    The statistic is linear only near the whole sum, so it would not show their absence.
    """
    # A variance is a denominator only while it is negative, so all parts are made so.
    divided_by = statistic._denominators(-abs(seen.sum), seen.evidence[0].pointwise)
    if not np.any(divided_by):
        return []
    least = _LARGE_SHARE * abs(seen.sum)
    return [row for row in seen.significant if (divided_by & (abs(seen.parts[row]) > least)).any()]


def _may_have_one_sign(summary: Summary, place: int) -> bool:
    """Whether the moments of one part are those of values that are not zero, and have one sign.

    For such values E[X³] E[X] ≥ E[X²]², by Cauchy and Schwarz. With r = mean / deviation, that is
    r × skewness + r² ≥ 1. Equality holds for an indicator, so rounding needs some room.
    """
    if (moments := summary.influence) is None:
        return True
    mean, scatter = moments.mean.ravel()[place], diagonal(moments.scatter).ravel()[place]
    if not scatter:
        return bool(mean)
    deviation = np.sqrt(scatter / moments.size)
    ratio, skewness = mean / deviation, moments.third.ravel()[place] / scatter / deviation
    # The third moment of huge values may have overflowed, and then says nothing.
    return not np.isfinite(skewness) or bool(ratio * skewness + ratio**2 >= 0.99)
