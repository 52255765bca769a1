"""A variance, with how well it is itself known."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from .posterior import Posterior
from .term_samples import TermSamples


class Uncertainty(NamedTuple):
    """The variance of a sum of independent parts, for each component.

    Attributes:
        scatter: The root of Σ (a part's variance)² / (its degrees of freedom).
    """

    variance: Array
    scatter: Array

    @classmethod
    def of_terms(
        cls,
        posterior: Posterior,
        terms: Sequence[Index],
        variances: Array,
        used: Mapping[Index, TermSamples],
    ) -> Uncertainty:
        """That of some terms' estimates, given their variances and the samples that they `used`.

        The variance of nets is known from their spread, and any other from the regression.
        """
        nets = [used[term].net_errors if term in used else [] for term in terms]
        # Sets of nets of several sizes have about the degrees of freedom of the one that matters.
        freedom = np.array(
            [max(own, key=lambda x: x[0].sum())[1] if own else np.inf for own in nets]
        )
        predicted = np.isinf(freedom) * variances.T
        doubt = posterior.table(terms).doubt_of(posterior.envelope(predicted.T))
        scatters = [*(variances.T / np.sqrt(freedom)).T, doubt * predicted.sum(axis=1) / 2**0.5]
        return cls(variances.sum(axis=0), np.asarray(np.hypot.reduce(scatters), dtype=float))

    @property
    def degrees_of_freedom(self) -> Array:
        """By the rule of Welch and Satterthwaite."""
        with np.errstate(all="ignore"):
            return np.where(self.scatter > 0, self.variance / self.scatter, np.inf) ** 2


def square_of_sum(squares: Array) -> Array:
    """The expected square of a sum of unknown means, given their squares on the first axis.

    They have neither all one sign nor independent ones, so it is put between those two cases: at
    the geometric mean of (Σ |m|)² and Σ m².
    """
    return np.sqrt(squares).sum(axis=0) * np.sqrt(squares.sum(axis=0))
