"""The posterior of every term, sampled or not: what all plans and findings are made from."""

import copy
import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache, cached_property, lru_cache

import numpy as np

from ..arrays import Array
from ..lattice.cones import Cones
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Bound, Index, Stencil, closure, frontier, join, step
from ..statistics.base import Statistic
from .denominators import rows_in_denominators
from .moments import TermMoments, expected_logs
from .neighbours import Levels
from .observations import Observations, Units
from .proportion import Remainder
from .rates import Rates, cost_rates, per_direction
from .sizes import Sizes
from .term_samples import TermSamples
from .trends import HORIZON, Axes, Trends

HARMLESS = 1e-3
"""Differences below this share of the tolerance, such as a solver's own noise, decide nothing."""

# A bias is taken to fall at least as the fourth root of the resolution. A run has a tail because it
# found a margin, so it plans for as much as this however it doubts that later.
_SLOWEST_RATE = 0.5
# A wider margin is not extrapolated, as a slower term may lie beneath the one that was seen.
_WIDEST_MARGIN = 4.0
# Terms are listed one by one this far beyond the sampled ones, and summed in cones from there on.
_LAYERS, _TERMS_BEYOND = 12, 120


class Posterior:
    """The terms of one hierarchy, given all their samples.

    Args:
        ladders: Those of the samples that several terms had on the same inputs.
        given: The rates, if they are known.
        timed: Whether the costs are measured.

    Attributes:
        seen, sizes: What the samples show by themselves.
        remainder: What extrapolation leaves of the plain differences.
        terms, significant: The sampled terms, and those of them that are more than noise.
        essential: Those that any sum must hold, as they carry a denominator.
        rows: The place of each sampled term among `terms`.
        depths: The last sampled level in each direction.
        growth: The rate of cost in each direction.
    """

    _least_share = 0.0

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
        self.rows = {term: row for row, term in enumerate(self.terms)}
        costs = np.array(list(map(self.cost, self.terms)))
        self.seen = seen = Observations(statistic, self.evidence, costs, units)
        self.remainder = Remainder(seen, hierarchy, ladders)
        self.sizes = Sizes(seen, self.remainder.log_shares(seen.levels))
        self.significant = [self.terms[row] for row in seen.significant]
        self.essential = [self.terms[row] for row in rows_in_denominators(statistic, seen)]
        self.projection, self.importance = seen.projection, seen.importance
        self._given, self._ladders, self.timed = given, ladders, timed
        lasts = np.minimum(np.add(self.depths, HORIZON), hierarchy.bound)
        self.growth = cost_rates(self.cost, tuple(lasts), least=1.0 if timed else 0.0)
        if given and given.cost is not None:
            self.growth = per_direction(given.cost, hierarchy.ndim)
        self._predicted: dict[Index, Array] = {}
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
        root, axes = self.hierarchy.root, []
        for direction in range(len(root)):
            terms = (step(root, direction, level) for level in itertools.count(1))
            sampled = itertools.takewhile(lambda term: term in self.rows, terms)
            axes.append([self.rows[term] for term in sampled])
        return axes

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
    def trends(self) -> Trends:
        """The regressions."""
        rows = {self.hierarchy.stencil(term): row for row, term in enumerate(self.terms)}
        ladders = [{rows[s]: own[s] for s in own if s in rows} for own in self._ladders]
        given = self._given._of_size_and_square(self.hierarchy.ndim) if self._given else None
        if self.hierarchy.orders:  # given rates are those of the plain differences
            given = None
        axes = Axes(self.onsets, self.growth, self.hierarchy.knobs, given)
        return Trends(self.seen, self.sizes, ladders, axes, self.remainder)

    def rates(self, tailed: bool) -> Array:
        """The rates of the size and of m² to extrapolate with, a row each.

        Every sum must converge, and with `tailed` those of a random tail's variance and cost too.
        """
        least = np.where(np.isinf(self.hierarchy.bound) & tailed, self.growth, 0) + _SLOWEST_RATE
        most = np.minimum(self.growth + _WIDEST_MARGIN, self.remainder.rates)
        return np.maximum(np.minimum(self.trends.rates, most), least)

    @cached_property
    def first_steps(self) -> Array:
        """The ratio of size from level 0 to level 1 of each direction, which no rate governs.

        It is what a difference in another direction is multiplied by, on geometric average.
        """
        ndim = self.hierarchy.ndim
        if ndim == 1:
            return np.ones(1)  # there is no such difference
        firsts = np.eye(ndim, dtype=int)
        pairs = np.minimum(firsts[:, np.newaxis] + firsts, 1).reshape(-1, ndim)
        log_sizes = self.trends.at(pairs)[0, 0].reshape(ndim, ndim)
        changes = (log_sizes - np.diagonal(log_sizes)).sum(axis=1) / (ndim - 1)
        return np.exp2(np.minimum(changes, 0.0))

    def table(self, terms: Sequence[Index], tailed: bool = False) -> TermMoments:
        """The moments of some terms. Those beyond the samples fall at the `rates`."""
        if (key := (tuple(terms), tailed)) not in self._tables:
            levels = np.array(terms, dtype=int).reshape(-1, self.hierarchy.ndim)
            logs = self._at_rates(terms, levels)
            for i in np.flatnonzero(self.remainder.directions):
                logs[0] += self._lift_to_floor(int(i), levels[:, i])
            # A remainder may have no margin, and keeps its own rate as far as runs draw it.
            beyond = levels - self.trends.reach - HORIZON * self.remainder.directions
            logs[0] -= (self.rates(tailed) - self.rates(False)) @ beyond.clip(0).T
            table = TermMoments(
                terms,
                levels,
                logs.clip(-900, 900),
                self.seen,
                self.sizes,
                self.cost,
                self.remainder.holds(levels),
            )
            if self._least_share:
                falls = np.exp2(-levels @ (self.growth + 1))[:, np.newaxis]
                least = self._least_share * falls * self.seen.variance[0]
                table.variance = np.maximum(table.variance, least)
            self._tables[key] = table
        return self._tables[key]

    def with_least_variances(self, share: float) -> Posterior:
        """The posterior for a plan that must also suit other values of the model's parameters.

        A scheme may be nearly exact at one value and not at the next. So no difference counts as
        smaller than if it fell, with a margin of 1, from this share of the root's variance.
        """
        other = copy.copy(self)
        other._least_share, other._tables = share, {}
        return other

    def _at_rates(self, terms: Sequence[Index], levels: Levels) -> Array:
        """The logs of some terms, which beyond the samples fall at the rates of a truncated sum."""
        logs, beyond = self._logs(terms), (levels - self.trends.reach).clip(0)
        logs[0] -= (self.rates(False) - self.trends.rates) @ beyond.T
        return logs

    def _lift_to_floor(self, direction: int, levels: Levels) -> Array:
        """By how many bits the size and m² at some levels lie below the floor of a remainder.

        Sampled terms may be passing through zero, and then say too little of those beyond them.
        """
        own = np.arange(levels.max(initial=0) + 1)
        axis = [step(self.hierarchy.root, direction, int(level)) for level in own]
        logs = self._at_rates(axis, np.array(axis))
        gaps = self.remainder.log_floor(direction, own) - expected_logs(logs)
        return np.asarray(gaps.clip(0) * (own > self.depths[direction]))[:, levels]

    def _logs(self, terms: Sequence[Index]) -> Array:
        """`Trends.at`, for which no term is predicted twice."""
        if new := [term for term in terms if term not in self._predicted]:
            logs = np.moveaxis(self.trends.at(np.array(new)), -1, 0)
            self._predicted.update(zip(new, logs, strict=True))
        logs = np.array([self._predicted[term] for term in terms]).reshape(-1, 2, 2)
        return np.moveaxis(logs, 0, -1)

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
        errors = seen.plain_share[:, np.newaxis] * variances
        for row, (term, evidence) in enumerate(self.evidence.items()):
            if evidence.nets:
                errors[row] += self.net_error(term, evidence)
        return np.maximum(errors, self.missed_squares)

    @cached_property
    def missed_squares(self) -> Array:
        """The m² of each sampled term whose samples were all zero, as that is its whole error."""
        may_jump = bool(self.sizes.jump or np.any(self.projection.at_threshold))
        # Differences that are exactly proportional leave nothing, and that hides nothing.
        is_blind = (self.sizes.size == 0) & (may_jump | ~self.remainder.holds(self.seen.levels))
        return is_blind[:, np.newaxis] * self.table(self.terms).square

    def net_error(self, term: Index, evidence: TermSamples) -> Array:
        """The spread between some nets of a term, plus half a jump, as all may agree by chance."""
        table, row = self.table(self.terms), self.rows[term]
        shown = sum(self.projection.variance(error) for error, _ in evidence.net_errors)
        missed = np.minimum(table.rarity[row] / (2 * evidence.samples), 1.0) / evidence.samples
        return shown + missed * table.variance[row]

    def bias(self, inside: Sequence[Index], bound: Bound | None = None) -> Array:
        """The size of all terms outside a downward closed set, whatever their signs."""
        cones = Cones(inside, bound or self.hierarchy.finest)
        sums = cones.sums(2 ** (-self.rates(False)[1] / 2), np.sqrt(self.first_steps))
        return np.einsum("a,ac->c", sums, self.table(cones.apexes).extent)

    def left_out(self, terms: Sequence[Index]) -> Array:
        """The same outside any set of listed terms."""
        inside = set(terms)
        gaps = self.table(self.listed).extent[[term not in inside for term in self.listed]]
        return self.beyond_listed + gaps.sum(axis=0)

    @cached_property
    def beyond_listed(self) -> Array:
        """The size of all terms that are not listed."""
        return self.bias(self.listed)

    @cached_property
    def ruled_out(self) -> Array:
        """The size of all terms that `max_index` rules out."""
        if self.hierarchy.complete:
            return np.zeros(self.importance.size)
        outside = self.beyond_listed
        # The floor keeps a bias that is lost in the subtraction from being reported as none.
        return np.maximum(outside - self.bias(self.listed, self.hierarchy.bound), 1e-16 * outside)


@lru_cache(maxsize=64)
def _surroundings(sampled: tuple[Index, ...], bound: Bound) -> tuple[Index, ...]:
    terms = closure(sampled)
    most = len(terms) + _TERMS_BEYOND
    for _ in range(_LAYERS):
        if len(terms) < most:
            terms += frontier(terms, bound)
    return tuple(sorted(terms))
