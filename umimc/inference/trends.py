"""How the terms shrink over the lattice: the two regressions, and the rates at their far ends."""

import itertools
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from .observations import Observations
from .regression import Levels, Measurements, Prior, Regression
from .sizes import TINY, Sizes, of_ladders
from .term_samples import TermSamples

HORIZON = 3
"""A rate is the mean fall over this many levels beyond the samples."""

# A first-order scheme whose cost doubles has the rate 2, and most schemes lie between 0.5 and 5. A
# level that costs more is taken to gain more, by half as much.
_RATE, _RATE_SPREAD = 2.0, 1.5
# Jumps are as frequent as the error beneath them is large, so their size falls at half the rate.
# The prior goes part of the way, as a few jumps cannot correct too slow a guess.
_JUMP_RATE = 0.7
# A first difference has about a quarter of the spread of what it is the difference of.
_STEP = -4.0
# m² falls as fast as the size under Milstein's scheme, and faster by 1 under Euler's.
_SHARE_RATE_SPREAD = 1.0
# What m² may gain for each unit of the size's rate above one half. A scheme that is surely as fast
# as Euler's gets all that Euler's does.
_SMOOTHNESS = 3.0


class Ray(NamedTuple):
    """The far end of an axis, or of the diagonal of two directions.

    Attributes:
        rate, error: The rate at which the size falls there, and its standard error.
        growth: The rate of cost.
    """

    directions: tuple[int, ...]
    rate: float
    error: float
    growth: float

    @property
    def margin(self) -> float:
        """By how much the size falls faster than the cost grows."""
        return self.rate - self.growth


class Trends:
    """One regression gives each term's size V + m², and a second the share of m² in that.

    Args:
        seen, sizes: What the samples show by themselves.
        ladders: The samples that several rows had on the same inputs.
        onsets: The level of each direction from which the sizes fall.
        growth: The rate of cost in each direction.
        given: The rates of the size and of m², if they are known.

    Attributes:
        reach: The last level in each direction that has shown a difference.
        ridged: Whether the differences jump, or a mixed one is larger than a plain one below it.
        rays: Every axis, then every pair of directions.
        rates, errors: The rates of the size and of m² along each axis, a row each, and the
            standard errors of the former.
    """

    def __init__(
        self,
        seen: Observations,
        sizes: Sizes,
        ladders: Sequence[Mapping[int, TermSamples]],
        onsets: Levels,
        growth: Array,
        given: Array | None,
    ) -> None:
        levels, ndim, unknown = seen.levels, len(onsets), given is None
        shared = [
            sum(own[row].samples for own in ladders if row in own) for row in range(len(levels))
        ]
        self.reach = levels[sizes.size > 0].max(axis=0, initial=1)
        early = ((levels > 0) & (levels < onsets)).any(axis=1)  # these follow no rate

        def fit(prior: Prior, *found: Measurements) -> Regression:
            measured = Measurements._make(map(np.concatenate, zip(*found, strict=True)))
            return Regression(prior, levels, measured.where(~measured.rows[:, early].any(axis=1)))

        rates = (
            (_RATE + (growth - 1) / 2) * _JUMP_RATE ** bool(sizes.jump)
            if given is None
            else given[0]
        )
        mixed = np.count_nonzero(levels, axis=1) > 1
        plain = seen.coarser & ~mixed & levels.any(axis=1) & (sizes.high > 0)
        ridge = (plain & (sizes.low[:, np.newaxis] > sizes.high))[mixed].any()
        self.ridged = unknown and bool(sizes.jump or ridge)
        height = np.log2(sizes.size.max() or 1.0)
        prior = Prior(height, _STEP, rates, unknown * _RATE_SPREAD, onsets)
        self._size = fit(prior, sizes.of_size(shared / seen.samples), of_ladders(seen, ladders))

        groups = [*zip(range(ndim)), *itertools.combinations(range(ndim), 2)]
        moves = np.array([[i in group for i in range(ndim)] for group in groups], dtype=int)
        ends = [[levels[:, group].min(axis=1).max()] for group in groups]
        first = moves * np.maximum(np.minimum(ends, self.reach), onsets)
        last = first + HORIZON * moves
        falls, errors = self._size.falls(first, last)
        rates = falls / HORIZON if given is None else moves @ given[0]
        errors = unknown * np.sqrt(errors) / HORIZON
        self.rays = list(map(Ray, groups, rates, errors, moves @ growth, strict=True))
        rates, self.errors = rates[:ndim], errors[:ndim]

        # Where the differences are mostly noise, their means may fall as fast as a level's cost
        # suggests, as in Euler's scheme. But a scheme whose noise falls far more slowly than that
        # is not smooth, and its means gain nothing, unless that noise is jumps.
        noise = 1 - (sizes.clarity * sizes.square / (sizes.size + TINY)).max()
        most = np.inf if sizes.jump else _SMOOTHNESS * (rates - self.errors - 0.5).clip(0)
        extra = noise * (_RATE + growth - 1 - rates).clip(0, most)
        if given is not None:
            extra = given[1] - rates
        prior = Prior(-1.0, 0.0, extra, unknown * _SHARE_RATE_SPREAD, onsets)
        self._share = fit(prior, sizes.of_share())
        shares = self._share.at(np.vstack([first[:ndim], last[:ndim]]))[0].clip(max=0)
        self.rates = np.array([rates, rates + (shares[:ndim] - shares[ndim:]) / HORIZON])

    def at(self, terms: Levels) -> Array:
        """The means and then the variances of some terms' log size and log m², a row each."""
        (size, doubt), (share, extra) = self._size.at(terms), self._share.at(terms)
        return np.array([[size, size + share.clip(max=0)], [doubt, doubt + extra]])
