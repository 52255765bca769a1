"""The posterior of every term, sampled or not: what all plans and findings are made from."""

import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..constants import CLEAR, LEAST_MARGIN
from ..lattice.cones import Cones
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Bound, Index, Stencil, closure, frontier, join, step
from ..statistics.base import Statistic
from .moments import TermMoments
from .observations import Observations, Units
from .rates import Rates, cost_rates, per_direction
from .regression import Levels, Measurements, Prior, Regression
from .sizes import TINY, Sizes, of_ladders
from .term_samples import TermSamples

HARMLESS = 1e-3
"""Differences below this share of the tolerance, such as a solver's own noise, decide nothing."""

# A first-order scheme whose cost doubles has the rate 2, and most schemes lie between 0.5 and 5. A
# level that costs more is taken to gain more, by half as much.
_RATE, _RATE_SPREAD = 2.0, 1.5
# Jumps are as frequent as the error beneath them is large, so their size falls at half the rate. The
# prior goes part of the way, as a few jumps cannot correct too slow a guess.
_JUMP_RATE = 0.7
# A first difference has about a quarter of the spread of what it is the difference of.
_STEP = -4.0
# The squared mean falls as fast as the size under Milstein's scheme, and faster by 1 under Euler's.
_SHARE_RATE_SPREAD = 1.0
# A bias is taken to fall at least as the fourth root of the resolution.
_SLOWEST_RATE = 0.5
# A wider margin is not extrapolated, as a slower term may lie beneath the one that was seen.
_WIDEST_MARGIN = 4.0
# Terms are listed one by one this far beyond the sampled ones, and summed in cones from there on.
_LAYERS, _TERMS_BEYOND = 12, 120
# A rate is the mean fall over this many levels beyond the samples.
_HORIZON = 3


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


