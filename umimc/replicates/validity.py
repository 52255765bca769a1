"""What an estimator that was read from a file must satisfy, to be unbiased for its problem."""

import math
from typing import Any

import numpy as np

from ..arrays import Array
from ..estimators.cone_tail import ConeTail
from ..estimators.head_and_tail import HeadAndTail
from ..estimators.single_term import SingleTermSum
from ..estimators.sums import RandomisedSum
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Bound, as_bound, step, within
from ..lattice.tails import GeometricTail, ProductTail, TableTail
from ..problem.outputs import OutputSpec
from ..problem.problem import Problem
from ..statistics.base import Statistic
from .plan import FrozenEstimator

# One estimate is held in memory at once, and the hits of its tail are placed one by one.
_MOST_SAMPLES, _MOST_HITS = 1e9, 1e6
_DEEPEST = 64  # no model has more levels than this between its first and its last term


def require_drawable(formula: Any) -> None:
    """Refuse a formula of which one estimate would not fit in memory."""
    if not (samples := sum(formula.expected_samples.values())) <= _MOST_SAMPLES:
        raise ValueError(
            f"One estimate would take {samples:.1e} samples, and the limit is 1e9. Give a smaller "
            "cost and average several estimates, or use umimc.estimate."
        )


def require_valid(frozen: FrozenEstimator, problem: Problem) -> None:
    """Raise a `ValueError` whose text is a clause that names the first fault."""
    _require(isinstance(frozen, FrozenEstimator), "it holds no plan")
    statistic, hierarchy, formula, coupled, cost, variance, form = frozen
    _require(isinstance(statistic, Statistic), "it holds no statistic")
    statistic.designs(problem)
    _check_hierarchy(hierarchy, problem)
    _require(formula.order == statistic.order, "its order is not the statistic's")
    _require(
        coupled is False or (coupled is True and isinstance(formula, RandomisedSum)),
        "it is wrongly coupled",
    )
    _require(0 < cost < math.inf, "its cost is not positive")
    _require(
        variance is None or not (np.asarray(variance, float) < 0).any(), "its variance is negative"
    )
    _require(
        form is None or (isinstance(form, OutputSpec) and _are_whole(form.shape, 1)),
        "its outputs have no shape",
    )
    match formula:
        case HeadAndTail():
            _check_head(formula, hierarchy.bound, np.shape(variance))
        case SingleTermSum():
            _check_single_term(formula, hierarchy.bound, np.shape(variance))
        case RandomisedSum():
            _check_sum(formula, hierarchy.bound)
        case _:
            raise ValueError("it holds no formula")
    require_drawable(formula)


def _require(holds: object, fault: str) -> None:
    if not holds:
        raise ValueError(fault)


def _are_whole(numbers: Any, least: int) -> bool:
    array = np.asarray(numbers, dtype=float)
    return bool((np.isfinite(array) & (array >= least) & (array == np.floor(array))).all())


def _are_levels(levels: Any, ndim: int) -> bool:
    return len(levels) == ndim and all(type(level) is int and level >= 0 for level in levels)


def _check_hierarchy(hierarchy: Hierarchy, problem: Problem) -> None:
    """It must begin within the problem's levels, and have the same limit."""
    _require(isinstance(hierarchy, Hierarchy), "it holds no levels")
    first, caps, ndim = hierarchy.coarsest, hierarchy.caps, problem.ndim
    finest = as_bound(problem.finest, ndim, "finest")
    _require(hierarchy.ends == finest, "its levels end elsewhere than the problem's")
    _require(
        _are_levels(first, ndim) and within(problem.coarsest, first), "its first level is wrong"
    )
    finite = [cap for cap in caps if cap != math.inf]
    is_within = len(caps) == ndim and within(first, caps) and all(np.less_equal(caps, finest))
    _require(is_within and _are_whole(finite, 0), "its last level is wrong")
    skipped = hierarchy.skipped or hierarchy.root
    _require(_are_levels(skipped, hierarchy.ndim) and max(skipped) < _DEEPEST, "its start is wrong")
    _require(set(hierarchy.stretched) <= set(range(hierarchy.ndim)), "its steps are wrong")
    orders = hierarchy.orders
    are_orders = all(order is None or 0 < order < math.inf for order in orders)
    _require(are_orders and len(orders) in (0, hierarchy.ndim), "its orders are wrong")
    _require(getattr(hierarchy, "through", None) is None, "its diagonal is wrong")
    start = hierarchy.index(hierarchy.root)
    _require(
        within(start, caps) and max(np.subtract(start, problem.coarsest)) < _DEEPEST,
        "its start is wrong",
    )


