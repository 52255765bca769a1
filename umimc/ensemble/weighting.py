"""The estimate so far, and how a stage joins it without bias.

The estimate is Σ w · Ȳ over all blocks. It is unbiased if the weights add up to 1 for the target
and to 0 for each other model, and if no block's weight depends on that block, even through a later
count or a measured time. So each stage is split into folds. A fold gets the weights that it would
have in a run that is planned from the earlier stages and the other folds alone. What is then
lacking from the sum is the remainder, which the last stage estimates in full.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..planning.context import Context
from . import blue
from .blocks import Blocks, Groups, StageBlocks, join
from .components import Layout
from .error_bar import Weighted, error_of, safe_rate, variance_of_parts
from .evidence import Evidence
from .known_means import known_parts

FOLDS = 2
"""Those of every stage but the pilot."""

# The rate of nets that is supposed before any run. It lies between 1, with many inputs, and 2 for
# a jump or 3 for a smooth model.
_RATE_AT_THRESHOLDS, _RATE = 1.5, 2.0
_LEAST_ROOM = 0.25  # the share of a squared tolerance that the stages to come may always use
_CAUTION = 0.4  # the share of its best weight, which keeps 64% of a stage's worth
_UNREACHABLE = 1e-30  # a share of the variance, which stands for none
_SAFETY = 2.0  # by so many of its own standard errors, a variance may prove larger
_FAR_LARGER = 64.0  # a run that may be this many times its cost so far loses little with that


@dataclass(frozen=True)
class Tally:
    """The stages that have their weights.

    Attributes:
        reserve: The fewest runs of all the models together in a stage. With them it can estimate
            any remainder.
        nets: The fewest nets of a group in a stage, and their rate.
        remainder: What each model's weights still lack, for each set of parts.
        runs: Each model's, in all the blocks.
        active: The models that have weights.
        layout, blocks: The statistic's parts, and all the runs so far; None before the first.
    """

    context: Context
    reserve: int
    nets: blue.Nets
    remainder: Array
    runs: Array
    active: Groups
    layout: Any = None
    blocks: Any = None
    stages: tuple[Weighted, ...] = ()

    @classmethod
    def empty(cls, context: Any) -> Tally:
        """That of a run before its first stage."""
        statistic = context.statistic
        rate = _RATE_AT_THRESHOLDS if statistic.has_thresholds else _RATE
        # The spread of a sample variance shows only in three or four runs.
        reserve = FOLDS * statistic.order**2
        # Few nets give the least error, but a tolerance needs the surer error bar of more.
        number = max(8 if context.goal.has_tolerance else 4, FOLDS * statistic.order)
        target = np.eye(len(statistic.names))[-1:]
        nets = blue.Nets(number, rate if context.qmc else 1)
        return cls(context, reserve, nets, target, 0 * target[0], target[0] < 0)

    @property
    def costs(self) -> Array:
        """That of one run of each model, as it is known now."""
        return np.array([self.context.cost_at((k,)) for k in range(len(self.runs))])

    @cached_property
    def known(self) -> tuple[Mask, Array]:
        """For each set the models whose mean is known, and those means by row, part and model."""
        return known_parts(self.context, self.layout)

    @cached_property
    def evidence(self) -> Evidence:
        """What all the runs so far show."""
        return self._evidence_of(self.blocks)

    def estimate(self) -> tuple[Array, Array]:
        """The parts and their variances, once the last stage has its weights."""
        sets = self.layout.sets
        value = (self.remainder[sets, np.newaxis] * self.known[1]).sum(axis=-1)
        for stage in self.stages:
            means = self.blocks.mean[stage.blocks]
            value = value + np.einsum("fgrm,fgrpm->rp", stage.weights[:, :, sets], means)
        return value, variance_of_parts(self.stages, self.blocks, sets)

    def plan(
        self, seen: Evidence, costs: Array, left: float, ran: Groups = (), held: Any = ()
    ) -> tuple[Groups, blue.Allocation]:
        """Plan all the work to come.

        Args:
            seen: What to learn from.
            costs: Each model's.
            left: What may be spent.
            ran: The groups that have run, and have no weight yet.
            held: What their samples are worth.

        Returns:
            The groups, of which the first has all the models in use, and their allocation.
        """
        groups = blue.candidate_groups(self.active, costs)
        prices = groups @ costs
        every = np.array([*ran, groups[0], *groups])
        runs, covariance = seen.cautious_covariance(every)
        covariance, allowed = self._by_set(seen, covariance, groups[0], len(ran))
        counts, enough, weights = blue.allocate(
            blue.precisions(every, runs, covariance),
            np.append(held, self.reserve),
            prices,
            self.remainder,
            self.known[0],
            allowed,
            left - self.reserve * prices[0],
            self.nets,
        )
        counts[0] += self.reserve
        return groups, blue.Allocation(counts, enough, weights[: len(ran)])

    def with_stage(self, stage: StageBlocks, costs: Array, left: float | None) -> Tally:
        """Give a stage its weights.

        Args:
            stage: Its blocks.
            costs: Each model's, as they were known before the stage.
            left: What may be spent after it, or None if it is the last.
        """
        blocks = join([self.blocks, *stage.surveys, *stage.folds])
        layout = self.layout or Layout(self.context.statistic, stage.shapes)  # type: ignore[arg-type]
        after = replace(self, layout=layout, blocks=blocks, runs=blocks.runs @ blocks.group)
        if not stage.folds:
            return after
        count, ran = len(stage.folds), stage.folds[0].group
        places = np.arange(len(blocks.runs))[-count * len(ran) :].reshape(count, -1)
        planner = replace(after, active=self.active | ran.any(axis=0))
        planner = replace(planner, reserve=0) if left is None else planner
        held = self.nets._replace(number=blocks.units[places]).worth(blocks.runs[places]).sum(0)
        found = [planner._weights_of_fold(own, costs, left, held) for own in places]
        best, shares = map(np.array, zip(*found, strict=True))
        weighted = Weighted(places, best * shares.reshape(-1, 1, 1, 1) / count)
        after = replace(
            after,
            active=planner.active,
            stages=(*self.stages, weighted),
            remainder=self.remainder - weighted.weights.sum((0, 1)),
        )
        # A tolerance needs a safe forecast. A budget does not, and small nets understate the rate.
        if self.context.goal.has_tolerance and (blocks.runs > blocks.units)[places].any():
            rate = safe_rate(Weighted(places, best / count), after.evidence)
            return replace(after, nets=self.nets._replace(rate=rate))
        return after

    def _weights_of_fold(
        self, own: Any, costs: Array, left: float | None, held: Array
    ) -> tuple[Array, float]:
        """The best weights of the blocks at some places, and the share of them that they get.

        Both come from all the other blocks.
        """
        seen = self._evidence_of(self.blocks.take(np.delete(np.arange(len(self.blocks.runs)), own)))
        weights = self.plan(seen, costs, left or 0, self.blocks.group[own], held)[1].weights
        if left is None:
            # With nothing to come, the weights add up to the remainder but for rounding, which a
            # large mean would make a bias.
            weights[0] += (self.remainder - weights.sum(axis=0)) * ~self.known[0]
            return weights, 1.0
        has_tolerance = self.context.goal.has_tolerance
        if has_tolerance and left > _FAR_LARGER * self.runs @ costs and seen.is_scarce:
            return weights, 0.0
        # No later stage can take back a variance that proves too large for a tolerance, or beside
        # nets that converge faster than was supposed.
        return weights, _CAUTION if has_tolerance or self.nets.rate > 1 else 1.0

    def _evidence_of(self, blocks: Blocks) -> Evidence:
        return Evidence(self.layout, self.context.goal, blocks)

    def _by_set(
        self, seen: Evidence, covariance: Array, widest: Groups, place: int
    ) -> tuple[Array, Array]:
        """The groups' covariances summed over each set, and the variance that each sum may have.

        A component counts by the variance that it is allowed. The sum then may have as many times
        that as it is larger than its worst component, with or without the cheap models' help.
        """
        sets, count = seen.components.sets, self.layout.sets[-1] + 1
        scaled = covariance / self._variance_allowed(seen, covariance[-1, :, -1, -1]).reshape(
            -1, 1, 1
        )
        total = np.zeros((len(covariance), count, *covariance.shape[2:]))
        np.add.at(total, (slice(None), sets), scaled)
        if not total[
            -1, :, -1, -1
        ].any():  # nothing has varied, so the target may as well run alone
            total[..., -1, -1] = 1.0 if self.context.goal.has_tolerance else 1 / _UNREACHABLE
        allowed = np.bincount(sets, minlength=count).astype(float)
        weights = blue.residual_weights(widest, total[place])[sets]
        residual = np.einsum("ci,cij,cj->c", weights, scaled[place], weights)
        for variances in (scaled[-1, :, -1, -1], residual) if len(sets) > count else ():
            worst = np.zeros(count)
            np.maximum.at(worst, sets, variances)
            allowed = np.minimum(allowed, np.bincount(sets, variances) / np.where(worst, worst, 1))
        return total, np.where(total[-1, :, -1, -1] > 0, allowed.clip(1), np.inf)

    def _variance_allowed(self, seen: Evidence, variance: Array) -> Array:
        """What the work to come may add to each component's, given the target's variance.

        Without a tolerance it is out of reach, so that the budget ends the plan. A component that
        steers nothing is allowed so much that it decides only the weights of its own set.
        """
        components = seen.components
        steers = components.flags("controlled")
        if (tolerance := self.context.goal.tolerance(components.projection)) is None:
            allowed = np.zeros(len(variance))
            for own in components.projection.sections:
                allowed[own] = _UNREACHABLE * variance[own] @ steers[own]
        else:
            steers = steers & np.isfinite(tolerance)
            spent, freedom = error_of(self.stages, seen)
            room = np.maximum(tolerance**2 - spent, _LEAST_ROOM * tolerance**2)
            safety = 1 + _SAFETY * np.sqrt(2 / freedom)
            allowed = room / safety + _UNREACHABLE * variance
        return np.where(variance > 0, np.where(steers, allowed, variance / _UNREACHABLE), np.inf)
