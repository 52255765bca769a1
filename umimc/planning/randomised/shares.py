"""A randomised sum's variance as Σ μ/P and its cost as Σ tP, predicted from a posterior."""

from collections.abc import Callable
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
        ndim, bound = posterior.hierarchy.ndim, posterior.hierarchy.bound
        depths = (max(posterior.depths),) * ndim if form.diagonal else posterior.depths
        beyond = _LEVELS_BEYOND.get(ndim, 0)
        top = tuple(
            int(min(depth + beyond, last)) for depth, last in zip(depths, bound, strict=True)
        )
        terms = checked_box(top, "A coupled or independent sum")
        shape = tuple(level + 1 for level in top)
        table = posterior.table(terms, tailed=True)
        variances = replicate_variance(table, posterior.order).reshape(*shape, -1)
        means = table.signed
        means[0] = -means[1:].sum(axis=0)  # a total of zero makes the second moment the variance
        means = means.reshape(*shape, -1)
        if form.coupling is None:
            costs = table.costs
        else:
            # Deep terms are taken to vary together as the deepest that the pilot saw.
            nearest = np.minimum(table.levels, np.subtract(form.coupling.shape[:-1], 1))
            together = form.coupling[*nearest.T].reshape(*shape, -1)
            variances = falls(together * remainders(np.sqrt(variances), ndim) ** 2, ndim)
            # On shared inputs, the coarser corners have been evaluated for the earlier terms.
            costs = np.array([cost_at(posterior.hierarchy.index(t)) for t in terms])
        costs = posterior.order * costs.reshape(shape)
        self.decay = posterior.rates(tailed=True).min(axis=0)
        self.growth, self.bound, self._depths = posterior.growth, bound, depths
        if form.diagonal:
            variances, means, costs = (shells(part, ndim) for part in (variances, means, costs))
            going_on = np.array(bound) == max(bound)
            self.decay = self.decay[going_on].min(keepdims=True)
            self.growth = self.growth[going_on].sum(keepdims=True)
            self.bound, self._depths = (max(bound),), depths[:1]
        self._moments = variances + falls(remainders(means, costs.ndim) ** 2, costs.ndim)
        self._costs = costs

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


def _not_too_steep(table: Array, growth: float) -> Array:
    """A share that was estimated as next to nothing must not close the way to those beyond."""
    steepest = 2.0 ** (-(growth + _STEEPEST_FALL) * np.arange(len(table)))
    return np.maximum.accumulate(table / steepest) * steepest
