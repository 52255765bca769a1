"""Fitting the proposal to weighted failures: the cross-entropy method (Rubinstein and Kroese).

The best normal law has the mean and the covariance of the failures. A few hundred samples give
those poorly in many dimensions, so a component departs from a flat boundary's only where the
samples clearly do.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from ...arrays import Array
from ..plan import Plan
from ..proposal import FITTED, Component, Points, Proposal
from .evaluator import Evaluator
from .levels import first_order_shares

_SAMPLES, _SAMPLES_PER_REGION, _MOST_DOUBLINGS, _MOST_ROUNDS = 288, 32, 3, 8
_FEWEST_TO_FIT, _ENOUGH = 8.0, 32.0  # effective samples
_LEAST_HIT_RATE = 0.04
_SURE = 4.0  # standard errors
_EVEN_SHARE = 0.15
_NARROWEST = 1e-3


class Trial(NamedTuple):
    """Samples of a plan's proposal, and their signed outputs at its first index."""

    points: Points
    noise: Array
    outputs: Array


def sample_points(plan: Plan, n: int, rng: np.random.Generator) -> Points:
    """Independent samples of the proposal."""
    scores = rng.standard_normal((n, 1 + len(plan.tracks[0].point)))
    return plan.proposal.draw(scores[:, 0], scores[:, 1:])


def trial_outputs(evaluator: Evaluator, plan: Plan, n: int, rng: np.random.Generator) -> Trial:
    """Evaluate so many."""
    points, noise = sample_points(plan, n, rng), evaluator.noise(rng, n, plan.first)
    shifted = plan.shifted(points, plan.first, points.t)
    return Trial(points, noise, evaluator.outputs(plan.first, shifted, noise, plan.first))


def fit(evaluator: Evaluator, plan: Plan, rng: np.random.Generator) -> Plan:
    """The plan with a fitted proposal, and a rough probability. Rounds go on until it settles."""
    doublings = 0
    for _ in range(_MOST_ROUNDS):
        n = (_SAMPLES + _SAMPLES_PER_REGION * len(plan.tracks)) << doublings
        points, _, outputs = trial_outputs(evaluator, plan, n, rng)
        before = plan.proposal
        plan, effective = _refit(plan, points, outputs > plan.thresholds[0])
        each = zip(before.components, plan.proposal.components, strict=True)
        if effective >= _ENOUGH and all(_is_alike(*pair) for pair in each):
            break
        doublings = min(doublings + 1, _MOST_DOUBLINGS)
    return plan


def _refit(plan: Plan, points: Points, fails: Array) -> tuple[Plan, float]:
    """One round, and the effective number of its failures."""
    u = points.at(points.t)
    weight, membership, _ = plan.proposal.densities(u)
    weights = weight * fails * membership
    limits = np.array([np.linalg.norm(track.point) for track in plan.tracks])
    distances = np.array([track.distance for track in plan.tracks])
    components = []
    for k, component in enumerate(plan.proposal.components):
        own = fails[(points.regions == k) & (points.laws == FITTED)]
        if len(own) * _LEAST_HIT_RATE > max(own.sum(), 1):
            components.append(_narrowed(component))
        else:
            components.append(_fitted(component, u, weights[k], limits[k] - distances[k]))
    # The samples are of the first index, and the shares are to be those of the limit.
    masses = weights.mean(axis=1) * np.exp(log_ndtr(-limits) - log_ndtr(-distances))
    flat = first_order_shares(list(limits))
    shares = 0.75 * masses / masses.sum() + 0.25 * flat if masses.any() else flat
    shares = (1 - _EVEN_SHARE) * shares + _EVEN_SHARE / len(shares)
    probability = float(masses.sum() or np.exp(log_ndtr(-limits)).sum())
    plan = replace(plan, proposal=Proposal(tuple(components), shares), probability=probability)
    return plan, _effective(weight * fails)


def _effective(weights: Array) -> float:
    """(Σw)² / Σw², the number of equal weights that would give the same variance."""
    return float(1 / ((weights / weights.sum()) ** 2).sum()) if weights.any() else 0.0


def _narrowed(component: Component) -> Component:
    """Nearer to the point that is known to fail, for a region that hardly any sample hit."""
    return replace(component, width=component.width / 4, spread=component.spread / 1.5)


