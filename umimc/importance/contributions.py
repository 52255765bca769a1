"""What each sample of the proposal adds to the estimate at one index."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from .lines import Roots, excess_of_ramp, find_roots, mass_beyond
from .plan import Plan
from .proposal import Points

Outputs = Callable[[Index, Array], Array]
"""Gives sign × Y at an index for a point on each sample's line, and NaN where the model fails."""


class Contributions(NamedTuple):
    """Arrays with a row for each threshold, and a column for each sample.

    Attributes:
        values: Their means are the probabilities of exceeding the thresholds, or the mean excesses.
        stray: The part of the values that no region accounts for.
        undecided: The weight of each sample at which the model failed, in one row.
    """

    values: Array
    stray: Array
    undecided: Array


def solves_per_sample(plan: Plan, index: Index) -> list[tuple[Index, int]]:
    """The indices at which one sample calls the model, and how often."""
    roots = len(plan.thresholds_with_roots)
    return [*((rung, count * roots) for rung, count in plan.root_calls(index)), (index, 1)]


def contributions(
    plan: Plan, outputs: Outputs, index: Index, points: Points, uniform: Array
) -> Contributions:
    """Weighted indicators or excesses, with their lines if the plan uses them.

    The last call of `outputs` is at the samples themselves. Where the model fails there, the sample
    is taken to give what its line predicts.
    """

    def on_line(rung: Index, t: Array) -> Array:
        return outputs(rung, plan.shifted(points, rung, t))

    def roots_at(threshold: float) -> Roots:
        start = plan.first_roots(points, threshold)
        return find_roots(lambda at, t: on_line(at, t) - threshold, plan.root_calls(index), start)

    roots = [roots_at(threshold) for threshold in plan.thresholds_with_roots]
    margins = on_line(index, points.t) - plan.thresholds[:, np.newaxis]
    if plan.is_excess:
        values, stray = _excesses(plan, points, margins, *roots)
    else:
        values, stray = _indicators(plan, points, margins, np.array([x.t for x in roots]), uniform)
    undecided = np.isnan(margins[0]).astype(float)
    if undecided.any():  # it must show in the sums, however little it weighs
        weight = plan.proposal.densities(points.at(points.t)).weight
        undecided *= np.maximum(weight, 1e-30 * plan.probability)
    return Contributions(values, stray, undecided)


def _indicators(
    plan: Plan, points: Points, margins: Array, roots: Array, uniform: Array
) -> tuple[Array, Array]:
    """The values of the module `lines` at each threshold, and their stray parts."""
    weight, _, is_stray = plan.proposal.densities(points.at(points.t))
    is_beyond = points.t > roots
    fails = np.where(np.isnan(margins), is_beyond, margins > 0).astype(float)
    if not plan.uses_lines:
        return weight * fails, weight * fails * is_stray
    audits = weight * (fails - is_beyond)
    masses = np.array([mass_beyond(plan.proposal, points, own, uniform) for own in roots])
    return masses[:, 0] + audits, masses[:, 1] + audits * is_stray


def _excesses(plan: Plan, points: Points, margins: Array, root: Roots) -> tuple[Array, Array]:
    """w·(Y − b)₊ for each threshold b, and its stray part.

    On a line, the control variate is the excess of the output's tangent at the one root. It has the
    weight φ/(πₖ qₖ) of the sample's own region k, times the membership of k at the root. Neither
    factor keeps its mean over t from being known.
    """
    proposal, rows = plan.proposal, np.arange(len(points.t))
    starts = root.t + (plan.thresholds - np.median(plan.thresholds))[:, np.newaxis] / root.slope
    ramps = root.slope * (points.t - starts).clip(0)
    weight, membership, is_stray = proposal.densities(points.at(points.t))
    weighted = weight * np.where(np.isnan(margins), ramps, margins.clip(0))
    if not plan.uses_lines:
        return weighted, weighted * is_stray
    at_root = proposal.densities(points.at(root.t))
    share = at_root.membership[points.regions, rows]
    audits = weighted - ramps * share * weight / membership[points.regions, rows]
    means = proposal.line_weights(points) * share * root.slope * excess_of_ramp(starts)
    return means + audits, means * at_root.is_stray + audits * is_stray
