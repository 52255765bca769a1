"""From a point that fails, or nearly, to the most likely point of its region.

That is the point of the boundary nearest to the origin: the design point of FORM. The iteration is
Hasofer and Lind's, which goes to the nearest point of the tangent plane. Here a step counts only if
it ends on the boundary and nearer than before, and earlier planes are kept while they still bound
the region, which finds the tip of a corner.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import nnls

from ...arrays import Array, Mask
from .rays import Steps, crossing, together

REACH = 12.0
"""How far the search follows a ray. The probability beyond a plane there is 2e-33."""

SAME_REGION = 1.0
"""Points within this distance are served by one unit normal law."""

_GRADIENT_STEP = 0.01
_PARALLEL_RAYS = 0.3  # their distance, where the output has no gradient
_CLOSE_ENOUGH = 0.1
_JUST_BEHIND = 1.05
_MOST_STEPS, _MOST_CLIMBS = 24, 6
_SHORTEST_SHARE, _LONGEST_SHARE = 0.1, 5.0


class HalfSpace(NamedTuple):
    """The points with u·direction ≥ distance. A region is known by that of its likeliest point.

    Attributes:
        is_smooth: Whether the output has a slope on both sides of the boundary there.
    """

    direction: Array
    distance: float
    is_smooth: bool = True

    @property
    def point(self) -> Array:
        """The foot of the perpendicular from the origin."""
        return self.distance * self.direction

    def holds(self, u: Array, slack: float) -> Mask:
        """Whether each point lies within it, or within `slack` of it."""
        return u @ self.direction >= self.distance - slack


class Descent(NamedTuple):
    """Where a descent ended, unless that was nowhere or a known region; and its first tangent."""

    region: HalfSpace | None
    tangent: HalfSpace | None = None


def is_known(point: Array, regions: Sequence[HalfSpace]) -> bool:
    """Whether a point is near the most likely point of one of the regions."""
    return any(np.linalg.norm(point - region.point) < SAME_REGION for region in regions)


def descend(start: Array, known: Sequence[HalfSpace] = ()) -> Steps[Descent]:
    """Find the region of a point. The descent is given up once it is bound for a known one."""
    best = (yield from _on_ray(start)) or (yield from _climb(start))
    if best is None or is_known(best.point, known):
        return Descent(None)
    if not best.distance or (tangent := (yield from _tangent(best))) is None:
        return Descent(best)
    planes, share, last_move = [tangent], 1.0, None
    for _ in range(_MOST_STEPS):
        target = _nearest_point(planes)
        if is_known(target, known):
            return Descent(None, tangent)
        move = target - best.point
        if last_move is not None:
            share = _next_share(share, last_move, move) if len(planes) == 1 else 1.0
        if max(share, 1) * np.linalg.norm(move) < _CLOSE_ENOUGH or share < _SHORTEST_SHARE:
            break
        trial, last_move = best.point + share * move, None
        nearer = yield from _on_ray(trial, best.distance)
        if nearer and nearer.distance < best.distance:
            best, last_move = nearer, move
            plane = yield from _tangent(best)
            if plane is None:
                break
            planes = [*(old for old in planes if _bounds(old, best)), plane]
        elif (plane := (yield from _obstacle(trial, best))) and _cuts(plane, best, target):
            planes.append(plane)
        else:
            share /= 2
    return Descent(None if is_known(best.point, known) else best, tangent)


def _next_share(share: float, last_move: Array, move: Array) -> float:
    """How much of a move to take, by the secant rule, as plain steps creep along a valley."""
    remaining = float(move @ last_move / (last_move @ last_move))
    return float(np.clip(share / max(1 - remaining, 1e-3), 2 * _SHORTEST_SHARE, _LONGEST_SHARE))


def _obstacle(trial: Array, best: HalfSpace) -> Steps[HalfSpace | None]:
    """The tangent where the region begins, on the way from a safe point to just behind the best.

    At the safe point itself, the gradient may be that of another mode of failure.
    """
    way = _JUST_BEHIND * best.point - trial
    length = float(np.linalg.norm(way))
    found = yield from crossing(way / length, length, length, trial)
    if not found.is_found:
        return (yield from linearised(trial))
    point = trial + found.t * way / length
    distance = float(np.linalg.norm(point))
    return (yield from _tangent(HalfSpace(point / distance, distance, found.slope > 0)))


def _bounds(plane: HalfSpace, best: HalfSpace) -> bool:
    """Whether a plane may still bound the region, as it leaves the best point inside."""
    return bool(plane.holds(best.point, _CLOSE_ENOUGH / 10))


def _cuts(plane: HalfSpace, best: HalfSpace, target: Array) -> bool:
    """Whether a plane may bound the region, and shows why the target is not in it."""
    return _bounds(plane, best) and not plane.holds(target, _CLOSE_ENOUGH / 10)


def _on_ray(point: Array, reach: float | None = None) -> Steps[HalfSpace | None]:
    """Where the ray through a point meets the boundary, if it does."""
    length = float(np.linalg.norm(point))
    if not length:
        return None
    found = yield from crossing(point / length, length, reach or max(REACH, length))
    return HalfSpace(point / length, found.t, found.slope > 0) if found.is_found else None


def _climb(point: Array) -> Steps[HalfSpace | None]:
    """Go up the gradient until a point fails, and return the boundary on the ray through it."""
    for _ in range(_MOST_CLIMBS):
        plane = yield from linearised(point)
        if plane is None:
            return None
        gap = plane.distance - float(point @ plane.direction)
        found = yield from crossing(plane.direction, min(gap, REACH / 3), REACH, point)
        point = point + found.t * plane.direction
        if found.is_found:
            return (yield from _on_ray(point)) if point.any() else HalfSpace(plane.direction, 0.0)
        if not found.t:
            break
    return None


def linearised(point: Array) -> Steps[HalfSpace | None]:
    """Where the margin would be positive if it were linear; None if it has no gradient here."""
    y = yield point + _GRADIENT_STEP * np.eye(len(point) + 1, len(point), -1)
    with np.errstate(all="ignore"):
        gradient = np.nan_to_num(y[1:] - y[0]) / _GRADIENT_STEP
        size = float(np.linalg.norm(gradient))
    if not 0 < size < np.inf:
        return None
    return HalfSpace(gradient / size, float(gradient @ point - y[0]) / size)


def _tangent(boundary: HalfSpace) -> Steps[HalfSpace | None]:
    """The tangent at a point of the boundary, also for an output that only jumps, as a count does.

    A ray that is moved by h along axis i meets the plane n·u = c sooner by h nᵢ / (n·e).
    """
    direction, distance, is_smooth = boundary
    if is_smooth:
        return (yield from linearised(boundary.point))
    origins = _PARALLEL_RAYS * np.eye(len(direction))
    found = yield from together(crossing(direction, distance, 2 * distance, x) for x in origins)
    normal = np.array([distance - (own.t if own.is_found else 2 * distance) for own in found])
    if not (size := np.linalg.norm(normal)):
        return None
    return HalfSpace(normal / size, float(normal @ boundary.point / size))


def _nearest_point(planes: Sequence[HalfSpace]) -> Array:
    """The shortest u in all the half-spaces, by Lawson and Hanson's reduction to NNLS."""
    matrix = np.array([[*plane.direction, plane.distance] for plane in planes]).T
    wanted = np.eye(len(matrix))[-1]
    residual = matrix @ nnls(matrix, wanted)[0] - wanted
    return -residual[:-1] / residual[-1] if residual[-1] < -1e-9 else planes[-1].point
