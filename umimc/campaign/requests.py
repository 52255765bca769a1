"""What a campaign asks for."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from ..lattice.indices import Index
from ..problem.problem import Problem


@dataclass(frozen=True, slots=True)
class Solve:
    """One evaluation of the model that a campaign wants. Those with one id are equal.

    Attributes:
        id: Text that names it in this campaign, in every process and for good.
        index: The resolution to run at.
        x: The inputs of the one sample, as a model with `vectorized=False` gets them.
        cost: The problem's `cost` at that index. With `cost="time"` it is the seconds that the
            times told so far predict, or the default cost until there are any.
        model: The name of the model to run, for a problem made by `Problem.from_models`. For any
            other it is None.
    """

    id: str
    index: Index = field(compare=False)
    x: Any = field(compare=False)
    cost: float = field(compare=False)
    model: str | None = field(default=None, compare=False)


class Solves(list[Solve]):
    """A list of the solves that are wanted now, which may all run at once. It prints as a summary.

    Attributes:
        to_come: The cost that is planned after them, or 0 while there is no such plan. Until
            nets have shown what they gain, it is that of random samples, and can be far too high.
    """

    def __init__(self, solves: Iterable[Solve] = (), to_come: float = 0.0) -> None:
        super().__init__(solves)
        self.to_come = to_come

    @property
    def cost(self) -> float:
        """What they cost together."""
        return math.fsum(solve.cost for solve in self)

    def __repr__(self) -> str:
        if not self:
            return "No solves are wanted."
        counts = sorted(Counter((solve.index, solve.model) for solve in self).items())
        parts = (
            f"{count:,} at {index}" if model is None else f"{count:,} of {model!r}"
            for (index, model), count in counts
        )
        later = f", and up to about {_amount(float(f'{self.to_come:.2g}'))} later" * bool(
            self.to_come
        )
        return (
            f"{len(self):,} solve{'s' * (len(self) > 1)} at a cost of {_amount(self.cost)}{later}: "
            + ", ".join(parts)
        )


def model_names(problem: Problem) -> dict[Index, str]:
    """Each model's name by the index that stands for it, if the problem has several models."""
    return {(k,): name for k, name in enumerate(problem.models)}


def _amount(cost: float) -> str:
    return f"{cost:,.0f}" if cost >= 1000 else f"{cost:.4g}"
