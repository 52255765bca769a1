"""Calls of the model that look in the checkpoint first, so that only what is new is evaluated."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from ..problem.inputs.rows import duplicate, select
from ..problem.outputs import CallOutputs, OutputSpec, SampleFailure
from ..problem.problem import inputs_of
from ..sampling.calls import ModelCalls, one_sample
from ..sampling.deadline import Deadline
from ..sampling.draws import BatchInputs, Draw
from ..sampling.failures import Outage
from ..sampling.request import Design
from .cache import EvaluationCache
from .records import (
    CallKey,
    CallRecord,
    RowResult,
    as_inputs,
    entries_of,
    outputs_of,
    parts,
    shapes,
)


class Wanted(NamedTuple):
    """An evaluation that a batch lacks, with the inputs of that one sample."""

    record: CallRecord
    row: int
    x: Any


@dataclass(eq=False)
class Missing(Exception):
    """Some rows of a call are not known, and the model is not to be called."""

    key: CallKey
    rows: Sequence[int]


class CachedCalls(ModelCalls):
    """Calls whose counts, failures and bits are the same whichever rows were known.

    Args:
        inputs: Those of the batch.
        cache: What is known of it.
        may_call: Whether the model may be called. If not, `Missing` is raised instead.
        recorded: Whether the batch was drawn before, so that any stored inputs are its own,
            whatever the generator gives now.
    """

    def __init__(
        self,
        inputs: BatchInputs,
        cache: EvaluationCache,
        deadline: Deadline | None,
        may_call: bool,
        recorded: bool,
    ) -> None:
        super().__init__(inputs.problem, inputs.batch.request, deadline)
        self._source, self._batch, self._designs = inputs, inputs.batch, inputs.designs
        self._cache, self._may_call, self._recorded = cache, may_call, recorded
        self._laws = inputs_of(self._problem)
        calls = self._batch.request.calls(self._designs)
        self._all_calls = [(corner, design) for corner, designs in calls for design in designs]
        # Nothing says which axis of an inputs function's draw runs over the samples.
        self._whole_calls = self._problem.vectorized and not self._laws.is_listed
        self._called = False

    def begin(self) -> None:
        self._draws = -1

    def drawn(self, draw: Draw) -> Draw:
        self._draws += 1
        self._drawn = self._as_stored(draw) if self._recorded else draw
        self._at_corners = self._drawn.at_corners(self._laws, self._batch.request)
        self._records: dict[tuple[int, Design | None], list[CallRecord]] = {}
        return self._drawn

    def knows_all(self, spec: OutputSpec | None) -> bool:
        form, *others = {
            entry.kind.form if (entry := record.entries[row]) and entry.sound else None
            for call in self._all_calls
            for row, record in enumerate(self._records_of(*call))
        }
        return form is not None and not others and spec in (None, form)

    def at_corner(
        self,
        corner: int,
        x: Any,
        rows: Sequence[int],
        design: Design | None,
        whole: OutputSpec | None = None,
    ) -> CallOutputs:
        def call(missing: Sequence[int]) -> CallOutputs:
            own = x if len(missing) == n else select(x, n, np.flatnonzero(np.isin(rows, missing)))
            return self._call(corner, own, len(missing))[0]

        n = len(rows)
        self.evaluations[corner] += n
        return self._look_up(corner, design, rows, call, whole)

    def pair(self, n: int, rng: np.random.Generator) -> list[CallOutputs]:
        def call(corner: int, missing: Sequence[int]) -> CallOutputs:
            return both()[corner]

        finest = self._corners.index(self._finest)
        both = cache(partial(self._call, finest, rng, n))
        self.evaluations[finest] += n
        return [self._look_up(i, (), range(n), partial(call, i)) for i, _ in self._all_calls]

    def try_size(self, x: Any, n: int) -> None:
        if self._called:
            super().try_size(x, n)

    def wanted(self, repeats: int, missing: Missing) -> Iterator[Wanted]:
        """All that the batch lacks, of which `missing` was the first to be met."""
        n, finest = self._batch.size, self._corners.index(self._finest)
        singly = not self._laws.is_listed
        again = range(n - repeats, n) if self._problem.vectorized else range(repeats)
        self.begin()
        self._source.begin()
        for _ in range(n if singly else 1):
            size = self.drawn(self._source.draw(1 if singly else n)).n
            calls: dict[Any, range] = dict.fromkeys(self._all_calls, range(size))
            calls[finest, None] = again
            for call, own in calls.items():
                rows = sorted({*own, *missing.rows}) if self._key(*call) == missing.key else own
                x = self._inputs(*call)
                for row in rows:
                    record = self._records_of(*call)[row]
                    if not self._cache.stands(record.entries[row]):
                        yield Wanted(record, row, one_sample(x, size, row, x))

    def _look_up(
        self,
        corner: int,
        design: Design | None,
        rows: Sequence[int],
        call: Callable[[Sequence[int]], CallOutputs],
        whole: OutputSpec | None = None,
    ) -> CallOutputs:
        """The outputs of some rows, of which `call` evaluates those that are missing."""
        records = self._records_of(corner, design)
        found: dict[int, Any] = {row: records[row].entries[row] for row in rows}
        missing = [row for row, entry in found.items() if not self._is_known(entry, whole)]
        if missing and not self._may_call:
            raise Missing(self._key(corner, design), missing)
        if missing and self._whole_calls:
            missing = list(rows)
        self.seconds[corner] += sum(found[row].seconds for row in found.keys() - missing)
        if missing:
            self._called, before = True, self.seconds[corner]
            try:
                entries = entries_of(call(missing), self.seconds[corner] - before)
            except SampleFailure as failure:
                if len(missing) == 1 and not isinstance(failure.__cause__, Outage):
                    entry = RowResult.failed(str(failure), self.seconds[corner] - before)
                    self._cache.enter(records, {missing[0]: entry})
                raise
            fresh = dict(zip(missing, entries, strict=True))
            self._cache.enter(records, fresh)
            found |= fresh
        return outputs_of(list(found.values()))

    def _is_known(self, entry: Any, whole: OutputSpec | None) -> bool:
        """Outputs that were cut short are not, if one sample may have cut all of their call."""
        if whole and self._problem.vectorized and entry and entry.sound:
            return entry.kind.form == whole or not entry.kind.form.is_cut_from(whole)
        return self._cache.stands(entry)

    def _as_stored(self, draw: Draw) -> Draw:
        """The draw with every value that a stored call had in the place of the new one."""
        # Paths and fields are coarsened from the finest corner. Other inputs are alike at all.
        corner = self._corners.index(self._finest) if self._laws.sources else 0
        own = shapes(as_inputs(draw.first, draw.n))
        calls = {
            design: record.inputs
            for design in self._designs
            for record in self._cache.records[self._key(corner, design)]
            if own and shapes(record.inputs) == own and len(record.entries) == draw.n
        }
        # One stored design alone may be another statistic's, whose net has other columns.
        if len(calls) < min(len(self._designs), 2):
            return draw
        first, second = duplicate(draw.first), duplicate(draw.second)
        for design, stored in calls.items():
            for i, values in enumerate(self._factors(stored)):
                self._factors(second if i in design else first)[i][...] = values
        return Draw(draw.n, first, second)

    def _factors(self, x: Any) -> Any:
        """Views of the inputs that a design numbers."""
        return x.T if self._laws.is_listed and not isinstance(x, dict) else parts(x)

    def _inputs(self, corner: int, design: Design | None) -> Any:
        """The inputs of every sample of the latest draw, at one corner and design."""
        return self._at_corners[corner].design(self._designs[0] if design is None else design)

    def _key(self, corner: int, design: Design | None) -> CallKey:
        return CallKey(self._batch.place, self._draws, self._corners[corner], design)

    def _records_of(self, corner: int, design: Design | None) -> list[CallRecord]:
        """The record of each row of the latest draw, at one corner and design."""
        if (call := (corner, design)) not in self._records:
            x, n, drawn = self._inputs(*call), self._drawn.n, self._drawn.design(design or ())
            self._records[call] = self._cache.find(self._key(*call), x, n, self._whole_calls, drawn)
        return self._records[call]
