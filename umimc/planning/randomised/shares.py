"""A randomised sum's variance as Σ μ/P and its cost as Σ tP, predicted from a posterior."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...arrays import Array
from ...inference.posterior import Posterior
from ...lattice.indices import Index, checked_box
from ...lattice.tails import ProductTail, TableTail, Tail, factors, on_box
from ...lattice.theory import falls, optimal_tail, remainders, shells
from .tail import replicate_variance, tail_rate

# Levels that are predicted beyond the deepest one sampled, by the number of directions.
_LEVELS_BEYOND = {1: 10, 2: 5, 3: 2}
_STEEPEST_FALL = 4.0
_SLOWEST_SERIES = 0.9
_SWEEPS = 8


@dataclass(frozen=True)
class SumKind:
    """Which of the sums is meant.

    Attributes:
        diagonal: Whether one level N bounds every direction of the terms' lattice.
        coupling: What `measure_coupling` found, if the terms share their inputs.
    """

    diagonal: bool
    coupling: Array | None = None


class Shares:
    """The shares μ and costs t of every shell, or of every index for a vector N.

    Attributes:
        decay, growth: For each component of N, the rates at which μ falls and t grows.
        bound: The last value of each component.
    """

    def __init__(
        self, posterior: Posterior, form: SumKind, cost_at: Callable[[Index], float]
    ) -> None:
        self._posterior = posterior
        self.decay, self.growth = posterior.rates(tailed=True).min(axis=0), posterior.growth
        self.bound, self._depths = posterior.hierarchy.bound, posterior.depths
        if form.diagonal:
            self._depths = (max(self._depths),) * len(self._depths)
        variances, means, costs = _on_box(posterior, self._depths, form.coupling, cost_at)
        if form.diagonal:
            variances, means, costs = (
                shells(x, len(self.bound)) for x in (variances, means, costs)
            )
            self._join_directions()
        # Rhee and Glynn's second moment: each term's variance, and the fall of the squared bias.
        self._moments = variances + falls(remainders(means, costs.ndim) ** 2, costs.ndim)
        self._costs = costs

    def _join_directions(self) -> None:
        """Take the rates of a diagonal N, which are those of the directions that go furthest."""
        going_on = np.array(self.bound) == max(self.bound)
        self.decay = self.decay[going_on].min(keepdims=True)
        self.growth = self.growth[going_on].sum(keepdims=True)
        self.bound, self._depths = (max(self.bound),), self._depths[:1]

    def variance(self, tail: Tail) -> Array:
        """The variance of one replicate, for each component."""
        weights = self._continued(tail, self.decay, -1) / on_box(tail, self._costs.shape)
        shares = self._moments * weights[..., np.newaxis]
        return np.maximum(shares.reshape(-1, shares.shape[-1]).sum(axis=0), 0.0)

    def cost(self, tail: Tail) -> float:
        """The expected cost of one replicate."""
        weights = self._continued(tail, self.growth, 1) * on_box(tail, self._costs.shape)
        return float((self._costs * weights).sum())

    def best_tail(self, vector: bool) -> Tail:
        """The optimal tail of one level, or the best product, one direction at a time."""
        moments = (self._moments * self._posterior.importance).sum(axis=-1)
        directions = range(moments.ndim)
        rates = tail_rate(self.decay, self.growth)
        tails = [TableTail([1.0], rate) for rate in rates]
        for _ in range(_SWEEPS if moments.ndim > 1 else 1):
            for i in directions:
                others = tuple(j for j in directions if j != i)
                own = tails[i].probability(np.indices(moments.shape)[i])
                rest = on_box(ProductTail(tails), moments.shape) / own
                shares, costs = (moments / rest).sum(others), (self._costs * rest).sum(others)
                if np.cumsum(shares).max() > 0:
                    table = optimal_tail(shares, costs)[: self._depths[i] + 2]
                    tails[i] = TableTail(_not_too_steep(table, self.growth[i]), rates[i])
        return ProductTail(tails) if vector else tails[0]

    def _continued(self, tail: Tail, rates: Array, sign: int) -> Array:
        """Weights that let the box's last levels stand for the geometric series beyond them."""
        weights = np.ones(self._costs.shape)
        for i, factor in enumerate(factors(tail)):
            room = self.bound[i] - (weights.shape[i] - 1)
            fitted = 2.0 ** (sign * (rates[i] - factor.rate))
            ratio, levels = min(fitted, _SLOWEST_SERIES), np.moveaxis(weights, i, -1)
            if room and sign < 0:
                # One noisy fit must not make the series diverge over levels that nothing has seen.
                unseen = np.maximum(np.arange(weights.shape[i]) - self._depths[i], 0)
                levels *= (ratio / fitted) ** unseen
            levels[..., -1] *= (1 - ratio ** (room + 1)) / (1 - ratio)
        return weights


def _on_box(
    posterior: Posterior,
    depths: Sequence[int],
    coupling: Array | None,
    cost_at: Callable[[Index], float],
) -> tuple[Array, Array, Array]:
    """What each term adds to a replicate's variance, mean and cost, on a box of terms.

    The box reaches a few levels beyond the depths that were sampled.
    """
    hierarchy = posterior.hierarchy
    beyond = _LEVELS_BEYOND.get(hierarchy.ndim, 0)
    top = tuple(int(min(k + beyond, last)) for k, last in zip(depths, hierarchy.bound, strict=True))
    terms = checked_box(top, "A coupled or independent sum")
    shape = tuple(level + 1 for level in top)
    table = posterior.table(terms, tailed=True)
    variances = replicate_variance(table, posterior.order).reshape(*shape, -1)
    means, costs = table.signed, table.costs
    means[0] = -means[1:].sum(axis=0)  # a total of zero makes the second moment the variance
    if coupling is not None:
        # Deep terms are taken to vary together as the deepest that the pilot saw.
        nearest = np.minimum(table.levels, np.subtract(coupling.shape[:-1], 1))
        together = coupling[*nearest.T].reshape(*shape, -1)
        if_parallel = remainders(np.sqrt(variances), hierarchy.ndim) ** 2
        variances = falls(together * if_parallel, hierarchy.ndim)
        # On shared inputs, the coarser corners have been evaluated for the earlier terms.
        costs = np.array([cost_at(hierarchy.index(term)) for term in terms])
    return variances, means.reshape(*shape, -1), posterior.order * costs.reshape(shape)


def _not_too_steep(table: Array, growth: float) -> Array:
    """A share that was estimated as next to nothing must not close the way to those beyond."""
    steepest = 2.0 ** (-(growth + _STEEPEST_FALL) * np.arange(len(table)))
    raised = np.maximum.accumulate(table / steepest) * steepest
    return np.minimum.accumulate(raised)  # rounding may have left a flat stretch rising
