"""Which directions of a hierarchy to extrapolate, and with what order."""

import math
import numbers
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from ...checks import positive_number
from ...constants import FEW_SAMPLES, SWITCH
from ...inference.convergence import stalls
from ...inference.posterior import Posterior
from ...inference.proportion import Remainder, observed_order, steps_along
from ...lattice.extrapolation import Orders
from ...lattice.hierarchy import Hierarchy, Line
from ...lattice.indices import step
from ..context import Context
from ..samples import SampleSet
from .needs import root_samples
from .tail_or_cut import error_within_reach, ray_without_margin, work_of_terms

Extrapolate = Literal["auto"] | bool | float | Orders
"""The `extrapolate` of a method."""

_LEAST_ORDER, _MOST_ORDER = 0.25, 16.0
_DRIFT = 0.1  # by which a new observation must differ from the order in use, to replace it
_MOST_DIRECTIONS = 4  # each multiplies the corners of a term by 3/2


def checked(extrapolate: Any) -> Extrapolate:
    """A user's `extrapolate`, with True as "auto" and every order as a float."""
    if isinstance(extrapolate, bool | np.bool_) or (
        isinstance(extrapolate, str) and extrapolate == "auto"
    ):
        return "auto" if extrapolate else False
    if isinstance(extrapolate, numbers.Real):
        return _checked_order(extrapolate)
    if isinstance(extrapolate, str) or not np.iterable(extrapolate):
        raise (ValueError if isinstance(extrapolate, str) else TypeError)(
            'extrapolate must be "auto", False, an order, or an order or None for each direction, '
            f"not {extrapolate!r}."
        )
    return tuple(None if order is None else _checked_order(order) for order in extrapolate)


def _checked_order(order: Any) -> float:
    if not _LEAST_ORDER <= positive_number(order, "An order of extrapolate") <= _MOST_ORDER:
        raise ValueError(
            f"An order of extrapolate must lie between {_LEAST_ORDER:g} and {_MOST_ORDER:g}, not "
            f"{order!r}. It is in base 2: 2 if each level divides the error by 4."
        )
    return float(order)


def given_orders(extrapolate: Extrapolate, context: Context, hierarchy: Hierarchy) -> Orders:
    """The orders that the user has fixed for a hierarchy; empty if none are."""
    if isinstance(extrapolate, bool | str):
        return ()
    ndim = context.lattice.ndim
    orders = extrapolate if isinstance(extrapolate, tuple) else (extrapolate,) * ndim
    if len(orders) != ndim:
        raise ValueError(
            f"extrapolate has {len(orders)} entries, but the problem has ndim={ndim}. Give one "
            "order, or an order or None for each direction."
        )
    if not any(orders):
        return ()
    if not context.shares_inputs:
        raise ValueError(
            "extrapolate needs three levels on the same inputs, which Problem.from_levels and an "
            "inputs function that depends on the index do not give. Give the inputs as "
            "distributions, or leave extrapolate out."
        )
    if isinstance(hierarchy, Line):  # along the diagonal the lowest order leads
        return (min(order for order in orders if order),)
    return orders