def _fitted(component: Component, u: Array, weights: Array, move: float) -> Component:
    """A component for weighted failures, whose boundary finer levels will `move` outward."""
    if _effective(weights) < 2:
        weights = np.minimum(weights, np.sort(weights)[-int(_FEWEST_TO_FIT)])
    u, weights = u[weights > 0], weights[weights > 0]
    if len(u) < _FEWEST_TO_FIT:
        return component
    # A few heavy samples must not steer the fit alone.
    weights = np.minimum(weights, np.sort(weights)[-min(len(u) // 4, 5)])
    weights, count = weights / weights.sum(), _effective(weights)
    if count < _FEWEST_TO_FIT:
        return component
    direction = _direction(component.direction, u, weights, count)
    t = u @ direction
    centre = float(weights @ t)
    deviation = np.sqrt(weights @ (t - centre) ** 2)
    width = float(np.clip(np.hypot(2 * deviation, move), _NARROWEST, max(1.0, deviation)))
    across = _shape_across(component, direction, u, weights, count)
    distance = min(component.distance, centre + move)
    return Component(direction, distance, centre + move / 2, width, *across)


def _direction(old: Array, u: Array, weights: Array, count: float) -> Array:
    """That of the mean, shrunk toward the old one by James and Stein's rule."""
    t = u @ old
    z = u - np.outer(t, old)
    offset, dimension = weights @ z, max(len(old) - 1, 1)
    noise = float(weights @ ((z - offset) ** 2).sum(axis=1)) / count
    if offset @ offset <= noise * (1 + (_SURE + 2) * np.sqrt(2 / dimension)):
        return old
    mean = (weights @ t) * old + (1 - noise / (offset @ offset)) * offset
    return mean / np.linalg.norm(mean)


def _shape_across(
    component: Component, direction: Array, u: Array, weights: Array, count: float
) -> tuple[Array, Array, float]:
    """The axes, their scales and the spread, across a new direction.

    The old axes stay. Samples understate a large variance more often than not, so a scale above 1
    falls only slowly.
    """
    frame = np.linalg.qr(np.vstack([direction, component.axes]).T)[0].T
    on_frame = u @ frame.T
    scales = np.array([_safe_scale(variance, 1) for variance in weights @ on_frame[:, 1:] ** 2])
    scales = np.maximum(scales, np.where(component.scales > 1, component.scales**0.8, 0))
    axes, more, spread = _new_axes(
        u - on_frame @ frame, len(direction) - len(frame), weights, count
    )
    return np.vstack([frame[1:], axes]), np.append(scales, more), spread


def _new_axes(z: Array, dimension: int, weights: Array, count: float) -> tuple[Array, Array, float]:
    """The axes of a subspace whose variances stand out, their scales, and that of all the others.

    Among k equal variances, n samples show some from (1 − √(k/n))² to (1 + √(k/n))² times as large
    (Marchenko and Pastur), and the edges wander by about 1/√n.
    """
    if not dimension:
        return np.empty((0, z.shape[1])), np.empty(0), 1.0
    _, deviations, axes = np.linalg.svd(z * np.sqrt(weights)[:, np.newaxis], full_matrices=False)
    variances, axes = deviations[:dimension] ** 2, axes[:dimension]
    scatter = (np.sqrt(dimension) + _SURE / 2) / np.sqrt(count)
    relative = np.sqrt(variances / min(variances.sum() / dimension, 1.0))
    stands_out = (relative > 1 + scatter) | (relative < 1 - scatter)
    others, spread = dimension - int(stands_out.sum()), 1.0
    if others:
        variance = variances[~stands_out].sum() / others
        if abs(variance - 1) > _SURE * np.sqrt(2 / count / others):
            spread = _safe_scale(variance, others)
    scales = np.array([_safe_scale(variance, 1) for variance in variances[stands_out]])
    return axes[stands_out], scales, spread


def _safe_scale(variance: float, dimension: int) -> float:
    """A scale somewhat above the fitted one, as too narrow a law costs far more than too wide."""
    if variance > 1:
        return float(np.sqrt(variance * (1 + 0.5 / np.sqrt(dimension))))
    return float(np.clip(np.sqrt(variance * (1 + 1 / np.sqrt(dimension))), _NARROWEST, 1))


def _is_alike(old: Component, new: Component) -> bool:
    """Whether a round has left a component's direction and largest scale about as they were."""
    turn = np.linalg.norm(new.direction - old.direction) * abs(new.centre)
    growth = new.scales.max(initial=new.spread) / old.scales.max(initial=old.spread)
    return bool(turn < 0.5 and growth < 1.25 and new.width > old.width / 3)
