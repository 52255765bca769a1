"""How nearly proportional the successive differences of one input are, and what is left of them.

For a deterministic solver in its asymptotic range, Δₗ ≈ r Δₗ₋₁ for every input. Ladders show that.
An observed r is never exact: it drifts with the level, and new meshes add an erratic part. So the
remainder that extrapolation leaves comes to fall no faster than the plain differences do.
"""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import TINY, Array, Mask
from ..lattice.extrapolation import coefficient
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Stencil, step, within
from .neighbours import Levels
from .observations import Observations
from .term_samples import TermSamples

Ladders = Sequence[Mapping[Stencil, TermSamples]]

_RATIOS = 1 / 40, 0.72  # orders from one half to over five
_SCATTER = 0.03  # the share of a mean square by which the inputs' own ratios may differ
_EXACT = 1e-12  # a share of a mean square that is only rounding
_BITS_BELOW_FLOOR = 2.0
_NEAR = 0.2  # an observed order this close to a whole number is taken to be that
# A ratio that has been seen only once may be off by this share.
_DOUBT_IF_ONCE = 0.15
# Any may drift by this share with each of the next levels, as a slower term or a new mesh shows.
_DRIFT, _LEVELS_OF_DRIFT = 0.035, 3
# It drifts far less where the remainder is itself seen to be a term of a higher order.
_DRIFT_OF_A_SERIES = 0.008


class Step(NamedTuple):
    """Two successive differences on the same inputs, a row for each of some ladders."""

    coarse: Array
    fine: Array
    ladders: tuple[int, ...] = ()

    @property
    def ratio(self) -> float:
        """The r of least squares."""
        return float((self.coarse * self.fine).sum() / (self.coarse**2).sum())

    @property
    def scatter(self) -> float:
        """The share of the finer difference's mean square that is not proportional."""
        return self.share_left(1.0, self.ratio)

    def share_left(self, of_fine: float, of_coarse: float) -> float:
        """The mean square of a combination of the two, over that of the finer."""
        left = of_fine * self.fine - of_coarse * self.coarse
        return float((left**2).sum() / (self.fine**2).sum())


def steps_along(
    seen: Observations, plain: Hierarchy, ladders: Ladders, direction: int
) -> list[Step]:
    """The steps of an axis from its second difference on, as far as they are more than rounding."""
    scale, steps = np.sqrt(seen.importance), []
    rounding = seen.total(seen.floor[0] ** 2)
    for level in itertools.count(2):
        terms = [step(plain.root, direction, k) for k in (level - 1, level)]
        pair = list(map(plain.stencil, terms)) if within(terms[1], plain.bound) else []
        both = [n for n, own in enumerate(ladders) if pair and pair[0] in own and pair[1] in own]
        rows = [[seen.projection.mean(ladders[n][s].estimate) * scale for n in both] for s in pair]
        if not both or min(np.square(own).sum(axis=1).mean() for own in rows) <= rounding:
            break
        steps.append(Step(np.array(rows[0]), np.array(rows[1]), tuple(both)))
    return steps


def observed_order(steps: Sequence[Step]) -> float | None:
    """The order of the last step, if its differences are proportional and fall; or None.

    One input cannot show that they are, unless the step before shows it on several.
    """
    shown = [own for own in steps[-2:] if len(own.fine) > 1]
    if not shown or shown[-1].scatter > _SCATTER or shown[0].scatter > 4 * _SCATTER:
        return None
    if not all(_RATIOS[0] < own.ratio < 1 for own in steps[-2:]) or steps[-1].ratio > _RATIOS[1]:
        return None
    order = -math.log2(steps[-1].ratio)
    return float(round(order)) if abs(order - round(order)) < _NEAR else round(order, 2)


