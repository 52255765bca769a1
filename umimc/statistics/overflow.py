"""The sizes at which an error bar can be computed.

An error bar comes from the squares of a statistic's samples, and a covariance's samples are
already products. Doubles end near 1e±308, so the samples must lie well within 1e±154: with room
for sums above, and for differences between levels below. Magnitudes are kept as powers of ten.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, ModelError, warn
from ..lattice.indices import Index
from ..problem.models import at
from .base import DerivedStatistic, Statistic
from .distribution.thresholds import AtThresholds
from .summaries.h_statistics import Powers
from .summaries.summary import Features, Members, Products, Summary

LARGEST = 140
SMALLEST = -125
# Samples that lie this many powers of ten apart are not tiny through their units alone.
_WIDE_RANGE = 20
_UNDERFLOW = -323


def require_not_too_large(features: Features, corners: Sequence[Index]) -> None:
    """Refuse samples whose squares would overflow, and blame the corner that has the largest."""
    peaks = [float(max(x.max(), -x.min())) for x in features]
    if math.prod(peaks) <= 10.0**LARGEST:
        return
    by_corner = abs(features[0][:, : len(corners)]).swapaxes(0, 1).reshape(len(corners), -1)
    index = corners[int(by_corner.max(axis=1).argmax())]
    if not all(map(math.isfinite, peaks)):
        raise ModelError(
            f"{at(index)} the statistic's features are not finite, although the model's "
            "outputs are. Fix features(), or have the model return NaN for such a sample and "
            'pass on_failure="skip".',
            index,
        )
    raise ModelError(
        f"{at(index)} the statistic's samples reach 1e{sum(map(math.log10, peaks)):+.0f}, "
        f"and above 1e{LARGEST:+} their error bar overflows. {_rescale(max(peaks))} If the solver "
        'has diverged, return NaN and pass on_failure="skip".',
        index,
    )


class Magnitudes:
    """The largest size that each part of a statistic has shown, to find those that underflow.

    Attributes:
        members: Those of each statistic in a bundle.
    """

    def __init__(self, statistic: Any = None, by_corner: bool = False) -> None:
        self._statistic = statistic
        self._by_corner = by_corner or bool(statistic and statistic._parts_are_corners)
        members = statistic._members if statistic and statistic._is_bundle else ()
        self.members = [Magnitudes(member, self._by_corner) for member in members]
        self._exponents: Any = -np.inf
        self._least: Any = np.inf
        self._all_large = False

    def record(self, summaries: Sequence[Summary], features: Features) -> None:
        """Enter a batch, which has either summaries or features."""
        if self._all_large or not (summaries or features):
            return
        if features:
            summaries = [self._statistic._summarise(tuple(x[:, :1] for x in features), np.ones(1))]
        if isinstance(products := summaries[0].products, Members):
            for magnitudes, own in zip(self.members, products.summaries, strict=True):
                magnitudes.record([own], ())
            self._all_large = all(magnitudes._all_large for magnitudes in self.members)
        else:
            found = _exponents(summaries[0])
            if self._by_corner:
                found = found.max(axis=-1, keepdims=True)
            self._exponents = np.maximum(self._exponents, found)
            first_rows = _log_of_largest([summaries[0].magnitude]).max()
            self._least = min(self._least, max(first_rows, _UNDERFLOW))
            self._all_large = self._exponents.min() >= SMALLEST

    @property
    def too_small(self) -> Any:
        """A mask of the parts that are not zero, but have always been too near it."""
        return np.isfinite(self._exponents) & (self._exponents < SMALLEST)

    @property
    def _is_peaked(self) -> bool:
        """Whether the samples span very many powers of ten, as those of a sharp likelihood do."""
        return bool(np.max(self._exponents) - self._least > _WIDE_RANGE)

    def check(self) -> None:
        """Refuse a statistic of which no part is large enough, unless more samples may be."""
        for magnitudes in self.members:
            magnitudes.check()
        if -np.inf < np.max(self._exponents) < SMALLEST and not self._is_peaked:
            raise ModelError(self.complaint())

    def complaint(self) -> str:
        """What is wrong with the parts that are too small, and the remedy."""
        exponent = float(np.max(np.where(self.too_small, self._exponents, -np.inf)))
        remedy = _rescale(10.0 ** (exponent / self._statistic.order))
        if self._is_peaked:
            remedy = (
                f"Others are below 1e{self._least:+.0f}, so the samples may all have missed a "
                "narrow peak, as of a sharp likelihood. Draw the inputs from a law that lies "
                f"nearer to it, and weight them. If there is no such peak: {remedy}"
            )
        return (
            f"The statistic has samples of at most 1e{exponent:+.0f}, and below 1e{SMALLEST:+} "
            f"their error bar underflows. {remedy}"
        )


def handle_underflow(
    statistic: Statistic, value: Array, error: Array, magnitudes: Magnitudes
) -> tuple[Array, Array]:
    """The value and its flat error, with nothing claimed of components that are too small.

    The far tail of a field may well be so small, and must not cost the user the rest of it.
    """
    small = magnitudes.too_small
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
        raise ModelError(magnitudes.complaint())
    warn(
        f"{magnitudes.complaint()} {lost.sum()} of {lost.size} components {outcome}.",
        AccuracyWarning,
    )
    return flat.reshape(value.shape), error


def _exponents(summary: Summary) -> Any:
    """The size of each part. A product may have underflowed where its factors have not."""
    products = summary.products
    if isinstance(products, Powers):
        found = products.arranged(
            np.multiply.outer(_log_of_largest(products.mean), products.orders)
        )
    elif isinstance(products, Products):
        found = _log_of_largest(products.first) + _log_of_largest(products.second)
        found = found.max(axis=0) if products.pooled else found
    else:
        found = _log_of_largest([summary.estimate])
    return np.maximum(found, _log_of_largest([summary.magnitude]))


def _log_of_largest(rows: Any) -> Any:
    with np.errstate(divide="ignore"):
        return np.log10(np.abs(rows).max(axis=0))


def _rescale(size: float) -> str:
    exponent = min(max(round(math.log10(max(size, 1e-300))), -300), 300)
    return (
        f"Change the units: divide the outputs (or inputs) of that size by 1e{exponent:+}, and "
        "give tol in the new units."
    )
