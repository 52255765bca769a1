"""What some blocks show of the models' covariance, and whether that is enough to plan with.

With a kurtosis of κ, about one run in κ carries a variance, so n runs hold n/κ *carriers*. With
few of those, runs in which nothing happened would pass for proof that nothing happens: that the
target is constant, that a cheap model equals it, or that a huge weight does no harm.
"""

from functools import cached_property

import numpy as np

from .. import constants as c
from ..arrays import Array, Mask, diagonal
from ..planning.goal import Goal
from .blocks import Blocks, Groups
from .blue import MOST_MODELS, outer, residual_weights
from .components import Components, Layout

RUNS_IF_CONSTANT = 2048
"""Runs before the target is taken to be constant. They show a floor left once in 500 times."""

RUNS_IF_EQUAL = 512
"""Runs before it is taken to be a combination of the others. They show a regime of 1 in 100."""

_ROUNDING = 1e-12
_EQUAL = 1e-13  # the share of the target's variance that rounding may leave in a residual
_UNSEEN_EVENTS = 0.5  # Jeffreys' prior
_CARRIERS = 6.0  # that show a variance to within a half
_CARRIERS_OF_RESIDUAL = 2.5  # a residual with fewer may be one visit to another regime
_MOST_RUNS = 4096  # that heavy tails alone ask for
_MOST_LIKENESS = 0.9
_RUNS_TO_BOUND = 8.0  # over the tolerance, to bound the probability of an unseen event within it


