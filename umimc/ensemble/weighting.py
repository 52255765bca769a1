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
from ..planning.context import Context
from ..statistics.distribution.probability import Probability
from ..statistics.linearisation import Projection
from . import blue
from .blocks import Block, Groups, pool, stack

FOLDS = 2
"""Those of every stage but the pilot."""

# What is supposed before any run: the events that no run will have shown, by Jeffreys' prior, and
# the rate of nets. It lies between 1, with many inputs, and 2 for a jump or 3 for a smooth model.
_EVENTS, _OUTPUTS = (0.5, 1.5), (0.0, 2.0)
_RATES = np.linspace(1, 3, 41)  # the variance of a scrambled net falls no faster than n⁻³
_LEAST_ROOM = 0.25  # the share of a squared tolerance that the stages to come may always use
_CAUTION = 0.4  # the share of its best weight, which keeps 64% of a stage's worth
_UNDERESTIMATE = 2.0  # a variance from eight nets may well be too small by this factor
_UNREACHABLE = 1e-30  # a share of the variance, which stands for none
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
        runs: Each model's, in all the blocks.
        shape: That of the statistic, once it is known.
        variance: That of `value`.
        spread: The standard error of `variance`, over √2.
    """

    context: Context
    unseen: float
    reserve: int
    nets: blue.Nets
    remainder: Array
    blocks: list[Block]
    runs: Array
    shape: tuple[int, ...] = (-1,)
    value: Any = 0.0
    variance: Any = 0.0
    spread: Any = 0.0

    @classmethod
    def empty(cls, context: Any) -> Tally:
        """That of a run before its first stage."""
        statistic = context.statistic
        unseen, rate = _EVENTS if isinstance(statistic.statistic, Probability) else _OUTPUTS
        # The spread of a sample variance shows only in three or four runs.
        reserve = FOLDS * statistic.order**2
        # Few nets give the least error, but a tolerance needs the surer error bar of more.
        nets = blue.Nets(8 if context.goal.has_tolerance else 4, rate if context.qmc else 1)
        target = np.eye(len(statistic.names))[-1:]
        return cls(context, unseen, reserve, nets, target, [], 0 * target[0])

    @property
    def costs(self) -> Array:
        """That of one run of each model, as it is known now."""
        return np.array([self.context.cost_at((k,)) for k in range(len(self.runs))])

    @property
    def freedom(self) -> Array:
        """The degrees of freedom of `variance`, by Satterthwaite's formula, and at least 1."""
        return np.asarray(np.maximum(self.variance / np.where(self.spread, self.spread, 1), 1) ** 2)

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
        prices = groups @ costs
        every = np.array([*ran, groups[0], *groups])
        runs, means, covariance = pool(seen, every, self.unseen)
        mean, variance = means[-1, :, -1], covariance[-1, :, -1, -1]  # the target's
        counts, weights = blue.allocate(
            blue.precisions(every, runs, covariance),
            np.append(held, self.reserve),
            prices,
            self.remainder,
            self._variance_allowed(mean, variance),
            left - self.reserve * prices[0],
            self.nets,
        )
        counts[0] += self.reserve
        return groups, counts, weights[: len(ran)]

    def _variance_allowed(self, mean: Array, variance: Array) -> Array:
        """What the work to come may add to each component's, given the target's mean and variance.

        Without a tolerance it is out of reach, so that the budget ends the plan.
        """
        if (tolerance := self.context.goal.tolerance(self.projection(mean))) is None:
            allowed = _UNREACHABLE * variance.sum()
        else:
            room = np.maximum(tolerance**2 - self.variance, _LEAST_ROOM * tolerance**2)
            safety = 1 + _SAFETY * np.sqrt(2 / self.freedom)
            allowed = room / safety + _UNREACHABLE * variance
        return np.where(variance > 0, allowed, np.inf)

    def with_stage(self, folds: list[list[Block]], costs: Array, left: float | None) -> Tally:
        """Give a stage its weights.

        Args:
            folds: Its blocks. Every fold has the same groups and sizes.
            costs: Each model's, as they were known before the stage.
            left: What may be spent after it, or None if it is the last.
        """
        stage = stack(list(map(stack, folds)))
        ran = stage.group[0]
        held = self.nets._replace(number=stage.units).worth(stage.runs).sum(0)
        learnt_from = (sum(folds[:k] + folds[k + 1 :], self.blocks) for k in range(len(folds)))
        planner = replace(self, reserve=0) if left is None else self
        weights = np.array([planner.plan(b, costs, left or 0, ran, held)[2] for b in learnt_from])
        if left is None:
            # With nothing to come, the weights add up to the remainder but for rounding, which a
            # large mean would make a bias.
            weights[:, 0] += self.remainder - weights.sum(1)
        elif self.context.goal.has_tolerance or self.nets.rate > 1:
            # No later stage can take back a variance that proves too large for a tolerance, or
            # beside nets that converge faster than was supposed.
            weights *= _CAUTION
        return self._with_weights(stage, weights / len(folds), sum(folds, self.blocks))

    def _with_weights(self, stage: Block, weights: Array, blocks: list[Block]) -> Tally:
        """Add a stage. Its arrays and its weights begin with the axes (folds, groups)."""
        runs, units = np.expand_dims([stage.runs, stage.units], -1)
        variances = _variances(stage, weights, stage.unit_scatter, units)
        seen = pool(blocks, stage.group[0], 0.0)[0][:, np.newaxis]
        variances += self.unseen / seen * (weights**2).sum(-1) / runs
        nets = self.nets
        # A tolerance needs a safe forecast. A budget does not, and small nets understate the rate.
        if self.context.goal.has_tolerance and (runs > units).any():
            as_random = _variances(stage, weights, stage.scatter, runs)
            nets = nets._replace(rate=_safe_rate(variances, as_random, runs / units))
        # A further unit gives half a degree of freedom, as it does at a kurtosis of 5.
        spread = np.hypot.reduce(np.vstack(variances / np.sqrt((1 + units) / 2)))
        return replace(
            self,
            nets=nets,
            blocks=blocks,
            runs=self.runs + (runs * stage.group).sum((0, 1)),
            remainder=self.remainder - weights.sum((0, 1)),
            value=self.value + (weights * stage.mean).sum((0, 1, 3)),
            variance=self.variance + variances.sum((0, 1)),
            spread=np.hypot(self.spread, spread),
        )


def _safe_rate(variances: Array, as_random: Array, points: Array) -> float:
    """The highest rate of nets at which single runs' spread explains theirs, in every component.

    Args:
        variances: Each block's, from the spread of its nets.
        as_random: The same, if its runs were random samples.
        points: Those in each of its nets.
    """
    bound = (np.where(points > 1, _UNDERESTIMATE, 1) * variances).sum((0, 1))
    bound -= 1e-12 * bound.sum()  # a component that varies by rounding has no say
    safe = (rate for rate in _RATES if all((as_random * points ** (1 - rate)).sum((0, 1)) >= bound))
    return float(max(safe, default=1))


def _variances(stage: Block, weights: Array, scatter: Array, n: Array) -> Array:
    """The variance of each block's w · Ȳ, from the spread of its n values about all folds' mean.

    No weight has seen its own block, so it does not fit that spread too well.
    """
    offsets = (weights * (stage.mean - stage.mean.mean(0))).sum(-1) ** 2
    squares = abs(np.einsum("...i,...ij,...j", weights, scatter, weights))
    return np.asarray((squares / n + offsets) / (n - 1 / len(weights)))
