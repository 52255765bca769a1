"""The posterior of every term, sampled or not: what all plans and findings are made from."""

import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple

import numpy as np

from .. import constants as c
from ..arrays import Array, diagonal
from ..lattice.cones import Cones
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Bound, Index, Stencil, closure, frontier, join, step
from ..statistics.base import Statistic
from .axes import squares_from_axes
from .likelihood import Likelihood, Limits
from .moments import TermMoments, expected
from .observations import Observations, SampledTerm, Units
from .prior import Levels, Prior
from .propagation import GaussianProcess
from .rates import Rates, cost_rates, per_direction
from .term_samples import TermSamples

# Terms are listed one by one this far beyond the sampled ones, and summed in cones from there on.
_LAYERS = 12
_TERMS_BEYOND = 120
# A rate is the mean fall over this many levels beyond the samples.
_HORIZON = 3


class Ray(NamedTuple):
    """The far end of an axis, or of the diagonal of two directions.

    Attributes:
        rates, errors: The rates of V and of m², and their standard errors.
        growth: The rate of cost.
    """

    directions: tuple[int, ...]
    rates: Array
    errors: Array
    growth: float


class Posterior:
    """The terms of one hierarchy, given all their samples.

    Attributes:
        seen: What the samples show by themselves.
        terms, telling: The sampled terms, and those of them that are more than noise.
        depths: The last sampled level in each direction.
        growth: The rate of cost in each direction.
    """

    def __init__(
        self,
        statistic: Statistic,
        hierarchy: Hierarchy,
        evidence: Mapping[Stencil, TermSamples],
        cost: Callable[[Stencil], float],
        units: Units,
        given: Rates | None = None,
        timed: bool = False,
    ) -> None:
        self.hierarchy, self.order = hierarchy, statistic.order
        self.cost = cache(lambda term: cost(hierarchy.stencil(term)))
        terms = ((hierarchy.term(stencil), seen) for stencil, seen in evidence.items())
        self.evidence = dict(sorted((term, seen) for term, seen in terms if term is not None))
        self.terms = list(self.evidence)
        levels = map(tuple, self._levels(self.terms).tolist())
        rows = list(map(SampledTerm, levels, self.evidence.values(), map(self.cost, self.terms)))
        rows += _skipped_rows(hierarchy, evidence, cost)
        self.seen = seen = Observations(statistic, rows, len(self.terms), units)
        self.significant = [self.terms[row] for row in seen.significant]
        self.projection, self.importance = seen.projection, seen.importance
        self.depths = join(self.evidence)
        self._given, self._all = given, evidence
        # The clock shows mostly overhead on coarse levels, and would promise too cheap a tail.
        lasts = np.minimum(np.add(self.depths, 0 if timed else _HORIZON), hierarchy.bound)
        self.growth = cost_rates(self.cost, tuple(lasts), 0.5 * timed)
        if given and given.cost is not None:
            self.growth = per_direction(given.cost, hierarchy.ndim)
        self._likelihood = Likelihood(seen)
        self._tables: dict[tuple[tuple[Index, ...], bool], TermMoments] = {}

    @property
    def constant(self) -> bool:
        """Whether no component that matters has been seen to vary at all."""
        return not self.importance.any()

    def envelope(self, values: Array) -> Array:
        """The largest weighted component, along the last axis."""
        return np.asarray((values * self.importance).max(axis=-1))

    def depth(self, direction: int) -> int:
        """The last term of an axis up to which every one has samples."""
        terms = (step(self.hierarchy.root, direction, k) for k in itertools.count(1))
        return len(list(itertools.takewhile(self.evidence.__contains__, terms)))

    def axis(self, direction: int) -> list[int]:
        """The rows of `seen` along an axis as far as that, after any that the sum starts above."""
        levels = self.seen.levels
        last = self._levels([step(self.hierarchy.root, direction, self.depth(direction))]).max()
        last = max(last, self.hierarchy.offsets[direction])
        on_axis = (levels[:, direction] == levels.sum(axis=1)) & levels.any(axis=1)
        rows = np.flatnonzero(on_axis & (levels[:, direction] <= last))
        return list(map(int, rows[np.argsort(levels[rows, direction])]))

    def logs(self, terms: Sequence[Index]) -> tuple[Array, Array]:
        """The means and variances of some terms' log V and log m², a row each."""
        return self.process.at(self._levels(terms))

    def _levels(self, terms: Sequence[Index]) -> Levels:
        """The process counts the levels that the hierarchy skips."""
        levels = np.array(terms, dtype=int).reshape(len(terms), self.hierarchy.ndim)
        return np.asarray(levels + (levels > 0) * self.hierarchy.offsets)

    @cached_property
    def sizes(self) -> Array:
        """The observed V + m² of each sampled term."""
        return self._likelihood.variance + self._likelihood.square

    @cached_property
    def size_limits(self) -> tuple[Array, Array]:
        """Those sizes, a standard error lower and higher."""
        seen, variance = self.seen, self._likelihood.variance
        noisy = np.where(seen.freedom > 0, variance / np.where(self.sizes, self.sizes, 1), 1.0)
        factor = np.exp(np.sqrt(np.minimum(noisy * seen.kurtosis / seen.samples, c.GROWTH)))
        return self.sizes / factor, self.sizes * factor

    def shrinks_after(self, term: Index, direction: int) -> bool:
        """Whether a later term of an axis is surely smaller, with room for jumps that it missed."""
        rows, own = self.axis(direction), self.terms.index(term)
        highs = (self.size_limits[1] + self._likelihood.unseen)[rows[rows.index(own) + 1 :]]
        return bool((highs <= self.sizes[own] / 2).any())

    @cached_property
    def peaks(self) -> list[int]:
        """For each axis, the place in it of the last size that is surely about as large as any."""
        return [_peak(self.size_limits[0][self.axis(i)]) for i in range(self.hierarchy.ndim)]

    def onsets(self, direction: int) -> tuple[int, int]:
        """The terms of an axis from which the sizes and the means fall; 1 unless that is late."""
        rows = self.axis(direction)
        late = bool(rows) and self.sizes[rows[self.peaks[direction]]] > c.HARMLESS
        first, second = self._onsets[:, direction] - self.hierarchy.offsets[direction]
        return (int(first), int(second)) if late else (1, 1)

    def least_square(self, row: int) -> float:
        """The least that a sampled term's m² can be."""
        return float(self._likelihood.first_limits.low[1, row])

    def matters(self, direction: int) -> bool:
        """Whether any difference in a direction has been more than harmless."""
        sizes = self.sizes[self.seen.levels[:, direction] > 0]
        return bool((sizes > c.HARMLESS**2 * min(1.0, self.sizes[0] or 1.0)).any())

    @cached_property
    def _onsets(self) -> Levels:
        """The levels of those peaks, and of those of the means where some are clear."""
        onsets = np.tile(np.add(self.hierarchy.offsets, 1), (2, 1))
        for i, peak in enumerate(self.peaks):
            if rows := self.axis(i):
                squares = self._likelihood.first_limits.low[1, rows]
                places = [peak, _peak(squares) if squares.any() else peak]
                onsets[:, i] = self.seen.levels[rows, i][places]
        return onsets

    @cached_property
    def process(self) -> GaussianProcess:
        """The posterior of the log sizes."""
        # With no difference to show a rate, there is no reason to doubt the margin.
        shown = np.array([self.matters(i) for i in range(self.hierarchy.ndim)])
        rates = c.RATE + (self.growth - 1) / np.array([1 + shown, np.ones(len(shown))])
        # Differences that are mostly their mean are one shape, whose V and m² shrink together.
        shares = (
            self._likelihood.square
            / np.where(self.sizes, self.sizes, 1)
            * self._likelihood.first_limits.clarity
        )
        weights = self.seen.freedom * self.seen.levels.any(axis=1) * (self.sizes > 0)
        systematic = float((shares * weights).sum() / (weights.sum() + 1))
        rates[1] += systematic * (rates[0] - rates[1])
        correlation = c.CORRELATION + (1 - c.CORRELATION) * systematic
        power = c.INDICATOR if self.seen.two_valued else 1.0
        if self.seen.two_valued:
            rates[0] = np.where(shown, power * rates[1], rates[0])
        if given := self._given:
            rates = np.array([per_direction(x, len(shown)) for x in (given.variance, given.mean)])
            rates[1] *= 2
        height = max(self._likelihood.variance[0], self.sizes[1:].max(initial=0.0)) or 1.0
        prior = Prior(math.log2(height), rates, bool(given), correlation, self._onsets, power)
        return GaussianProcess(prior, self.seen, self._likelihood)

    @cached_property
    def _limits(self) -> Limits:
        mean, variance = self.process.at(self.seen.levels)
        return self._likelihood.limits(expected(mean[0], variance[0]) * self.seen.variance.any())

    @cached_property
    def rays(self) -> list[Ray]:
        """Every axis, then every pair of directions."""
        ndim = self.hierarchy.ndim
        groups = [*zip(range(ndim)), *itertools.combinations(range(ndim), 2)]
        moves = np.array([np.isin(range(ndim), group) for group in groups], dtype=int)
        ends = [max(self.seen.levels[:, group].min(axis=1).max(), 1) for group in groups]
        first = moves * np.maximum(np.array(ends)[:, np.newaxis], self._onsets.max(axis=0))
        falls, variances = self.process.falls(first, first + _HORIZON * moves)
        rates, errors = falls.T / _HORIZON, np.sqrt(variances.T) / _HORIZON * (not self._given)
        if given := self._given:
            known = [per_direction(given.variance, ndim), 2 * per_direction(given.mean, ndim)]
            rates = moves @ np.transpose(known)
        return list(map(Ray, groups, rates, errors, (moves * self.growth).sum(axis=1)))

    def rates(self, tailed: bool) -> Array:
        """The rates of V and of m² to extrapolate with, a row each.

        Every sum must converge, and with `tailed` those of a random tail's variance and cost too.
        """
        summed = np.isinf(self.hierarchy.bound) & tailed
        least = np.where(summed, self.growth + 1.5 * c.LEAST_MARGIN, c.LEAST_MARGIN)
        return np.asarray(np.clip(self._axis_rates, least, self.growth + c.WIDEST_MARGIN))

    @cached_property
    def guarded_rates(self) -> Array:
        """The same for a tail, as slow as they may well be, where that leaves a fair margin."""
        rates = self.rates(tailed=True)
        errors = np.array([ray.errors for ray in self.rays[: self.hierarchy.ndim]]).T
        slowest = np.minimum(rates - c.CLEAR * errors, self.growth + c.WIDEST_MARGIN / 2)
        return np.asarray(np.maximum(slowest, np.minimum(rates, self.growth + c.NARROW_MARGIN)))

    def guard(self, table: TermMoments) -> Array:
        """How many times larger each term may well be, by its own doubt and at those rates."""
        seen = self.seen
        known = np.maximum(seen.levels[seen.information >= c.CLEAR].max(axis=0, initial=0), 1)
        beyond = np.maximum(self._levels(table.terms) - known, 0)
        slower = self.rates(tailed=True).min(axis=0) - self.guarded_rates.min(axis=0)
        return np.asarray(np.exp2((beyond * slower).sum(axis=1)) * (1 + table.doubt))

    @cached_property
    def _axis_rates(self) -> Array:
        return np.array([ray.rates for ray in self.rays[: self.hierarchy.ndim]]).T

    @property
    def shown_rates(self) -> Array:
        """The rates of V and of m² along the axes, or NaN where fewer than two levels show one."""
        shown = self._likelihood.peaked
        levels = [[len(set(x[x > 0])) for x in self.seen.levels[rows].T] for rows in shown]
        return np.where(np.array(levels) > 1, self._axis_rates, np.nan)

    @cached_property
    def first_steps(self) -> Array:
        """The ratio of size from level 0 to level 1 of each direction, which no rate governs."""
        root = self.hierarchy.root
        logs = self.logs([root, *(step(root, i) for i in range(len(root)))])[0]
        return np.asarray(np.exp2(np.minimum(logs.max(axis=0)[1:] - logs[0, 0], 0.0)))

    def table(self, terms: Sequence[Index], tailed: bool = False) -> TermMoments:
        """The moments of some terms."""
        if (key := (tuple(terms), tailed)) not in self._tables:
            levels = self._levels(terms)
            mean, variance = self.process.at(levels)
            beyond = np.maximum(levels - self.hierarchy.offsets - self.depths, 0)
            mean -= ((self.rates(tailed) - self._axis_rates)[:, np.newaxis] * beyond).sum(axis=-1)
            logs = mean.clip(-900, 900), variance
            least = np.array(
                [self._lower_bounds.get(level, 0.0) for level in levels[:, 0].tolist()]
            )
            self._tables[key] = TermMoments(
                terms, levels, logs, self.seen, self._likelihood, self._limits, self.cost, least
            )
        return self._tables[key]

    @cached_property
    def _lower_bounds(self) -> dict[int, float]:
        most = np.maximum(self._limits.high[1], self._likelihood.first_limits.high[1])
        return squares_from_axes(self.hierarchy, self._all, self.seen, most)

    @cached_property
    def listed(self) -> tuple[Index, ...]:
        """A downward closed set of all the terms that a plan may want to treat one by one."""
        return _surroundings(tuple(self.evidence), self.hierarchy.bound)

    @cached_property
    def errors(self) -> Array:
        """The variance of each sampled term's pooled estimate."""
        seen, table, own = self.seen, self.table(self.terms), (slice(len(self.terms)), np.newaxis)
        pairs = np.maximum(seen.samples[own] - 1, 1)
        errors = seen.plain_share[own] * (table.variance + table.extra / pairs)
        errors *= self.excess(self.terms)
        for row, (term, evidence) in enumerate(self.evidence.items()):
            if evidence.nets:
                errors[row] += self.net_error(term, evidence)
        return np.asarray(errors)

    def excess(self, terms: Sequence[Index]) -> Array:
        """How many times more than expected the samples of some terms have varied, if at all.

        An outlier that the posterior discounts is in the term's mean all the same. A lone sample
        has no spread, and shows one by its distance from the means of the terms just before it.
        """
        table, rows = self.table(self.terms), {term: row for row, term in enumerate(self.terms)}
        own = slice(len(rows))
        levels, sizes = self.seen.levels[own], abs(self.seen.mean[own])
        seen = self.seen.variance[own].copy()
        for row in np.flatnonzero((self.seen.freedom[own] == 0) & (levels.sum(axis=1) > 1)):
            before = self.seen.coarser[row, own] & (levels.sum(axis=1) + 1 == levels[row].sum())
            if before.any():
                reach = sizes[before].max(axis=0) + c.CLEAR * np.sqrt(table.variance[row])
                seen[row] = np.maximum(sizes[row] - reach, 0.0) ** 2
        ratios = np.maximum(seen / np.where(table.variance > 0, table.variance, np.inf), 1.0)
        ratios = np.vstack([ratios, np.ones(ratios.shape[1])])
        return np.asarray(ratios[[rows.get(term, -1) for term in terms]])

    def net_error(self, term: Index, evidence: TermSamples) -> Array:
        """The spread between some nets of a term, plus half a jump, as all may agree by chance."""
        row = self.terms.index(term)
        variance = self.table(self.terms).variance[row]
        shown = sum(self.projection.variance(error) for error, _ in evidence.net_errors)
        share = self._likelihood.missed_share(self.seen.total(variance), evidence.samples, row)
        return np.asarray(shown + share * variance)

    def bias(
        self, inside: Sequence[Index], bound: Bound | None = None, cautious: bool = True
    ) -> Array:
        """The size of all terms outside a downward closed set, whatever their signs."""
        cones = Cones(inside, bound or self.hierarchy.finest)
        sums = cones.sums(2 ** (-self.rates(False)[1] / 2), np.sqrt(self.first_steps))
        apexes = self.table(cones.apexes)
        sizes = apexes.extent if cautious else np.sqrt(apexes.square)
        return np.asarray(np.einsum("a,ac->c", sums, sizes))

    def left_out(self, terms: Sequence[Index]) -> Array:
        """The same outside any set of listed terms."""
        gaps = self.table(sorted(set(self.listed) - set(terms)))
        return np.asarray(self.bias(self.listed) + gaps.extent.sum(axis=0))

    @cached_property
    def ruled_out(self) -> Array:
        """The size of all terms that `max_index` rules out."""
        if self.hierarchy.complete:
            return np.zeros(self.importance.size)
        outside = self.bias(self.listed)
        # The floor keeps a bias that is lost in the subtraction from being reported as none.
        return np.maximum(outside - self.bias(self.listed, self.hierarchy.bound), 1e-16 * outside)


def _peak(sizes: Array) -> int:
    return int(np.flatnonzero(sizes >= c.SWITCH * sizes.max())[-1]) if sizes.any() else 0


def _skipped_rows(
    hierarchy: Hierarchy, evidence: Mapping[Stencil, TermSamples], cost: Callable[[Stencil], float]
) -> Iterator[SampledTerm]:
    """The differences just below the start, which show the rates too unless they are unstable."""
    root = diagonal(evidence[hierarchy.stencil(hierarchy.root)].covariance)
    for i, skipped in enumerate(hierarchy.offsets):
        for level in range(skipped, 0, -1):
            stencil = hierarchy.above(i, -skipped).stencil(term := step(hierarchy.root, i, level))
            seen = evidence.get(stencil)
            if seen is None or (diagonal(seen.covariance) > root).mean() > 0.5:
                break
            yield SampledTerm(term, seen, cost(stencil))


@lru_cache(maxsize=64)
def _surroundings(sampled: tuple[Index, ...], bound: Bound) -> tuple[Index, ...]:
    terms = closure(sampled)
    most = len(terms) + _TERMS_BEYOND
    for _ in range(_LAYERS):
        if len(terms) < most:
            terms += frontier(terms, bound)
    return tuple(sorted(terms))