class Evidence:
    """Blocks, with the statistic linearised at the target's parts. Arrays run over components.

    Args:
        estimate: The parts and their variances, if there is a better guess than the target's runs.

    Attributes:
        runs: Each model's.
        mean, scatter: Those of each block, by component and model.
        origin, kurtosis: The mean and kurtosis of each component and model, over all its runs.
    """

    def __init__(
        self,
        layout: Layout,
        goal: Goal,
        blocks: Blocks,
        estimate: tuple[Array, Array] | None = None,
    ) -> None:
        self.blocks, self._layout, self._goal = blocks, layout, goal
        self.runs = blocks.runs @ blocks.group
        mean, variance, kurtosis = _moments_by_model(blocks)
        parts, errors = estimate or (mean[..., -1], variance[..., -1] / self.runs[-1])
        self.components = components = Components(layout, goal, parts, errors, self.runs[-1])
        self.mean, self.scatter = (
            components.mean(blocks.mean),
            components.covariance(blocks.scatter),
        )
        self.kurtosis = components.largest(kurtosis)
        self._jumps = components.flags("at_threshold")
        self.origin = components.mean(mean[np.newaxis])[0]

    def covariance(self, groups: Groups) -> tuple[Array, Array]:
        """Each group's runs and covariance, over all the blocks in which all its models ran."""
        holds = (groups[:, np.newaxis] <= self.blocks.group).all(-1)
        total = holds @ self.blocks.runs
        shares = holds * self.blocks.runs / np.maximum(total, 1)[:, np.newaxis]
        # Deviations from the models' means keep a large offset from costing precision.
        deviations = self.mean - self.origin
        squares = outer(deviations) + self.scatter / self.blocks.runs.reshape(-1, 1, 1, 1)
        covariance = np.tensordot(shares, squares, 1) - outer(np.tensordot(shares, deviations, 1))
        # A model whose outputs differ by rounding alone must not pass for one that varies.
        return total, covariance + _as_diagonal(self.floor)

    def cautious_covariance(self, groups: Groups) -> tuple[Array, Array]:
        """The same to plan with, which allows for what the runs may have missed.

        Under a budget, events that were missed are taken to be shared as far as the models' outputs
        were alike in the calibration. A tolerance leaves time to count them.
        """
        runs, covariance = self.covariance(groups)
        unseen = self.unseen(runs, for_weights=True) / runs.reshape(-1, 1, 1)
        alignment, shared = self._layout.statistic.alignment, np.zeros(self.runs.shape * 2)
        if alignment and not self._goal.has_tolerance:
            likeness = np.append(_MOST_LIKENESS * alignment.likeness[:-1], 1.0)
            shared = outer(likeness) - np.diag(likeness**2)
        correlation = np.eye(len(self.runs)) + self._jumps.reshape(-1, 1, 1) * shared
        return runs, covariance + outer(np.sqrt(unseen)) * correlation

    def unseen(self, runs: Array, for_weights: bool = False) -> Array:
        """For groups with so many runs, the scatter that each model may have and not have shown.

        It is the square of a carrier, times the chance e^(−n/κ) that none was met, as far as the
        kurtosis is beyond that of a smooth output. A weight that
        rests on one carrier can be of any size, so for weights it has no bound as they fall to one.
        At a threshold the models part only in rare events, of which half a one is always added.
        """
        carriers = runs.reshape(-1, 1, 1) / np.maximum(self.kurtosis, 1.0)
        is_rare = (1 - c.KURTOSIS / np.maximum(self.kurtosis, c.KURTOSIS)) ** 3
        chance = is_rare * np.exp(-carriers)
        if for_weights:
            chance = chance / np.clip(carriers - 1, 0.02, 1)
        peak = self.variance * self.kurtosis
        is_indicator = self.components.flags("chances")
        event = np.where(is_indicator, 1.0, peak.max(axis=1))[:, np.newaxis]
        return np.where(self._jumps[:, np.newaxis], _UNSEEN_EVENTS * event, chance * peak)

    @cached_property
    def variance(self) -> Array:
        """That of each component and model, over all the model's runs."""
        shares = self.blocks.group * self.blocks.runs[:, np.newaxis] / np.maximum(self.runs, 1)
        within = diagonal(self.scatter) / self.blocks.runs.reshape(-1, 1, 1)
        variance = np.einsum("bm,bcm->cm", shares, within + (self.mean - self.origin) ** 2)
        return np.where(variance > self.floor, variance, 0.0)

    @cached_property
    def is_constant(self) -> Mask:
        """A mask of the components in which the target has not varied, although they may.

        One that is fixed in every model while others vary, as a field on its boundary, is not
        suspect.
        """
        is_flat = (self.variance[:, -1] == 0) & self.components.flags("asked")
        is_suspect = self.variance.any(axis=1) | self.components.flags("chances")
        for own in self.components.projection.sections:
            is_suspect[own] |= is_flat[own].all()
        # A statistic on a grid speaks for itself of a law that is all atoms.
        return np.asarray(is_flat & is_suspect & (~self._jumps | self.components.flags("chances")))

    @cached_property
    def is_equal(self) -> Mask:
        """Those in which the target varies, but always as a combination of the others."""
        covariance, weights = self._regression
        left = np.einsum("ci,cij,cj->c", weights, covariance, weights)
        has_spread = covariance[:, -1, -1] > 2 * self.floor[:, -1]
        return np.asarray(has_spread & (left <= _EQUAL * covariance[:, -1, -1]) & ~self._jumps)

    @cached_property
    def residual_kurtosis(self) -> Array:
        """That of what the other models leave of the target, from the values that were kept."""
        blocks, weights = self.blocks, self._regression[1]
        kept = blocks.values[(self._widest <= blocks.group).all(axis=1)]
        if len(values := np.concatenate(list(kept))) < c.FEW_SAMPLES:
            return np.zeros(len(weights))
        residuals = (self.components.mean(values - values.mean(axis=0)) * weights).sum(axis=-1)
        largest = abs(residuals).max(axis=0)
        squares = (residuals / np.where(largest > 0, largest, 1)) ** 2
        kurtosis = (squares**2).mean(axis=0) / np.maximum(squares.mean(axis=0), 1e-100) ** 2
        return np.where(self.is_equal, 0.0, kurtosis)

    @cached_property
    def is_scarce(self) -> bool:
        """Whether a component that steers the run has shown too little for a plan to end it."""
        components, runs = self.components, self.runs[-1]
        tolerance = self._goal.tolerance(components.projection, net=False)
        steers = components.flags("controlled") & (tolerance is None or np.isfinite(tolerance))
        if components.projection.unsettled and runs < c.PATIENCE:
            return True
        if components.has_unclear_denominator(2 * c.CLEAR) and runs < c.PATIENCE:
            return True
        joint = self.joint_runs
        has_few = (runs < self._runs_wanted()) | (self.is_equal & (joint < RUNS_IF_EQUAL))
        if tolerance is not None:
            has_few |= joint < np.minimum(
                _CARRIERS_OF_RESIDUAL * self.residual_kurtosis, _MOST_RUNS
            )
        return bool((has_few & steers).any())

    @property
    def joint_runs(self) -> int:
        """Those of the target together with all the models that are still in use."""
        return int((self._widest <= self.blocks.group).all(axis=1) @ self.blocks.runs)

    def _runs_wanted(self) -> Array:
        """The runs of the target that meet its rare values, or those that a cheap model shows."""
        rarest = self.kurtosis.max(axis=1)
        wanted = np.where(rarest > c.KURTOSIS, np.minimum(_CARRIERS * rarest, _MOST_RUNS), 0)
        wanted = np.where(self.is_constant, np.maximum(wanted, RUNS_IF_CONSTANT), wanted)
        # Only of a probability is it known that an event is no larger than 1.
        tol = self._goal.absolute(self.components.projection)
        to_bound = _RUNS_TO_BOUND / np.maximum(tol, 1 / c.PATIENCE)
        of_chances = np.minimum(np.where(self.is_constant, np.inf, _CARRIERS * rarest), to_bound)
        return np.where(self.components.flags("chances"), of_chances, wanted)

    @cached_property
    def floor(self) -> Array:
        """The variance that rounding alone may give each component and model."""
        return (_ROUNDING * self.origin) ** 2

    @cached_property
    def _widest(self) -> Groups:
        """The models in use: all that ran with the target, unless a screening has dropped some."""
        groups = self.blocks.group[self.blocks.group[:, -1]]
        sizes = np.where(groups.sum(axis=1) > MOST_MODELS, 0.5, groups.sum(axis=1))
        return groups[sizes.argmax()]

    @cached_property
    def _regression(self) -> tuple[Array, Array]:
        """The covariance of those models, and the weights that give the target's residual."""
        covariance = self.covariance(self._widest[np.newaxis])[1][0]
        return covariance, residual_weights(self._widest, covariance)


