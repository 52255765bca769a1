"""The estimate so far, and how a stage joins it without bias.

The estimate is Σ w · Ȳ over all blocks. It is unbiased if the weights add up to 1 for the target
and to 0 for each other model, and if no block's weight depends on that block, even through a later
count or a measured time. So each stage is split into folds. A fold gets the weights that it would
have in a run that is planned from the earlier stages and the other folds alone. What is then
lacking from the sum is the remainder, which the last stage estimates in full.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..arrays import Array
from ..planning.goal import Goal
from ..statistics.linearisation import Projection
from . import blue
from .blocks import Block, Groups, pool, stack

_RATES = np.linspace(1, 3, 41)  # the variance of a scrambled net falls no faster than n⁻³
_LEAST_ROOM = 0.25  # the share of a squared tolerance that the stages to come may always use
_CAUTION = 0.4  # the share of its best weight, which keeps 64% of a stage's worth
_FEARED = 2.0  # a variance from eight nets may well be too small by this factor
_SAFETY = 2.0  # by so many of its own standard errors, a variance may prove larger


@dataclass(frozen=True)
class Tally:
    """The stages that have their weights. Arrays have the components on their first axis.

    Attributes:
        unseen: As in `pool`.
        reserve: The fewest runs of all the models together in a stage. With them it can estimate
            any remainder.
        nets: The fewest nets of a group in a stage, and their rate.
        remainder: What each model's weights still lack.
        shape: That of the statistic, once it is known.
        variance: That of `value`.
        doubt: The standard error of `variance`, over √2.
    """

    goal: Goal
    unseen: float
    reserve: int
    nets: blue.Nets
    remainder: Array
    blocks: list[Block]
    shape: tuple[int, ...] = (-1,)
    value: Any = 0.0
    variance: Any = 0.0
    doubt: Any = 0.0

    @property
    def freedom(self) -> Array:
        """The degrees of freedom of `variance`, by Satterthwaite's formula, and at least 1."""
        return np.asarray(np.maximum(self.variance / np.where(self.doubt, self.doubt, 1), 1) ** 2)

    def projection(self, value: Array) -> Projection:
        """A flat value in the form that a goal and an answer take."""
        return Projection(value.reshape(*self.shape, 1))

    def plan(
        self, seen: Sequence[Block], costs: Array, left: float, ran: Groups = (), held: Any = ()
    ) -> tuple[Groups, Array, Array]:
        """Plan all the work to come.

        Args:
            seen: The blocks to learn from.
            costs: Each model's.
            left: What may be spent.
            ran: The groups that have run, and have no weight yet.
            held: What their samples are worth.

        Returns:
            The groups, of which the first has all the models; their counts; and the weights that
            the groups that have run get in this plan.
        """
        groups = blue.candidate_groups(stack(seen).group.any(0), costs)
        prices, least = groups @ costs, 1e-3 * costs.min()
        most = max(left - self.reserve * prices[0], least)
        pooled = pool(seen, np.array([*ran, groups[0], *groups]), self.unseen)
        mean, variance = pooled.mean[-1, :, -1], pooled.covariance[-1, :, -1, -1]  # the target's
        if (tolerance := self.goal.tolerance(self.projection(mean))) is None:
            allowed, least = variance.sum(), most
        else:
            room = np.maximum(tolerance**2 - self.variance, _LEAST_ROOM * tolerance**2)
            allowed = room / (1 + _SAFETY * np.sqrt(2 / self.freedom)) + 1e-30 * variance
        counts, weights = blue.allocate(
            blue.precisions(pooled),
            np.append(held, self.reserve),
            prices,
            self.remainder,
            np.where(variance > 0, allowed, np.inf),
            (least, most),
            self.nets,
        )
        counts[0] += self.reserve
        return groups, counts, weights[: len(ran)]

    def with_stage(self, folds: list[list[Block]], costs: Array, left: float | None) -> "Tally":
        """Give a stage its weights.

        Args:
            folds: Its blocks. Every fold has the same groups and sizes.
            costs: Each model's, as they were known before the stage.
            left: What may be spent after it, or None if it is the last.
        """
        stage = stack(list(map(stack, folds)))
        ran = stage.group[0]
        held = self.nets._replace(number=stage.units).worth(stage.runs).sum(0)
        weights = []
        for k in range(len(folds)):
            seen = sum(folds[:k] + folds[k + 1 :], self.blocks)
            if left is None:
                precision = blue.precisions(pool(seen, ran, self.unseen))
                found, _ = blue.weights(precision, held, self.remainder)
                # Rounding leaves a little of the remainder, which a large mean would make a bias.
                found[0] += self.remainder - found.sum(0)
            else:
                _, _, found = self.plan(seen, costs, left, ran, held)
                # No later stage can take back a variance that proves too large for a tolerance,
                # or beside nets that converge faster than was supposed.
                found *= _CAUTION if self.goal.has_tolerance or self.nets.rate > 1 else 1
            weights.append(found / len(folds))
        return self._with_weights(stage, np.array(weights), sum(folds, self.blocks))

    def _with_weights(self, stage: Block, weights: Array, blocks: list[Block]) -> "Tally":
        """Add a stage. Its arrays and its weights begin with the axes (folds, groups)."""
        runs, units = np.expand_dims([stage.runs, stage.units], -1)
        variances = _variances(stage, weights, stage.unit_scatter, units)
        seen = pool(blocks, stage.group[0], 0.0).runs[:, np.newaxis]
        variances += self.unseen / seen * (weights**2).sum(-1) / runs
        nets, points = self.nets, runs / units
        # A tolerance needs a safe forecast. A budget does not, and small nets understate the rate.
        if self.goal.has_tolerance and points.max() > 1:
            as_random = _variances(stage, weights, stage.scatter, runs)
            feared = (np.where(points > 1, _FEARED, 1) * variances).sum((0, 1))
            feared -= 1e-12 * feared.sum()  # a component that varies by rounding has no say
            # The highest rate at which single runs' spread explains the nets' in every component.
            safe = [r for r in _RATES if all((as_random * points ** (1 - r)).sum((0, 1)) >= feared)]
            nets = nets._replace(rate=max(safe, default=1))
        # A further unit gives half a degree of freedom, as it does at a kurtosis of 5.
        doubt = np.hypot.reduce(np.vstack(variances / np.sqrt((1 + units) / 2)))
        return replace(
            self,
            nets=nets,
            blocks=blocks,
            remainder=self.remainder - weights.sum((0, 1)),
            value=self.value + (weights * stage.mean).sum((0, 1, 3)),
            variance=self.variance + variances.sum((0, 1)),
            doubt=np.hypot(self.doubt, doubt),
        )


def _variances(stage: Block, weights: Array, scatter: Array, n: Array) -> Array:
    """The variance of each block's w · Ȳ, from the spread of its n values about all folds' mean.

    No weight has seen its own block, so it does not fit that spread too well.
    """
    offsets = (weights * (stage.mean - stage.mean.mean(0))).sum(-1) ** 2
    squares = abs(np.einsum("...i,...ij,...j", weights, scatter, weights))
    return np.asarray((squares / n + offsets) / (n - 1 / len(weights)))