class Posterior:
    """The terms of one hierarchy, given all their samples.

    One regression gives each term's size V + m², and a second the share of m² in that.

    Args:
        ladders: Those of the samples that several terms had on the same inputs.
        given: The rates, if they are known.
        timed: Whether the costs are measured.

    Attributes:
        seen, sizes: What the samples show by themselves.
        terms, significant: The sampled terms, and those of them that are more than noise.
        depths, reach: The last level in each direction that was sampled, and that was not zero.
        growth: The rate of cost in each direction.
    """

    def __init__(
        self,
        statistic: Statistic,
        hierarchy: Hierarchy,
        evidence: Mapping[Stencil, TermSamples],
        ladders: Sequence[Mapping[Stencil, TermSamples]],
        cost: Callable[[Stencil], float],
        units: Units,
        given: Rates | None = None,
        timed: bool = False,
    ) -> None:
        self.hierarchy, self.order = hierarchy, statistic.order
        self.cost = cache(lambda term: cost(hierarchy.stencil(term)))
        terms = ((hierarchy.term(stencil), seen) for stencil, seen in evidence.items())
        self.evidence = dict(sorted((term, seen) for term, seen in terms if term is not None))
        self.terms, self.depths = list(self.evidence), join(self.evidence)
        costs = np.array(list(map(self.cost, self.terms)))
        self.seen = seen = Observations(statistic, self.evidence, costs, units)
        self.sizes = Sizes(seen)
        self.reach = seen.levels[self.sizes.size > 0].max(axis=0, initial=1)
        self.significant = [self.terms[row] for row in seen.significant]
        self.projection, self.importance = seen.projection, seen.importance
        self._given = given
        rows = {hierarchy.stencil(term): row for row, term in enumerate(self.terms)}
        self._ladders = [{rows[s]: own[s] for s in own if s in rows} for own in ladders]
        shared = [
            sum(own[row].samples for own in self._ladders if row in own) for row in rows.values()
        ]
        self._shared = shared / seen.samples
        # The clock shows mostly overhead on coarse levels, and would promise too cheap a tail.
        lasts = np.minimum(np.add(self.depths, 0 if timed else _HORIZON), hierarchy.bound)
        self.growth = cost_rates(self.cost, tuple(lasts), 0.5 * timed)
        if given and given.cost is not None:
            self.growth = per_direction(given.cost, hierarchy.ndim)
        self._known: dict[Index, Array] = {}
        self._tables: dict[tuple[tuple[Index, ...], bool], TermMoments] = {}

    @property
    def constant(self) -> bool:
        """Whether no component that matters has been seen to vary at all."""
        return not self.importance.any()

    def envelope(self, values: Array) -> Array:
        """The largest weighted component, along the last axis."""
        return (values * self.importance).max(axis=-1)

    @cached_property
    def axes(self) -> list[list[int]]:
        """The rows of each axis's differences, as far as every one has samples."""
        root, rows = self.hierarchy.root, {term: row for row, term in enumerate(self.terms)}
        axes = ((rows.get(step(root, i, k)) for k in itertools.count(1)) for i in range(len(root)))
        return [list(itertools.takewhile(bool, axis)) for axis in axes]  # type: ignore[arg-type]

    @cached_property
    def onsets(self) -> Levels:
        """For each axis, the last level whose size is surely about as large as any; or 1."""
        onsets = np.ones(self.hierarchy.ndim, dtype=int)
        for i, rows in enumerate(self.axes):
            if (sizes := self.sizes.low[rows]).max(initial=0.0) > HARMLESS:
                onsets[i] += np.flatnonzero(sizes >= 0.8 * sizes.max())[-1]
        return onsets

    def matters(self, direction: int) -> bool:
        """Whether any difference in a direction has been more than harmless."""
        sizes = self.sizes.size
        harmless = HARMLESS**2 * min(1.0, sizes[0] or 1.0)
        return bool((sizes[self.seen.levels[:, direction] > 0] > harmless).any())

    @cached_property
    def log_size(self) -> Regression:
        """The posterior of log(V + m²)."""
        ndim, height = self.hierarchy.ndim, math.log2(self.sizes.size.max() or 1.0)
        # With no difference to show a rate, there is no reason to doubt the margin.
        shown = np.array([self.matters(i) for i in range(ndim)])
        rates, spread = _RATE + (self.growth - 1) / (1 + shown), _RATE_SPREAD
        rates *= _JUMP_RATE if self.sizes.jumps else 1.0
        if self._given:
            rates, spread = self._given_rates[0], 0.0
        both = zip(
            self.sizes.of_size(self._shared), of_ladders(self.seen, self._ladders), strict=True
        )
        prior = Prior(height, _STEP, rates, spread, self.onsets, self.sizes.jumps)
        return self._fit(prior, Measurements._make(map(np.concatenate, both)))

    @cached_property
    def log_share(self) -> Regression:
        """The posterior of log(m² / size)."""
        sizes, axes = self.sizes, self.rays[: self.hierarchy.ndim]
        clear = (sizes.clarity * sizes.square / (sizes.size + TINY)).max()
        # Where the differences are mostly noise, their means may fall as fast as a level's cost
        # suggests, as in Euler's scheme. But a scheme whose noise falls more slowly than Euler's
        # is not smooth, and its means gain nothing.
        rates, errors = np.transpose([(ray.rate, ray.error) for ray in axes])
        most = np.inf if sizes.jumps else (2 * rates - errors - 1).clip(0)
        rates, spread = (
            (1 - clear) * (_RATE + self.growth - 1 - rates).clip(0, most),
            _SHARE_RATE_SPREAD,
        )
        if self._given:
            rates, spread = self._given_rates[1] - self._given_rates[0], 0.0
        return self._fit(Prior(-1.0, 0.0, rates, spread, self.onsets), sizes.of_share())

    @cached_property
    def rays(self) -> list[Ray]:
        """Every axis, then every pair of directions."""
        groups, moves, first = self._far_ends
        falls, variances = self.log_size.falls(first, first + _HORIZON * moves)
        rates, errors = falls / _HORIZON, np.sqrt(variances) / _HORIZON
        if self._given:
            rates, errors = moves @ self._given_rates[0], 0 * errors
        return list(map(Ray, groups, rates, errors, moves @ self.growth))

    def rates(self, tailed: bool) -> Array:
        """The rates of the size and of m² to extrapolate with, a row each.

        Every sum must converge, and with `tailed` those of a random tail's variance and cost too.
        """
        summed = np.isinf(self.hierarchy.bound) & tailed
        # A run has a tail because it found a margin, so it does not plan for less on a mere doubt.
        margins = [ray.margin + CLEAR * ray.error for ray in self.rays[: len(summed)]]
        least = np.where(
            summed,
            self.growth + np.clip(margins, 1.5 * LEAST_MARGIN, 3 * LEAST_MARGIN),
            _SLOWEST_RATE,
        )
        return np.clip(self._axis_rates, least, self.growth + _WIDEST_MARGIN)

    @cached_property
    def first_steps(self) -> Array:
        """The ratio of size from level 0 to level 1 of each direction, which no rate governs."""
        root = self.hierarchy.root
        sizes = self._logs([root, *(step(root, i) for i in range(len(root)))])[1][0]
        return np.exp2(np.minimum(sizes[1:] - sizes[0], 0.0))

    def table(self, terms: Sequence[Index], tailed: bool = False) -> TermMoments:
        """The moments of some terms. Those beyond the samples fall at the `rates`."""
        if (key := (tuple(terms), tailed)) not in self._tables:
            levels, (size, doubt), (share, extra) = self._logs(terms)
            beyond = np.maximum(levels - self.reach, 0)
            means = np.array([size, size + np.minimum(share, 0.0)])
            means -= (self.rates(tailed) - self._axis_rates) @ beyond.T
            logs = means.clip(-900, 900), np.array([doubt, doubt + extra])
            self._tables[key] = TermMoments(terms, levels, logs, self.seen, self.sizes, self.cost)
        return self._tables[key]

    @cached_property
    def listed(self) -> tuple[Index, ...]:
        """A downward closed set of all the terms that a plan may want to treat one by one."""
        return _surroundings(tuple(self.evidence), self.hierarchy.bound)

    @cached_property
    def errors(self) -> Array:
        """The variance of each sampled term's pooled estimate."""
        seen, table = self.seen, self.table(self.terms)
        pairs = np.maximum(seen.samples - 1, 1)[:, np.newaxis]
        # An outlier that the regression discounts is in the term's mean all the same.
        variances = np.maximum(table.variance, seen.variance) + table.extra / pairs
        # The terms of a ladder err together, which about doubles the error of its samples.
        errors = (seen.plain_share * (1 + self._shared))[:, np.newaxis] * variances
        for row, (term, evidence) in enumerate(self.evidence.items()):
            if evidence.nets:
                errors[row] += self.net_error(term, evidence)
        return errors

    def net_error(self, term: Index, evidence: TermSamples) -> Array:
        """The spread between some nets of a term, plus half a jump, as all may agree by chance."""
        table, row = self.table(self.terms), self.terms.index(term)
        shown = sum(self.projection.variance(error) for error, _ in evidence.net_errors)
        missed = np.minimum(table.rarity[row] / (2 * evidence.samples), 1.0) / evidence.samples
        return shown + missed * table.variance[row]

    def bias(self, inside: Sequence[Index], bound: Bound | None = None) -> Array:
        """The size of all terms outside a downward closed set, whatever their signs."""
        cones = Cones(inside, bound or self.hierarchy.finest)
        # The sum grows far faster as its rate falls than it shrinks as the rate rises.
        errors = [ray.error for ray in self.rays[: self.hierarchy.ndim]]
        rates = np.maximum(self.rates(False)[1] - errors, _SLOWEST_RATE)
        sums = cones.sums(2 ** (-rates / 2), np.sqrt(self.first_steps))
        return np.einsum("a,ac->c", sums, self.table(cones.apexes).extent)

    def left_out(self, terms: Sequence[Index]) -> Array:
        """The same outside any set of listed terms."""
        gaps = self.table(self.listed).extent[[term not in terms for term in self.listed]]
        return self.bias(self.listed) + gaps.sum(axis=0)

    @cached_property
    def ruled_out(self) -> Array:
        """The size of all terms that `max_index` rules out."""
        if self.hierarchy.complete:
            return np.zeros(self.importance.size)
        outside = self.bias(self.listed)
        # The floor keeps a bias that is lost in the subtraction from being reported as none.
        return np.maximum(outside - self.bias(self.listed, self.hierarchy.bound), 1e-16 * outside)

    def _logs(self, terms: Sequence[Index]) -> tuple[Levels, Array, Array]:
        """Some terms, and the mean and variance of each regression there."""
        if new := [
            term for term in dict.fromkeys((*terms, *self.listed)) if term not in self._known
        ]:
            moments = np.array([self.log_size.at(np.array(new)), self.log_share.at(np.array(new))])
            self._known.update(zip(new, moments.reshape(4, -1).T, strict=True))
        moments = np.reshape([self._known[term] for term in terms], (-1, 4)).T
        return np.array(terms, dtype=int).reshape(-1, self.hierarchy.ndim), moments[:2], moments[2:]

    def _fit(self, prior: Prior, measured: Measurements) -> Regression:
        """The regression on the terms from the onsets on, as those before them follow no rate."""
        levels = self.seen.levels
        early = ((levels > 0) & (levels < self.onsets)).any(axis=1)
        return Regression(prior, levels, measured.where(~measured.rows[:, early].any(axis=1)))

    @cached_property
    def _given_rates(self) -> Array:
        assert self._given
        variance = per_direction(self._given.variance, self.hierarchy.ndim)
        square = 2 * per_direction(self._given.mean, self.hierarchy.ndim)
        return np.array([np.minimum(variance, square), square])

    @cached_property
    def _far_ends(self) -> tuple[list[tuple[int, ...]], Levels, Levels]:
        """The directions of each ray, its step, and its last sampled term."""
        ndim, levels = self.hierarchy.ndim, self.seen.levels
        groups = [*zip(range(ndim)), *itertools.combinations(range(ndim), 2)]
        moves = np.array([[i in group for i in range(ndim)] for group in groups], dtype=int)
        ends = np.array([[levels[:, group].min(axis=1).max()] for group in groups])
        return groups, moves, moves * np.maximum(np.minimum(ends, self.reach), self.onsets)

    @cached_property
    def _axis_rates(self) -> Array:
        if self._given:
            return self._given_rates
        ndim = self.hierarchy.ndim
        moves, first = (x[:ndim] for x in self._far_ends[1:])
        shares = self._logs(list(map(tuple, np.vstack([first, first + _HORIZON * moves]))))[2][0]
        rates = np.array([ray.rate for ray in self.rays[:ndim]])
        return np.array([rates, rates + np.subtract(*shares.clip(max=0).reshape(2, -1)) / _HORIZON])


@lru_cache(maxsize=64)
def _surroundings(sampled: tuple[Index, ...], bound: Bound) -> tuple[Index, ...]:
    terms = closure(sampled)
    most = len(terms) + _TERMS_BEYOND
    for _ in range(_LAYERS):
        if len(terms) < most:
            terms += frontier(terms, bound)
    return tuple(sorted(terms))