def _as_diagonal(values: Array) -> Array:
    return values[..., np.newaxis] * np.eye(values.shape[-1])


def _moments_by_model(blocks: Blocks) -> tuple[Array, Array, Array]:
    """The mean, variance and kurtosis of each part and model, over all of that model's runs."""
    inside = blocks.group[:, np.newaxis, np.newaxis]
    runs = inside * blocks.runs.reshape(-1, 1, 1, 1)
    total = np.maximum(runs.sum(axis=0), 1)
    first = blocks.mean[blocks.group.argmax(axis=0), ..., np.arange(inside.shape[-1])]
    origin = np.moveaxis(first, 0, -1)
    mean = origin + (runs * (blocks.mean - origin)).sum(axis=0) / total
    shift, second = (
        inside * (blocks.mean - mean),
        inside * np.einsum("brpmpm->brpm", blocks.scatter),
    )
    variance = (second + runs * shift**2).sum(axis=0) / total
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):  # only the kurtosis is lost
        fourth = blocks.fourth + shift * (4 * blocks.third + shift * (6 * second + runs * shift**2))
        kurtosis = (inside * fourth).sum(axis=0) / total / variance / variance
    is_known = np.isfinite(kurtosis) & (variance > (_ROUNDING * mean) ** 2)
    return mean, variance, np.where(is_known, kurtosis, 0.0)
