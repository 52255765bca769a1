"""The coupled and independent sums of Crisan, Del Moral, Houssineau and Jasra."""

from dataclasses import dataclass
from typing import Any, Literal

from ..checks import one_of
from ..lattice.hierarchy import Line
from ..lattice.tails import ProductTail, Tail, as_tail
from ..planning.pilot.pilot import Pilot
from ..planning.randomised.by_count import normalise_by_count
from ..planning.randomised.coupling import measure_coupling
from ..planning.randomised.rounds import run_rounds
from ..planning.randomised.shares import SumKind
from ..planning.randomised.sums import SumDesigner
from ..planning.samples import SampleSet
from .base import Method, Plan, Run, context_of


@dataclass(frozen=True)
class _Sum(Method):
    tail: Any = None
    diagonal: bool = True

    def __post_init__(self) -> None:
        if not isinstance(self.diagonal, bool):
            raise TypeError(f"diagonal must be True or False, not {self.diagonal!r}.")
        if self.tail is not None:
            object.__setattr__(self, "tail", as_tail(self.tail))
        if self.diagonal and isinstance(self.tail, ProductTail):
            raise ValueError("A ProductTail is the law of a vector N. Pass diagonal=False with it.")

    def _checked_tail(self, run: Run) -> Tail | None:
        """The tail for this problem. For a vector N, one level's tail serves every direction."""
        context_of(run).refuse_qmc(type(self).__name__)
        tail: Tail | None = self.tail
        if tail is None or self.diagonal:
            return tail
        if not isinstance(tail, ProductTail):
            return ProductTail([tail] * run.ndim)
        if len(tail.tails) != run.ndim:
            raise ValueError(
                f"tail has {len(tail.tails)} directions, but the problem has ndim={run.ndim}."
            )
        return tail


@dataclass(frozen=True)
class CoupledSum(_Sum):
    """Z = Σ ΔSα / P(N ≥ α) over α ≤ N, with one draw of the inputs for all α.

    Args:
        tail: The law of N. By default it is optimised from the pilot: exactly for a diagonal N,
            and among products for a vector N.
        diagonal: With True, N = (N, …, N): the estimator Z′, which evaluates only the diagonal.
    """

    def plan(self, run: Run) -> Plan:
        context, tail = context_of(run), self._checked_tail(run)
        sample_set = SampleSet(
            context, Line.of(context.lattice) if self.diagonal else context.lattice
        )
        pilot = Pilot(sample_set, tailed=True, movable=tail is None)
        yield from pilot.run()
        pilot.choice = None  # the coupling is that of these terms
        form = SumKind(self.diagonal, (yield from measure_coupling(pilot)))
        designer = SumDesigner(form, tail, not self.diagonal, context.cost_at)
        designer.warn_of_rates(sample_set.posterior(), context.advice)
        return (yield from run_rounds(pilot, designer))


@dataclass(frozen=True)
class IndependentSum(_Sum):
    """Z̃ = Σ ΔSα / P(N ≥ α) over α ≤ N, with fresh inputs for each α.

    Args:
        tail: The law of N. By default it is optimised from the pilot: exactly for a diagonal N,
            and among products for a vector N.
        diagonal: With True, N = (N, …, N): the estimator Z̃′.
        normalize: `"count"` divides each term by the number of times it was drawn, and updates
            the tail as it goes. That stops at the deepest index drawn, and is not unbiased.
    """

    normalize: Literal["probability", "count"] = "probability"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of(self.normalize, "normalize", ("probability", "count"))

    def plan(self, run: Run) -> Plan:
        context, tail = context_of(run), self._checked_tail(run)
        if self.normalize == "count":
            context.refuse_unbiased('normalize="count"')
        sample_set = SampleSet(context, context.lattice)
        pilot = Pilot(sample_set, tailed=True, movable=tail is None)
        yield from pilot.run()
        designer = SumDesigner(SumKind(self.diagonal), tail, not self.diagonal, context.cost_at)
        designer.warn_of_rates(sample_set.posterior(), context.advice)
        steps = normalise_by_count if self.normalize == "count" else run_rounds
        return (yield from steps(pilot, designer))