def _check_cones(tail: ConeTail, bound: Bound, probabilities: Array) -> None:
    """Every term must have a chance, either as a listed one or in a cone."""
    listed, ndim = set(tail.listed), len(bound)
    _require(tail.bound == bound, "its tail ends elsewhere than its levels")
    _require(
        all(_are_levels(term, ndim) and within(term, bound) for term in listed), "a term is wrong"
    )
    below = {step(term, i, -1) for term in listed for i in range(ndim) if term[i]}
    is_closed = below <= listed and not any(tail.listed[0])
    _require(is_closed and len(listed) == len(tail.listed), "a term is missing or repeated")
    are_chances = ((probabilities > 0) & (probabilities <= 1)).all()
    _require(are_chances and probabilities.shape == (len(listed),), "a probability is wrong")
    ratios = np.array([tail.ratio, tail.first_ratio], dtype=float)
    are_ratios = ratios.shape == (2, ndim) and (ratios > 0).all() and np.isfinite(ratios).all()
    _require(are_ratios and (tail.ratio < 1).all(), "its tail does not fall")
    has_each_cone = tail.intensities.shape == (len(tail.cones.apexes),)
    _require(has_each_cone and (tail.intensities > 0).all(), "an intensity is wrong")
    _require(tail.expected_hits.sum() <= _MOST_HITS, "its tail has too many hits")


def _check_head(formula: HeadAndTail, bound: Bound, shape: tuple[int, ...]) -> None:
    _check_cones(formula.tail, bound, formula.probabilities)
    samples, points = formula.samples, formula.points
    has_each_term = samples.shape == points.shape == formula.probabilities.shape
    _require(has_each_term and _are_whole(samples, formula.order), "a number of samples is wrong")
    are_nets = (points >= 1).all() and _are_whole(np.log2(points), 0)
    _require(are_nets and (formula.order == 1 or (points == 1).all()), "a net's size is wrong")
    coefficients, means = formula.forecasts
    fit = coefficients.shape == (len(samples), len(means)) and means.shape[1:] == (*shape, 1)
    _require(fit and np.isfinite(formula.combine({}, {})).all(), "a forecast is wrong")


def _check_single_term(formula: SingleTermSum, bound: Bound, shape: tuple[int, ...]) -> None:
    _check_cones(formula.tail, bound, formula.probabilities)
    total = formula.probabilities.sum() + formula.tail.expected_hits.sum()
    _require(math.isclose(total, 1), "its probabilities do not add up to 1")
    _require(type(formula.replicates) is int and formula.replicates > 0, "it has no replicates")
    constant = formula.constant
    _require(constant.shape == (*shape, 1) and np.isfinite(constant).all(), "its constant is wrong")


def _check_sum(formula: RandomisedSum, bound: Bound) -> None:
    """The tails have checked their own numbers."""
    _require(formula.bound == bound, "its tail ends elsewhere than its levels")
    _require(type(formula.replicates) is int and formula.replicates > 0, "it has no replicates")
    if isinstance(formula.tail, ProductTail):
        _require(len(formula.tail.tails) == len(bound), "its tail has other directions")
    else:
        _require(isinstance(formula.tail, GeometricTail | TableTail), "it has no tail")
