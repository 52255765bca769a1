"""The telescoping sum that makes the most of a table: where it starts, and which terms it has."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import TINY
from ..constants import FEW_SAMPLES
from ..lattice.hierarchy import Hierarchy, Line
from ..lattice.indices import Index, Stencil, alone, frontier, within
from ..planning.counts import fewest
from .table import Table

# A later start shows less of the convergence, so its error must be this many times smaller in
# the mean square. That also keeps noise from making the choice.
_CLEARLY_BETTER = 2.0
_FEWEST_AT_THE_ROOT, _FEWEST_CARRIERS = 3, 4
_OUTPUTS_TO_JUDGE = 4


class Sum(NamedTuple):
    """A hierarchy, and the downward closed set of its terms for which a table has samples."""

    hierarchy: Hierarchy
    terms: list[Index]

    @classmethod
    def within_table(cls, table: Table, hierarchy: Hierarchy, least: int) -> Sum:
        """The largest such set whose differences have at least so many samples."""
        terms = [hierarchy.root]
        while more := [
            term
            for term in frontier(terms, hierarchy.bound)
            if len(table.shared(hierarchy.stencil(term))) >= least
        ]:
            terms += more
        return cls(hierarchy, sorted(terms))

    @property
    def stencils(self) -> list[Stencil]:
        """Those of the terms, the root's first."""
        return list(map(self.hierarchy.stencil, self.terms))

    @property
    def indices(self) -> list[Index]:
        """The finest corner of each term."""
        return list(map(self.hierarchy.index, self.terms))

    @property
    def shows_no_bias(self) -> bool:
        """Whether it is one level alone, which is not the target."""
        return len(self.terms) == 1 and any(self.hierarchy.finest)


def least_at_root(order: int) -> int:
    """The fewest samples that give a statistic of that order an error bar."""
    return max(_FEWEST_AT_THE_ROOT, fewest(order) + 1)


def choose_sum(table: Table, lattice: Hierarchy, order: int, adds: bool) -> Sum:
    """The sum that starts at the coarsest index, unless another is clearly better.

    Without any differences it is one index alone: the finest that has a few samples or, if the run
    `adds` the differences, the one that has the most.

    Raises:
        ValueError: No index has enough samples.
    """
    sums = list(_all_sums(table, lattice, order))
    if not sums:
        raise _too_few(table, order)
    if candidates := [own for own in sums if not own.shows_no_bias]:
        best, least = candidates[0], _log_squared_error(table, candidates[0])
        for own in (own for own in candidates[1:] if _shows_its_spread(table, own)):
            if (error := _log_squared_error(table, own)) < least - math.log(_CLEARLY_BETTER):
                best, least = own, error
        return best

    def merit(own: Sum) -> tuple[float, int]:
        count = table.count(own.indices[0])
        return count if adds else min(count, FEW_SAMPLES), sum(own.indices[0])

    return max(sums, key=merit)


def _all_sums(table: Table, lattice: Hierarchy, order: int) -> Iterator[Sum]:
    """Those over the lattice and along the diagonal, from each index in turn."""
    for start in sorted(table.rows, key=sum):
        if table.count(start) >= least_at_root(order):
            hierarchy = replace(lattice, coarsest=start)
            yield Sum.within_table(table, hierarchy, fewest(order))
            if sum(last > 0 for last in hierarchy.bound) > 1:
                yield Sum.within_table(table, Line.of(hierarchy), fewest(order))


def _shows_its_spread(table: Table, candidate: Sum) -> bool:
    """Whether several samples carry the root's variance, so that it is not small by chance.

    With deviations d from the mean, about (Σ d²)² / Σ d⁴ samples do.
    """
    root = alone(candidate.indices[0])
    values = table.some_outputs(root, table.shared(root), most=_OUTPUTS_TO_JUDGE)
    deviations = values - values.mean(axis=0)
    squares = (deviations / (abs(deviations).max(axis=0) + TINY)) ** 2
    carriers = squares.sum(axis=0) ** 2 / ((squares**2).sum(axis=0) + TINY)
    return bool(np.ptp(values, axis=0).any() and carriers.max() >= _FEWEST_CARRIERS)


def _log_squared_error(table: Table, candidate: Sum) -> float:
    """Roughly that of the outputs' means, on average over the outputs.

    The variance adds up the squares of each sample's whole contribution. The bias is that of a
    scheme of first order, for which all the terms beyond the last add up to the last.
    """
    hierarchy, terms = candidate
    contributions: Any = 0.0
    bias: Any = 0.0
    for term, stencil in zip(terms, candidate.stencils, strict=True):
        samples = table.shared(stencil)
        values = table.some_outputs(stencil, samples, most=_OUTPUTS_TO_JUDGE)
        own = np.zeros((table.samples, values.shape[1]))
        own[samples] = (values - values.mean(axis=0)) / len(samples)
        contributions = contributions + own
        is_last = not any(within(term, other) and term != other for other in terms)
        if is_last and term != hierarchy.finest:
            bias = bias + abs(values.mean(axis=0))
    variance = np.sum(np.square(contributions), axis=0)
    return float(np.log(variance + np.square(bias) + TINY).mean())


def _too_few(table: Table, order: int) -> ValueError:
    counts = {index: table.count(index) for index in table.rows}
    outside = (
        f" Those at {list(table.outside)!s:.80} are below the problem's coarsest, or beyond finest "
        "or max_index: check how read_evaluations numbers the levels."
    )
    return ValueError(
        f"An error bar for this statistic takes {least_at_root(order)} distinct samples with sound "
        f"outputs at one index, and the evaluations have {counts or 'none'!s:.200}."
        + (outside if table.outside else " Add rows, or leave evaluations out.")
    )
