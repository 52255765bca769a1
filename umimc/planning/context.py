"""What a method knows of its run, and what passes between it and the loop."""

import math
from collections.abc import Callable, Generator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ..arrays import Array
from ..lattice.hierarchy import Hierarchy
from ..lattice.indices import Index, Stencil, alone
from ..lattice.tails import Tail
from ..results.result import ModelUse, Status, Term
from ..sampling.request import Outcome, Request
from ..statistics.base import Statistic
from ..statistics.linearisation import Projection
from .goal import Goal
from .stage_records import StageRecord


class Costs(Protocol):
    """What a method may ask about costs and batches."""

    @property
    def spent(self) -> float:
        """The cost so far."""

    @property
    def success_rate(self) -> float:
        """The share of samples that did not fail."""

    @property
    def form(self) -> Any:
        """What one sample's outputs look like, once that is known."""

    def sample_cost(self, request: Request) -> float:
        """The cost of one of the request's samples."""


class Remedies(Protocol):
    """What a message may advise, given what is known of the problem's inputs."""

    def on_margin(self, rate: float, jumps: bool) -> str:
        """What would widen the margin of differences that fall at this rate."""

    @property
    def on_late_convergence(self) -> str:
        """What to do if the differences begin to shrink only further down."""


class StoredStage(NamedTuple):
    """A finished stage of an earlier run on the same checkpoint, with its `Stage.record`."""

    requests: Sequence[Request]
    outcomes: Sequence[Outcome]
    record: StageRecord | None


@dataclass(frozen=True)
class Context:
    """The fixed facts of a run.

    Attributes:
        lattice: All the problem's mixed differences, and those that `max_index` allows.
        qmc: Whether plans use nets.
        nets_offered: Whether a method that can use them may switch them on.
        timed: Whether costs are measured, and so unknown until an index has run.
        batched: Whether one call takes many samples, and so may cost far more than one of them.
        skips_levels: Whether one sample can be had at two levels that are not neighbours.
        shares_inputs: Whether the same inputs may be given to any indices, however far apart.
        unbiased: Whether the user insists on a random tail.
        means: The known means of an ensemble's models, by name.
        start: The index below which the statistic's thresholds are out of reach, if there is one.
        statistic_name: Empty for the statistic that the user stated. One with other thresholds has
            a name, which keeps its batches apart.
        stored: The earlier stages that the plan starts from, in their order.
    """

    statistic: Statistic
    goal: Goal
    lattice: Hierarchy
    qmc: bool
    timed: bool
    rng: np.random.Generator
    tracker: Costs
    advice: Remedies
    nets_offered: bool = False
    batched: bool = True
    skips_levels: bool = True
    shares_inputs: bool = False
    unbiased: bool = False
    means: Mapping[str, Any] = field(default_factory=dict)
    start: Index = ()
    statistic_name: str = ""
    stored: Sequence[StoredStage] = ()

    @property
    def left(self) -> float:
        """What remains of the budget."""
        return self.goal.budget - self.tracker.spent

    def cost(self, requests: Sequence[Request]) -> float:
        """That of some requests."""
        return math.fsum(r.samples * r.points * self.tracker.sample_cost(r) for r in requests)

    def cost_of(self, stencil: Stencil) -> float:
        """The cost of one sample of a signed sum of corners."""
        return self.tracker.sample_cost(Request((stencil,), 1))

    def cost_at(self, index: Index) -> float:
        """The cost of one sample of the statistic at an index, without any coarser corner."""
        return self.cost_of(alone(index))

    def refuse_unbiased(self, method: str) -> None:
        """Raise if `unbiased=True` was asked of a method that truncates."""
        if self.unbiased:
            raise ValueError(
                f"{method} leaves out the finest indices, or sets its counts by the samples that "
                "they count, so unbiased=True cannot apply. Use method=UMIMC(), or leave unbiased "
                "out."
            )

    def refuse_qmc(self, method: str) -> None:
        """Raise if QMC was asked of a method that cannot use it."""
        if self.qmc:
            raise ValueError(
                f'{method} needs independent samples, so sampling="qmc" cannot '
                "apply. Use method=UMIMC(), which is unbiased with QMC, or leave sampling out."
            )


@dataclass(frozen=True)
class Answer:
    """A method's estimate. Its arrays other than `parts` have one entry for each component.

    Attributes:
        work_alone: For an ensemble, the variance of one run of the target times its cost.
    """

    parts: Array
    variance: Array
    bias: Array
    degrees_of_freedom: Array
    status: Status
    unbiased: bool
    terms: Mapping[Index, Term]
    projection: Projection
    tail: Tail | None = None
    weights: Array | None = None
    notes: tuple[str, ...] = ()
    models: Mapping[str, ModelUse] = field(default_factory=dict)
    work_alone: Array = field(default_factory=lambda: np.zeros(0))
    orders: tuple[float | None, ...] = ()
    warnings: tuple[str, ...] = ()

    def with_remarks(self, *, note: str = "", warning: str = "") -> Answer:
        """The answer with another note or warning about its accuracy, unless those are empty."""
        notes, warnings = (*self.notes, note), (*self.warnings, warning)
        return replace(
            self, notes=tuple(filter(None, notes)), warnings=tuple(filter(None, warnings))
        )


@dataclass(frozen=True)
class Stage:
    """Requests to evaluate together.

    Attributes:
        so_far: Gives the best answer if the run ends within this stage, from what has finished.
        to_come: The cost that is planned after this stage.
        record: Gives what a later run must know of the stage's plan and weights.
    """

    requests: Sequence[Request]
    so_far: Callable[[Sequence[Outcome]], Answer | None] = field(repr=False)
    to_come: float = 0.0
    record: Callable[[], StageRecord | None] = field(default=lambda: None, repr=False)


T = TypeVar("T")
Steps = Generator[Stage, list[Outcome], T]
"""A computation that pauses at each stage for its samples, and at last returns a `T`."""
