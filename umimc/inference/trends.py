"""How the terms shrink over the lattice: the two regressions, and the rates at their far ends."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, Mask
from .ladders import Ladder, falls_along_ladders, shared_samples
from .neighbours import Levels
from .observations import Observations
from .prior import Prior
from .proportion import Remainder
from .regression import Measurements, Regression
from .sizes import Sizes

HORIZON = 3
"""A rate is the mean fall over this many levels beyond the samples."""

# A first-order scheme whose cost doubles has the rate 2, and most schemes lie between 0.5 and 5.
_RATE, _RATE_SPREAD = 2.0, 1.5
# Jumps are as frequent as the error beneath them is large, so their size falls at half the rate.
# The prior goes part of the way, as a few jumps cannot correct too slow a guess.
_JUMP_RATE = 0.7
# A first difference has about a quarter of the spread of what it is the difference of.
_STEP = -4.0
# A root that is this many bits below the differences is too coarse to say anything of them.
_LOST_ROOT = 12.0
# Before any sample, m² is half of the size.
_SHARE = -1.0
# m² falls as fast as the size under Milstein's scheme, and faster by 1 under Euler's.
# The doubt about that gain is the less, the less of it a scheme can have.
_SHARE_RATE_SPREADS = 0.1, 1.0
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


class Axes(NamedTuple):
    """What is known of each direction before the regressions.

    Attributes:
        onsets: The level from which the sizes fall.
        growth: The rate of cost.
        knobs: How many of the problem's knobs one level turns: more than 1 along a diagonal.
        given: The rates of the size and of m², a row each, if the user knows them.
    """

    onsets: Levels
    growth: Array
    knobs: int
    given: Array | None

    @property
    def extra_growth(self) -> Array:
        """By how much each knob's cost grows faster than by doubling, which hints at its order.

        A diagonal multiplies the costs of its knobs, but converges only as fast as one of them.
        """
        return self.growth / self.knobs - 1


class Trends:
    """One regression gives each term's size V + m², and a second the share of m² in that.

    Extrapolated terms lie on no line. They are fitted as the plain differences that they imply.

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
        ladders: Sequence[Ladder],
        axes: Axes,
        remainder: Remainder,
    ) -> None:
        self._seen, self._sizes, self._axes, self._remainder = seen, sizes, axes, remainder
        self.reach = seen.levels[sizes.size > 0].max(axis=0, initial=1)
        self.ridged = axes.given is None and bool(sizes.jump or self._has_ridge())
        self._size = self._fit_size(ladders)
        self.rays = self._rays()
        along_axes = self.rays[: len(axes.onsets)]
        size_rates = np.array([ray.rate for ray in along_axes])
        self.errors = np.array([ray.error for ray in along_axes])
        self._share = self._fit_share(size_rates)
        self.rates = np.array([size_rates, size_rates + self._share_rates()])

    def at(self, terms: Levels) -> Array:
        """The means and then the variances of some terms' log size and log m², a row each."""
        size, size_variance = self._size.at(terms)
        size = size + self._remainder.log_shares(terms)
        share, share_variance = self._share.at(terms)
        means = size, size + share.clip(max=0)
        return np.array([means, (size_variance, size_variance + share_variance)])

    def _has_ridge(self) -> bool:
        """Whether a mixed difference is surely larger than a coarser one along an axis."""
        seen, sizes = self._seen, self._sizes
        directions = np.count_nonzero(seen.levels, axis=1)
        is_plain_below = seen.coarser & (directions == 1) & (sizes.high > 0)
        is_larger = np.greater.outer(sizes.low / sizes.shares, sizes.high / sizes.shares)
        return bool((is_plain_below & is_larger)[directions > 1].any())

    def _fit(self, prior: Prior, measured: Measurements) -> Regression:
        used = self._on_trend()
        return Regression(prior, self._seen.levels[used], measured.only_of(used))

    def _on_trend(self) -> Mask:
        """The terms to fit. Neither those before an onset follow a rate, nor a far smaller root.

        Nor does a remainder of zero say anything of the differences that have cancelled in it.
        """
        levels, size = self._seen.levels, self._sizes.size
        is_early = ((levels > 0) & (levels < self._axes.onsets)).any(axis=1)
        is_early[0] = 0 < size[0] < size.max() * 2**-_LOST_ROOT
        is_exact = self._remainder.holds(levels) & (size == 0)
        return self._seen.informative & ~is_early & ~is_exact

    def _fit_size(self, ladders: Sequence[Ladder]) -> Regression:
        """A level that costs more is expected to gain more, by half as much."""
        seen, sizes, axes = self._seen, self._sizes, self._axes
        if axes.given is None:
            rates = (_RATE + axes.extra_growth / 2) * (_JUMP_RATE if sizes.jump else 1.0)
            rates = np.where(self._remainder.directions, self._remainder.rates, rates)
            spread = _RATE_SPREAD
        else:
            rates, spread = axes.given[0], 0.0
        prior = Prior(np.log2(sizes.size.max() or 1.0), _STEP, rates, spread, axes.onsets)
        ladders = self._of_plain_ratio(ladders)
        measured = sizes.of_size(shared_samples(seen, ladders))
        floored = np.maximum(measured.values, self._remainder.log_least(seen.levels))
        plain = measured._replace(values=floored - np.log2(sizes.shares))
        return self._fit(prior, plain.joined(falls_along_ladders(seen, ladders)))

    def _of_plain_ratio(self, ladders: Sequence[Ladder]) -> list[Ladder]:
        """The ladders along directions that are not extrapolated. The others gave their orders."""
        is_extrapolated = self._seen.levels[:, self._remainder.directions].any(axis=1)
        return [ladder for ladder in ladders if not is_extrapolated[list(ladder)].any()]

    def _fit_share(self, size_rates: Array) -> Regression:
        axes = self._axes
        if axes.given is None:
            rates = self._gain_of_means(size_rates)
            # Means that are lost in noise give only bounds, which can only ever suggest a gain.
            spread = float(self._most_gain(size_rates).max().clip(*_SHARE_RATE_SPREADS))
        else:
            rates, spread = axes.given[1] - size_rates, 0.0
        return self._fit(Prior(_SHARE, 0.0, rates, spread, axes.onsets), self._sizes.of_share())

    def _gain_of_means(self, size_rates: Array) -> Array:
        """By how much m² is expected to fall faster than the size.

        Where the differences are mostly noise, their means may fall as fast as a level's cost
        suggests, as in Euler's scheme.
        """
        sizes = self._sizes
        noise_share = 1 - (sizes.clarity * sizes.square / (sizes.size + TINY)).max()
        suggested = _RATE + self._axes.extra_growth - size_rates
        return noise_share * suggested.clip(0, self._most_gain(size_rates - self.errors))

    def _most_gain(self, size_rates: Array) -> Array:
        """The most by which m² can fall faster than a size that has these rates.

        A scheme whose noise falls far more slowly than Euler's is not smooth, and its means gain
        nothing, unless that noise is jumps.
        """
        if self._sizes.jump:
            return np.full_like(size_rates, np.inf)
        return _SMOOTHNESS * (size_rates - 0.5).clip(0)

    def _rays(self) -> list[Ray]:
        axes, directions = self._axes, range(len(self._axes.onsets))
        groups = [(i,) for i in directions] + list(itertools.combinations(directions, 2))
        moves, first, last = self._far_ends(groups)
        if axes.given is None:
            falls, variances = self._size.falls(first, last)
            rates, errors = falls / HORIZON, np.sqrt(variances) / HORIZON
        else:
            rates, errors = moves @ axes.given[0], np.zeros(len(groups))
        return list(map(Ray, groups, rates, errors, moves @ axes.growth, strict=True))

    def _share_rates(self) -> Array:
        """The rate at which the share of m² falls at the far end of each axis."""
        _, first, last = self._far_ends([(i,) for i in range(len(self._axes.onsets))])
        shares, _ = self._share.at(np.vstack([first, last]))
        at_first, at_last = shares.clip(max=0).reshape(2, -1)
        return (at_first - at_last) / HORIZON

    def _far_ends(self, groups: Sequence[tuple[int, ...]]) -> tuple[Levels, Levels, Levels]:
        """For each group of directions: a step along it, its last sampled term, and the horizon."""
        levels, onsets = self._seen.levels, self._axes.onsets
        moves = np.array([[i in group for i in range(len(onsets))] for group in groups], dtype=int)
        depths = [[levels[:, group].min(axis=1).max()] for group in groups]
        first = moves * np.maximum(np.minimum(depths, self.reach), onsets)
        return moves, first, first + HORIZON * moves
