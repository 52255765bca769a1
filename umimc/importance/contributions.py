"""What each sample of the proposal adds to the estimate at one index."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from .lines import find_roots, mass_beyond, root_calls
from .plan import Plan
from .proposal import Points

Outputs = Callable[[Index, Array], Array]
"""Gives sign × Y at an index for a point on each sample's line, and NaN where the model fails."""


class Contributions(NamedTuple):
    """Arrays with a row for each threshold, and a column for each sample.

    Attributes:
        values: Their means are the probabilities of exceeding the thresholds, or the mean excesses.
        stray: The part of the values that no region accounts for.
        audits: The part that corrects a line.
        undecided: The weight of each sample at which the model failed, in one row.
    """

    values: Array
    stray: Array
    audits: Array
    undecided: Array


def solves_per_sample(plan: Plan, index: Index) -> list[tuple[Index, int]]:
    """The indices at which one sample calls the model, and how often."""
    calls = root_calls(plan.first, index) if plan.uses_lines else []
    return [*((rung, count * len(plan.thresholds)) for rung, count in calls), (index, 1)]


def contributions(
    plan: Plan, outputs: Outputs, index: Index, points: Points, uniform: Array, excess: bool = False
) -> Contributions:
    """Weighted indicators, with their lines if the plan uses them; or else weighted excesses.

    The last call of `outputs` is at the samples themselves. Where the model fails there, the sample
    is taken to be on the side of the threshold that its line suggests.
    """

    def on_line(rung: Index, t: Array) -> Array:
        return outputs(rung, points.at(t + plan.shifts(rung)[points.regions]))

    def root(threshold: float) -> Array:
        calls = root_calls(plan.first, index) if plan.uses_lines else []
        start = distances + (threshold - np.median(plan.thresholds)) / slopes
        return find_roots(lambda rung, t: on_line(rung, t) - threshold, calls, start, slopes)

    distances, slopes = np.array([(x.distance, x.slope) for x in plan.tracks])[points.regions].T
    roots = np.array([root(threshold) for threshold in plan.thresholds])
    y, thresholds = on_line(index, points.t), plan.thresholds[:, np.newaxis]
    weight, _, is_stray = plan.proposal.densities(points.at(points.t))
    is_missing, is_beyond = np.isnan(y), points.t > roots
    if excess:
        found = np.where(is_missing, slopes * (points.t - roots), y - thresholds).clip(0)
    else:
        found = np.where(is_missing, is_beyond, y > thresholds).astype(float)
    audits = weight * (found - (is_beyond & plan.uses_lines))
    values, stray = audits.copy(), audits * is_stray
    for j, own in enumerate(roots if plan.uses_lines else ()):
        mass, stray_mass = mass_beyond(plan.proposal, points, own, uniform)
        values[j] += mass
        stray[j] += stray_mass
    # A failed solve must show in the sums, however little it weighs.
    undecided = is_missing * np.maximum(weight, 1e-30 * plan.probability)
    return Contributions(values, stray, audits, undecided)
