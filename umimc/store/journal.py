"""The stages of a run as they were drawn, so that going on depends on no planner or generator.

A journal's records are `~NAME/NUMBER` for each stage, `~NAME/restarts`, and `~statistic/DIGEST`
for each statistic whose thresholds were fitted.
"""

import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from operator import methodcaller
from typing import Any

from ..lattice.indices import Index
from ..sampling.batching import Layout
from ..sampling.request import Request
from ..statistics.base import Statistic
from ..statistics.distribution.thresholds import AtThresholds
from .checkpoint import Checkpoint, digest_of
from .record_format import as_tuples
from .summaries import decode, encode


@dataclass
class DrawnStage:
    """What is known of a stage before its samples are.

    Attributes:
        layouts: Each request's batches.
        record: The planner's own account of it, as JSON data.
        statistic: The digest of the statistic that it is summarised for, or None if it consists
            of kept evaluations, which serve any.
        start: The index at which the statistic's thresholds made the plan start, if they did.
        demand: Numbers that are the larger the more work the run's goal asks for.
        given_up: For each request, why it was not evaluated; or an empty string.
    """

    requests: Sequence[Request]
    layouts: Sequence[Layout]
    record: Any = None
    statistic: str | None = ""
    start: Index = ()
    demand: Sequence[float] = field(default=(), compare=False)
    given_up: list[str] = field(default_factory=list, compare=False)

    def __post_init__(self) -> None:
        self.given_up = self.given_up or [""] * len(self.requests)

    @classmethod
    def of_cuts(cls, requests: Sequence[Request], statistic: str | None) -> DrawnStage:
        """A stage without a plan, of requests that name their own batches."""
        return cls(requests, [Layout()] * len(requests), None, statistic)

    def encode(self) -> bytes:
        """The stage as JSON."""
        requests = [
            (r.stencils, r.samples, r.points, r.keep, r.optional, r.cuts) for r in self.requests
        ]
        return json.dumps(
            vars(self) | {"requests": requests}, default=methodcaller("tolist")
        ).encode()

    @classmethod
    def decode(cls, data: bytes) -> DrawnStage:
        """What `encode` was given."""
        fields = json.loads(data)
        fields["requests"] = [Request(*request) for request in as_tuples(fields["requests"])]
        fields["layouts"] = [Layout(*layout) for layout in fields["layouts"]]
        return cls(**fields | {"start": tuple(fields["start"])})


class Journal:
    """The stages that one statistic and method have drawn in a checkpoint.

    Args:
        checkpoint: Where they are.
        subject: A description of whose they are.

    Attributes:
        stages: All of them, in order.
        is_imported: Whether the first were not drawn, but gathered from what the file held.
    """

    def __init__(self, checkpoint: Checkpoint, subject: str) -> None:
        self.checkpoint = checkpoint
        self._name = digest_of(subject)
        self.stages: list[DrawnStage] = []
        while data := checkpoint.note(f"{self._name}/{len(self.stages)}"):
            self.stages.append(DrawnStage.decode(data))
        state = checkpoint.note(f"{self._name}/restarts") or "[0, 0, false]"
        self._restarts, self._inherited, self.is_imported = json.loads(state)

    @property
    def inherited(self) -> list[DrawnStage]:
        """The stages that the present plan starts from."""
        return self.stages[: self._inherited]

    @property
    def prefix(self) -> str:
        """What sets the present plan's streams apart from those of all earlier ones."""
        return f"{self._name}.{self._restarts} " if self._restarts else ""

    def save(self, number: int, stage: DrawnStage) -> None:
        """Add the next stage, or replace one."""
        self.stages[number : number + 1] = [stage]
        self.checkpoint.set_note(f"{self._name}/{number}", stage.encode())

    def restart(self, imported: Sequence[DrawnStage] = ()) -> None:
        """Let a new plan start from all the stages so far, and from any that are imported."""
        for stage in imported:
            self.save(len(self.stages), stage)
        self.is_imported |= bool(imported)
        self._restarts, self._inherited = self._restarts + 1, len(self.stages)
        state = self._restarts, self._inherited, self.is_imported
        self.checkpoint.set_note(f"{self._name}/restarts", json.dumps(state).encode())

    def keep_thresholds(self, digest: str, statistic: Statistic) -> None:
        """Store the members of a statistic that were fitted to the outputs."""
        fitted = (x if isinstance(x, AtThresholds) else None for x in statistic._members)
        self.checkpoint.set_note(f"statistic/{digest}", encode((*fitted, *statistic._fitted)))

    def with_thresholds(self, digest: str | None, statistic: Statistic) -> Statistic | None:
        """The statistic with the thresholds that were stored under a digest, if any were."""
        if not (data := self.checkpoint.note(f"statistic/{digest}")):
            return None
        stored, count = decode(data), len(statistic._members)
        members = zip(stored[:count], statistic._members, strict=True)
        statistic = statistic._with_members([fitted or given for fitted, given in members])
        return statistic._with_fitted(stored[count:])
