"""What a hierarchy would cost, cut off or with a random tail, and whether a tail is worth it."""

import math
from functools import cached_property

import numpy as np

from ... import constants as c
from ...inference.convergence import NO_MARGIN, RAISE_THE_RATE, Margin, margins
from ...inference.posterior import Posterior
from ..context import Context
from ..randomised.tail import InclusionProbabilities, TailPlan, replicate_variance
from ..truncated.cuts import Cuts
from ..truncated.index_sets import Adaptive


class Prospects:
    """The work to reach the tolerance, or else the least error that the budget allows.

    Attributes:
        error: That mean square error, relative to the components' scales.
    """

    def __init__(self, context: Context, posterior: Posterior, error: float | None = None) -> None:
        self._posterior, self._cuts = posterior, Cuts(context, posterior, Adaptive(), nets=False)
        self._context, self._spent = context, context.tracker.spent
        self.error = error or float(context.goal.has_tolerance)
        if error is None and context.goal.budget < math.inf:
            self.error = max(self.error, float(self._cuts.error(context.left).min()))
        self.error = max(self.error, 1e-300)

    @cached_property
    def truncated(self) -> float:
        """The work of the best sum that is cut off."""
        bias = self._cuts.squared_bias
        # Where no listed set is fine enough, the largest stands in.
        return float(
            self._cuts.work(self.error - np.append(bias[:-1], min(bias[-1], self.error / 2))).min()
        )

    @cached_property
    def unbiased(self) -> float:
        """The likely work with a random tail, (Σ √(V C))² over the error."""
        posterior = self._posterior
        table, tail = posterior.table(posterior.listed, tailed=True), TailPlan(posterior)
        chances = InclusionProbabilities(posterior, table, table.residual)
        head = posterior.envelope(replicate_variance(table, posterior.order))
        multiplier = np.sqrt(head * chances.costs).sum() / self.error
        second = np.where(chances.expected(multiplier) < 1, chances.second, head)
        far = (np.sqrt(tail.chances.second / tail.chances.costs) * tail.costs).sum()
        listed = np.sqrt(second / table.caution * chances.costs).sum()
        return float((listed + far / math.sqrt(table.caution[-1])) ** 2 / self.error)

    @cached_property
    def margins(self) -> list[Margin]:
        """Those of the rays that need one."""
        return margins(self._posterior)

    @cached_property
    def price(self) -> float:
        """How many times the work of a truncated run a tail takes."""
        return self.unbiased / max(self.truncated, self._spent)

    def reason_to_truncate(self, certainty: float = 0.0) -> str:
        """Why the sum should be cut off, if its margins were that many errors wider; or empty."""
        for margin in sorted(self.margins, key=lambda margin: margin.value):
            value = margin.value + certainty * margin.error
            if value < c.LEAST_MARGIN:
                return f"{margin} {NO_MARGIN} {RAISE_THE_RATE}"
            # A budget asks for the best unbiased estimate that it buys, if there surely is one.
            unsure = value - margin.error < c.LEAST_MARGIN
            narrow = min(value, margin.value + margin.error) + margin.error / 2 < c.NARROW_MARGIN
            narrow &= unsure or self._context.goal.has_tolerance
            worth = c.MAX_TAIL_PRICE ** (1 if narrow else 2) * 2 ** (certainty / 2)
            if (narrow or unsure) and margin.error and self.price > worth:
                return (
                    f"{margin} That margin is narrow or unsure, and an unbiased estimate would "
                    f"take {self.price:.1f} times the work. Pass known rates to UMIMC to have "
                    f"one all the same. {RAISE_THE_RATE}"
                )
        return ""

    @property
    def in_doubt(self) -> bool:
        """Whether more samples may well change the choice between a tail and a cut."""
        return bool(self.reason_to_truncate(-0.75 * c.CLEAR)) and not self.reason_to_truncate(
            c.CLEAR / 2
        )

    def work(self, tailed: bool) -> float:
        """What to compare hierarchies by. A lost tail counts as the most that one is worth."""
        if not tailed:
            return self.truncated
        return c.MAX_TAIL_PRICE * self.truncated if self.reason_to_truncate() else self.unbiased