class ExtrapolationChoice:
    """Moves the sample set from a plain hierarchy to an extrapolated one, and back if it errs.

    Args:
        given: The orders, if the user has fixed them.
    """

    def __init__(self, sample_set: SampleSet, given: Orders) -> None:
        self._sample_set, self._given = sample_set, given
        self._is_refuted = False
        self._ladders = 0

    def begin(self, candidates: list[Hierarchy], tailed: bool) -> None:
        """Extrapolate the first of some plain hierarchies for which that takes less work."""
        sample_set = self._sample_set
        if self._given:
            # Until the differences fall, the run may yet have to start at a later level.
            directions = range(sample_set.hierarchy.ndim)
            if not any(stalls(sample_set.posterior(), i) for i in directions):
                self.insist()
        elif not self._is_refuted and _is_smooth(sample_set):
            for plain in candidates:
                if orders := self._orders_that_pay(plain, tailed):
                    self._use(plain, orders)
                    return

    def insist(self) -> bool:
        """Use the given orders, unless there are none or they are in use. Say if that is new."""
        if is_new := bool(self._given and not self._sample_set.hierarchy.orders):
            self._use(self._sample_set.hierarchy, self._given)
        return is_new

    def review(self) -> None:
        """Follow an order that deeper ladders show to drift, or give up on one that fails."""
        sample_set, hierarchy = self._sample_set, self._sample_set.hierarchy
        if self._given:
            return
        if self._leaves_as_much():
            self._is_refuted, sample_set.hierarchy = True, hierarchy.plain
            sample_set.notes["orders"] = ""
        elif len(sample_set.ladders) > self._ladders:
            observed = _observed_orders(sample_set, sample_set.posterior(), hierarchy.plain)
            pairs = zip(hierarchy.orders, observed, strict=True)
            orders = [new if old and new and abs(new - old) > _DRIFT else old for old, new in pairs]
            self._use(hierarchy.plain, tuple(orders))

    def _use(self, plain: Hierarchy, orders: Orders) -> None:
        sample_set = self._sample_set
        sample_set.extrapolate(replace(plain, orders=orders))
        self._ladders = len(sample_set.ladders)
        source = "given" if self._given else "observed"
        named = [f"{order:g} in direction {i}" for i, order in enumerate(orders) if order]
        what = f"{orders[0]:g}" if len(orders) == 1 else " and ".join(named)
        sample_set.notes["orders"] = (
            f"It used Richardson extrapolation, with the {source} order {what}."
        )

    def _orders_that_pay(self, plain: Hierarchy, tailed: bool) -> Orders:
        """The observed orders, without those that add work; empty unless the rest save some."""
        sample_set = self._sample_set
        posterior = sample_set.posterior(plain)
        orders = _observed_orders(sample_set, posterior, plain)
        if not any(orders) or plain.ndim > _MOST_DIRECTIONS:
            return ()
        least = self._work(posterior, orders)
        for i in np.flatnonzero([bool(order) for order in orders]):
            fewer = (*orders[:i], None, *orders[i + 1 :])
            if any(fewer) and (work := self._work(posterior, fewer)) < least:
                orders, least = fewer, work
        now = sample_set.posterior()
        at_present = self._work(now, ())
        # A margin is worth the little work that a switch loses.
        if tailed and ray_without_margin(now) and least < at_present:
            return orders
        # Mixed terms are predicted from their axes, so each direction must promise its own gain.
        allowed = SWITCH ** sum(map(bool, orders)) * at_present
        return orders if least + self._paid_for_differences(now) < allowed else ()

    def _work(self, posterior: Posterior, orders: Orders) -> float:
        """That of the differences alone. The root's is the same either way, and nets shrink it."""
        sample_set = self._sample_set
        hierarchy, table = (
            replace(posterior.hierarchy, orders=orders),
            posterior.table(posterior.listed),
        )
        remainder = Remainder(posterior.seen, hierarchy, sample_set.ladders, is_sampled=False)
        shares = np.exp2(remainder.log_shares(table.levels)) * table.levels.any(axis=1)
        costs = np.array([sample_set.cost_of(hierarchy.stencil(term)) for term in table.terms])
        variances, squares = (
            shares * posterior.envelope(x) for x in (table.variance, table.square)
        )
        return work_of_terms(
            variances, squares, costs, error_within_reach(sample_set.context, posterior)
        )

    def _paid_for_differences(self, posterior: Posterior) -> float:
        """The cost of the samples that a switch would lose: the differences outside ladders."""
        ladders, paid = self._sample_set.ladders, 0.0
        for term, cost in zip(posterior.terms[1:], posterior.seen.costs[1:], strict=True):
            stencil = posterior.hierarchy.stencil(term)
            shared = sum(ladder[stencil].samples for ladder in ladders if stencil in ladder)
            paid += (self._sample_set.samples(stencil) - shared) * cost
        return paid

    def _leaves_as_much(self) -> bool:
        """Whether a second term exceeds its plain difference, so that ladders agreed by chance."""
        sample_set, hierarchy = self._sample_set, self._sample_set.hierarchy
        posterior = sample_set.posterior()
        for i in np.flatnonzero(posterior.remainder.directions):
            term = step(hierarchy.root, int(i), 2)
            own, plain = (
                sample_set.evidence.get(h.stencil(term)) for h in (hierarchy, hierarchy.plain)
            )
            if own and plain and own.samples >= FEW_SAMPLES / 2:
                left, whole = (math.fsum(posterior.seen.gross(x)) for x in (own, plain))
                if left > 2 * whole:
                    return True
        return False


def _is_smooth(sample_set: SampleSet) -> bool:
    """Whether a few inputs speak for all: not at thresholds, jumps or rare outliers."""
    posterior = sample_set.posterior()
    if np.any(posterior.projection.at_threshold) or posterior.sizes.jump:
        return False
    return bool(root_samples(sample_set) < 2 * posterior.seen.samples[0])


def _observed_orders(sample_set: SampleSet, posterior: Posterior, plain: Hierarchy) -> Orders:
    """That of each direction whose levels are geometric, and whose differences are proportional."""
    return tuple(
        None
        if i in plain.stretched
        else observed_order(steps_along(posterior.seen, plain, sample_set.ladders, i))
        for i in range(plain.ndim)
    )
