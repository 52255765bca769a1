"""A trial of a few lines, which shows whether they pay and how many steps their roots need."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...arrays import Array
from ...lattice.indices import Index
from ..lines import FEWEST_STEPS, Roots, mass_beyond, secant_steps
from ..plan import Plan
from ..proposal import WIDE
from .evaluator import Evaluator
from .fit import sample_points

_LINES = 40
_MOST_STEPS = 8
# An audit fires about as often as a root is wrong, and is then some ten times the probability.
_ROOT_ERROR, _LARGEST_ROOT_ERROR = 2e-5, 1e-3
_MOST_AUDITED = 0.1
_MOST_OVERSHOOT = 3.0


def choose_root_steps(
    evaluator: Evaluator, plan: Plan, rng: np.random.Generator
) -> tuple[int, ...]:
    """The plan's `root_steps`, which are none if audits would carry much of the estimate.

    They do where a line has a second root, as across a narrow band, or where the output jumps.
    Weighted indicators then give the same for fewer solves.
    """
    if not all(track.slope > 0 for track in plan.tracks):
        return ()
    finest = tuple(np.minimum(np.add(plan.first, 1), plan.reviewed).tolist())
    points, noise = sample_points(plan, _LINES, rng), evaluator.noise(rng, _LINES, finest)
    threshold = float(np.median(plan.thresholds))

    def margin(index: Index, t: Array) -> Array:
        return evaluator.outputs(index, plan.shifted(points, index, t), noise, finest) - threshold

    matter = points.laws != WIDE
    roots, first = _converge(
        partial(margin, plan.first), plan.first_roots(points, threshold), matter
    )
    roots, later = _converge(partial(margin, finest), roots, matter)
    if not (first and later):
        return ()
    mass = mass_beyond(plan.proposal, points, roots.t, rng.random(_LINES))[0].mean()
    y, weight = margin(finest, points.t), plan.proposal.densities(points.at(points.t)).weight
    audited = np.mean(weight * (np.isfinite(y) & ((y > 0) != (points.t > roots.t))))
    # Second roots that no audit has met show in a mass far above the fit's probability.
    if audited > _MOST_AUDITED * mass or mass > _MOST_OVERSHOOT * plan.probability:
        return ()
    return first + (
        len(plan.thresholds_with_roots) > 1
    ), later  # the outer thresholds start further off


def _converge(margin: Callable[[Array], Array], roots: Roots, matter: Array) -> tuple[Roots, int]:
    """Accurate roots, and the steps after which another hardly moves those that matter; or 0."""
    for done, better in enumerate(secant_steps(margin, roots)):
        error, roots = np.mean(better.move * matter), better
        if done == _MOST_STEPS or error < _ROOT_ERROR:
            break
    return roots, max(done, FEWEST_STEPS) if error < _LARGEST_ROOT_ERROR else 0
