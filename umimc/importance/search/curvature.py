"""The directions in which a boundary bends toward the origin, as in SORM.

Let it be t = β − zᵀHz / 2. The failures then have the variance 1 / (1 − βκ) along an eigenvector of
H with the eigenvalue κ. From 2 on, a unit normal law gives weights of infinite variance. Among many
inputs, samples show such a direction late, while a few gradients show it at once.
"""

from dataclasses import replace

import numpy as np

from ...arrays import Array
from ..plan import Plan
from ..proposal import Component, Proposal
from .descent import REACH, linearised
from .evaluator import Evaluator
from .rays import Steps, crossing, run_all

_MOST_GRADIENTS = 10
_FLAT = 0.03  # the tilt of a tangent that shows nothing new
_LEAST_BEND, _MOST_BEND = 0.15, 0.88  # of βκ


def with_curvature(evaluator: Evaluator, plan: Plan, rng: np.random.Generator) -> Plan:
    """The plan with each component widened where its boundary bends at the first index."""
    components = plan.proposal.components
    each = zip(components, plan.shifts(plan.first), rng.spawn(len(components)), strict=True)
    margin = evaluator.margin_at(plan.first, plan.thresholds[0])
    widened = run_all(margin, [_widen(*own) for own in each])
    return replace(plan, proposal=Proposal(tuple(widened), plan.proposal.shares))


def _widen(component: Component, shift: float, rng: np.random.Generator) -> Steps[Component]:
    """The tangent at a random z has the tilt Hz. Probes go on until they span no new direction."""
    direction, dimension = component.direction, len(component.direction)
    probes = tilts = np.empty((0, dimension))
    news = 0.0
    for _ in range(min(_MOST_GRADIENTS, dimension - 1)):
        z = rng.standard_normal(dimension)
        z -= (z @ direction) * direction
        found = yield from crossing(direction, component.centre + shift, 2 * REACH, z)
        plane = (yield from linearised(z + found.t * direction)) if found.slope > 0 else None
        if plane is None or plane.direction @ direction < 0.5:  # it is another region's, or a jump
            break
        tilt = plane.direction / (plane.direction @ direction) - direction
        known = np.linalg.lstsq(tilts.T, tilt)[0] @ tilts
        probes, tilts = np.vstack([probes, z]), np.vstack([tilts, tilt])
        news, earlier = float(np.linalg.norm(tilt - known)), news
        if news < _FLAT / 10 or (max(news, earlier) < _FLAT and len(tilts) > 1):
            break
    if not len(tilts):
        return component
    curvatures, axes = _eigenpairs(probes, tilts)
    bends = np.minimum(component.distance * curvatures, _MOST_BEND)
    kept = bends > _LEAST_BEND
    return replace(component, axes=axes[kept], scales=(1 - bends[kept]) ** -0.5)


def _eigenpairs(probes: Array, tilts: Array) -> tuple[Array, Array]:
    """The eigenvalues of H, and its eigenvectors in rows, within the span of the large tilts."""
    _, sizes, span = np.linalg.svd(tilts, full_matrices=False)
    span = span[sizes > _FLAT * np.sqrt(len(tilts))]
    matrix = np.linalg.lstsq(probes @ span.T, tilts @ span.T)[0]
    values, vectors = np.linalg.eigh((matrix + matrix.T) / 2)
    return values, vectors.T @ span
