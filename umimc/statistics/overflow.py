"""The sizes at which an error bar can be computed.

An error bar comes from the squares of a statistic's samples, and a covariance's samples are
already products. Doubles end near 1e±308, so the samples must lie well within 1e±154: with room
for sums above, and for differences between levels below. Sizes are kept as powers of ten.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, ModelError, warn
from ..lattice.indices import Index
from .base import DerivedStatistic, Statistic
from .bundle import Bundle
from .distribution.thresholds import AtThresholds
from .summaries.h_statistics import Powers
from .summaries.summary import Features, Members, Products, Summary

LARGEST = 140
SMALLEST = -125
_FEW = 64


def require_not_too_large(features: Features, index: Index) -> None:
    """Refuse samples whose squares would overflow."""
    peaks = list(map(_peak, features))
    if math.prod(peaks) <= 10.0**LARGEST:
        return
    if not all(map(math.isfinite, peaks)):
        raise ModelError(
            f"At index {index} the statistic's features are not finite, although the model's "
            "outputs are. Fix features(), or have the model return NaN for such a sample and "
            'pass on_failure="skip".',
            index,
        )
    raise ModelError(
        f"At index {index} the statistic's samples reach 1e{sum(map(math.log10, peaks)):+.0f}, "
        f"and above 1e{LARGEST:+} their error bar overflows. {_rescale(max(peaks))} If the solver "
        'has diverged, return NaN and pass on_failure="skip".',
        index,
    )


class Sizes:
    """The largest size that each part of a statistic has shown, to find those that underflow.

    Attributes:
        members: Those of each statistic in a bundle.
    """

    def __init__(self, statistic: Statistic | None = None) -> None:
        self._statistic = statistic
        self.members = list(map(Sizes, statistic.members)) if isinstance(statistic, Bundle) else []
        self._exponents: Any = -np.inf
        self._order = 1
        self._all_large = False

    def record(self, summaries: Sequence[Summary], features: Features) -> None:
        """Enter a batch, which has either summaries or features."""
        if self._all_large or not (summaries or features):
            return
        statistic = self._statistic
        if isinstance(statistic, Bundle):
            self._record_members(summaries, statistic.split(features))
            return
        if features and statistic and statistic._of_outputs:
            summaries, features = [statistic._summarise((features[0][:, :1],), np.ones(1))], ()
        if features:
            self._order = len(features)
            found = sum(_exponent(abs(part).max(axis=(0, 1))) for part in features)
        elif (products := summaries[0].products) is None:
            found = _exponent(np.maximum(summaries[0].magnitude, abs(summaries[0].estimate)))
        elif isinstance(products, Powers):
            self._order = max(products.orders)
            size = np.asarray(abs(products.mean).max(axis=0))
            found = np.multiply.outer(_exponent(size), products.orders)
            found = np.maximum(_exponent(summaries[0].magnitude), found)
        else:
            # The magnitude is a product, and may have underflowed where its factors have not.
            assert isinstance(products, Products)
            self._order = 2
            means = (abs(mean).max(axis=0) for mean in (products.first, products.second))
            found = np.maximum(_exponent(summaries[0].magnitude), sum(map(_exponent, means)))
        if statistic and statistic._pools_outputs:
            found = np.max(found, axis=0)
        if statistic and statistic._parts_are_corners:
            found = np.max(found, axis=-1, keepdims=True)
        self._exponents = np.maximum(self._exponents, found)
        self._all_large = bool(self._exponents.min() >= SMALLEST)

    def _record_members(self, summaries: Sequence[Summary], features: list[Features]) -> None:
        members = summaries[0].products if summaries else None
        for i, sizes in enumerate(self.members):
            own = [members.summaries[i]] if isinstance(members, Members) else []
            sizes.record(own, features[i])
        self._all_large = all(sizes._all_large for sizes in self.members)

    @property
    def too_small(self) -> Any:
        """A mask of the parts that are not zero, but have always been too near it."""
        return np.isfinite(self._exponents) & (self._exponents < SMALLEST)

    def check(self) -> None:
        """Refuse a statistic of which no part is large enough."""
        for sizes in self.members:
            sizes.check()
        if -np.inf < np.max(self._exponents) < SMALLEST:
            raise ModelError(self.complaint())

    def complaint(self) -> str:
        """What is wrong with the parts that are too small, and the remedy."""
        exponent = float(np.max(np.where(self.too_small, self._exponents, -np.inf)))
        return (
            f"The statistic has samples of at most 1e{exponent:+.0f}, and below 1e{SMALLEST:+} "
            f"their error bar underflows. {_rescale(10.0 ** (exponent / self._order))}"
        )


def handle_underflow(
    statistic: Statistic, value: Array, error: Array, sizes: Sizes
) -> tuple[Array, Array]:
    """The value and its flat error, with nothing claimed of components that are too small.

    The far tail of a field may well be so small, and must not cost the user the rest of it.
    """
    small = sizes.too_small
    if not small.any():
        return value, error
    flat = value.ravel()
    if isinstance(statistic, DerivedStatistic):
        small = small.any(axis=-1).ravel()
        lost = np.repeat(small, value.size // len(small))
        flat, outcome = np.where(lost, np.nan, flat), "are NaN"
    else:
        if isinstance(statistic, AtThresholds):
            small = np.resize(small.any(axis=(1, 2, 3)), value.size)
        lost = small.ravel()
        error, outcome = np.where(lost, 10.0**SMALLEST, error), "have that bound as their error"
    if lost.all():
        raise ModelError(sizes.complaint())
    warn(f"{sizes.complaint()} {lost.sum()} of {lost.size} components {outcome}.", AccuracyWarning)
    return flat.reshape(value.shape), error


def _peak(values: Array) -> float:
    """The largest size, or a little more. NumPy's reductions outlast a small batch."""
    if values.size <= _FEW:
        return math.hypot(*values.ravel().tolist())
    return max(float(values.max()), -float(values.min()))


def _exponent(sizes: Array) -> Array:
    return np.asarray(np.log10(sizes, out=np.full(sizes.shape, -np.inf), where=sizes > 0))


def _rescale(size: float) -> str:
    exponent = min(max(round(math.log10(max(size, 1e-300))), -300), 300)
    return (
        f"Change the units: divide the outputs (or inputs) of that size by 1e{exponent:+}, and "
        "give tol in the new units."
    )
