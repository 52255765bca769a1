"""The coupled and independent sums of Crisan, Del Moral, Houssineau and Jasra."""

from dataclasses import dataclass
from typing import Any, Literal

from ..checks import one_of
from ..lattice.hierarchy import Hierarchy, Line
from ..lattice.tails import ProductTail, Tail, as_tail
from ..planning.context import Steps
from ..planning.pilot.pilot import Pilot
from ..planning.randomised.by_count import normalise_by_count
from ..planning.randomised.coupling import measure_coupling
from ..planning.randomised.rounds import run_rounds
from ..planning.randomised.shares import SumKind
from ..planning.randomised.sums import SumTuner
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

    def _hierarchy(self, lattice: Hierarchy) -> Hierarchy:
        """The terms of the sum. On shared inputs, those of a diagonal N telescope to a line."""
        return Line.of(lattice) if self.diagonal and isinstance(self, CoupledSum) else lattice

    def _tuner(self, run: Run) -> Steps[tuple[Pilot, SumTuner]]:
        """Run the pilot."""
        context, tail = context_of(run), self._checked_tail(run)
        sample_set, coupling = SampleSet(context, self._hierarchy(context.lattice)), None
        pilot = Pilot(sample_set, tailed=True, movable=tail is None)
        yield from pilot.run()
        if isinstance(self, CoupledSum):
            pilot.choice = None  # the coupling is that of these terms
            coupling = yield from measure_coupling(pilot)
        tuner = SumTuner(SumKind(self.diagonal, coupling), tail, not self.diagonal, context.cost_at)
        tuner.warn_of_rates(sample_set.posterior(), context.advice)
        return pilot, tuner


@dataclass(frozen=True)
class CoupledSum(_Sum):
    """Z = Σ ΔSα / P(N ≥ α) over α ≤ N, with one draw of the inputs for all α.

    Args:
        tail: The law of N. By default it is optimised from the pilot: exactly for a diagonal N,
            and among products for a vector N.
        diagonal: With True, N = (N, …, N): the estimator Z′, which evaluates only the diagonal.
    """

    def plan(self, run: Run) -> Plan:
        return (yield from run_rounds(*(yield from self._tuner(run))))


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
        if self.normalize == "count":
            context_of(run).refuse_unbiased('normalize="count"')
        steps = normalise_by_count if self.normalize == "count" else run_rounds
        return (yield from steps(*(yield from self._tuner(run))))