class Remainder:
    """The size of an extrapolated hierarchy's terms, beside that of its plain differences.

    Args:
        is_sampled: Whether the observations are of its own terms, and not of the plain ones.

    Attributes:
        directions: A mask of those that are extrapolated.
        series: A mask of those whose remainder is seen to be a term of a higher order.
        rates: The fastest at which the size may be taken to fall, in each direction.
    """

    def __init__(
        self, seen: Observations, hierarchy: Hierarchy, ladders: Ladders, is_sampled: bool = True
    ) -> None:
        orders = hierarchy.orders or (None,) * hierarchy.ndim
        self.directions = np.array([order is not None for order in orders])
        self.rates = np.array([math.inf if order is None else 2 * order for order in orders])
        self.series = np.zeros(len(orders), dtype=bool)
        self._log_shares: dict[int, Array] = {}
        self._log_plain_sizes: dict[int, float] = {}  # as they extend back to level 0
        for i, order in enumerate(orders):
            if order is None:
                continue
            if np.any(seen.projection.at_threshold):  # few inputs come near one, and show nothing
                self._log_plain_sizes[i] = math.log2(TINY)
                self._log_shares[i] = 2 * np.log2([1.0, 1 + coefficient(order, 1, math.inf)])
                continue
            steps = steps_along(seen, hierarchy.plain, ladders, i)
            k = [coefficient(order, level, hierarchy.finest[i]) for level in range(len(steps) + 2)]
            shown = [own.share_left(1 + k[n], k[n - 1]) for n, own in enumerate(steps, 2)]
            self.series[i] = is_series = _is_series(steps, order)
            size = np.square(steps[-1].fine).sum(axis=1).mean() if steps else TINY
            self._log_plain_sizes[i] = math.log2(size) + self.rates[i] * (len(steps) + 1)
            if steps and is_sampled:
                shown += self._shown_beyond_ladders(seen, i, len(steps) + 2)
            self._log_shares[i] = 2 * np.log2(_shares(np.sqrt(shown), 1 + k[1], is_series))

    def holds(self, terms: Levels) -> Mask:
        """A mask of the remainders: the terms beyond an extrapolated first difference."""
        return np.asarray((terms[:, self.directions] > 1).any(axis=1))

    def log_shares(self, terms: Levels) -> Array:
        """The log of each term's size over that of the plain difference at its index."""
        total = np.zeros(len(terms))
        for i, shares in self._log_shares.items():
            total += shares.take(terms[:, i], mode="clip")
        return total

    def log_floor(self, direction: int, levels: Levels) -> Array:
        """The least log size of an axis's terms: what the doubt about r leaves of plain ones."""
        plain = self._log_plain_sizes[direction] - self.rates[direction] * levels
        return np.asarray(plain + self._log_shares[direction].take(levels, mode="clip"))

    def log_least(self, terms: Levels) -> Array:
        """The least log size that a sampled term counts for: on an axis, a bit below the floor."""
        least = np.full(len(terms), -np.inf)
        for i in self._log_shares:
            on_axis = (terms[:, i] > 1) & (np.count_nonzero(terms, axis=1) == 1)
            least[on_axis] = self.log_floor(i, terms[on_axis, i]) - _BITS_BELOW_FLOOR
        return least

    def _shown_beyond_ladders(self, seen: Observations, direction: int, first: int) -> list[float]:
        """The shares of an axis's terms from some level on, of the predicted plain sizes."""
        rows = {tuple(term): row for row, term in enumerate(seen.levels.tolist())}
        shares: list[float] = []
        root = (0,) * len(self.rates)
        for level in itertools.count(first):
            if (row := rows.get(step(root, direction, level))) is None:
                break
            plain = self._log_plain_sizes[direction] - self.rates[direction] * level
            shares.append(math.fsum(seen.gross(seen.evidence[row])) / 2**plain)
        return shares


def _is_series(steps: Sequence[Step], order: float) -> bool:
    """Whether what a whole order leaves is proportional too, and falls faster than the differences.

    The error is then a power series in the mesh size, with no corner or new mesh to disturb it.
    """
    shown = [own for own in steps if len(own.fine) > 1][-2:]
    if len(shown) < 2 or not float(order).is_integer():
        return False
    ratio, deepest = 2.0**-order, shown[1].ladders
    left = ((own.fine - ratio * own.coarse)[np.isin(own.ladders, deepest)] for own in shown)
    remainders = Step(*left)
    if (remainders.fine**2).sum() <= _EXACT * (shown[1].fine ** 2).sum():
        return True
    if remainders.coarse.shape != remainders.fine.shape or not remainders.coarse.any():
        return False
    return ratio / 8 < remainders.ratio < 0.6 * ratio and remainders.scatter < 4 * _SCATTER


def _shares(shown: Array, first: float, is_series: bool) -> Array:
    """Each level's term over its plain difference, in root mean square, from level 0 on.

    The last entry stands for all further levels.

    Args:
        shown: The same as samples show it, from level 2 on.
        first: That of level 1, which is 1 + k.
        is_series: Whether the remainder falls as a term of a higher order does.
    """
    before, last = np.append([0.0, 0.0], shown)[-2:]
    # Any other remainder may be passing through zero, as it does at the step that gave the order.
    known = last / 2 if is_series else max(last, before / 2)
    drift = first * (_DRIFT_OF_A_SERIES if is_series else _DRIFT)
    doubts = (
        drift * np.arange(1, _LEVELS_OF_DRIFT + 1) if len(shown) > 1 else first * _DOUBT_IF_ONCE
    )
    return np.hstack([1.0, first, np.maximum(shown, drift / 2), np.hypot(known, doubts)])
