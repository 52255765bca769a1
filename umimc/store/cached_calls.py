"""Calls of the model that look in the checkpoint first, so that only what is new is evaluated."""

import math
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..problem.inputs.named import MixedInputs
from ..problem.inputs.scalars import duplicate, select
from ..problem.outputs import CallOutputs, OutputSpec, SampleFailure
from ..problem.problem import Problem, distributions, gives_pairs
from ..sampling.calls import ModelCalls, one_sample
from ..sampling.deadline import Deadline
from ..sampling.draws import BatchInputs, Draw
from ..sampling.request import Request
from .cache import EvaluationCache, Missing
from .records import CallKey, CallRecord, entries_of, parts


class Wanted(NamedTuple):
    """An evaluation that a batch lacks, with the inputs of that one sample."""

    call_record: CallRecord
    row: int
    x: Any


class GuardedCalls(ModelCalls):
    """Calls in which a lack of memory ends an optional request, and is blamed on no sample."""

    def __init__(self, problem: Problem, request: Request, deadline: Deadline | None) -> None:
        super().__init__(problem, request, deadline)
        self._is_optional = request.optional

    def _call(self, corner: int, x: Any, n: int) -> list[CallOutputs]:
        try:
            return super()._call(corner, x, n)
        except SampleFailure as failure:
            if self._is_optional and lacks_memory(failure):
                raise MemoryError from failure
            raise


def lacks_memory(error: BaseException | None) -> bool:
    """Whether an error is a `MemoryError`, or was raised because of one."""
    causes: list[BaseException] = []
    while error is not None and error not in causes:
        causes.append(error)
        error = error.__cause__ or error.__context__
    return any(isinstance(cause, MemoryError) for cause in causes)


class CachedCalls(GuardedCalls):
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
        deadline: Deadline | None = None,
        may_call: bool = True,
        recorded: bool = False,
    ) -> None:
        problem: Problem = inputs.problem
        super().__init__(problem, inputs.batch.request, deadline)
        self._source, self._batch, self._designs = inputs, inputs.batch, inputs.designs
        self._cache, self._may_call, self._recorded = cache, may_call, recorded
        self._place = self._batch.place
        self._times: list[list[float]] = [[] for _ in self._corners]
        self._laws = distributions(problem)
        # Nothing says which axis of an inputs function's draw runs over the samples.
        self._whole_calls = problem.vectorized and self._laws is None
        self._called = False

    @property
    def seconds(self) -> list[float]:
        return [math.fsum(times) for times in self._times]

    def begin(self) -> None:
        self._draws = -1

    def drawn(self, draw: Draw) -> Draw:
        self._draws += 1
        self._drawn = self._as_stored(draw) if self._recorded else draw
        self._at_corners: list[Draw] = []
        return self._drawn

    def knows_all(self, spec: OutputSpec | None) -> bool:
        known = self._cache.form_of_all(self._call_key(*call) for call in self._all_calls())
        return known is not None and spec in (None, known)

    def at_corner(
        self,
        corner: int,
        x: Any,
        rows: Sequence[int],
        design: tuple[int, ...] | None,
        whole: OutputSpec | None = None,
    ) -> CallOutputs:
        key, n = self._call_key(corner, design), len(rows)

        def call(missing: Sequence[int]) -> CallOutputs:
            self._require_model(key, missing)
            own = x if len(missing) == n else select(x, n, np.flatnonzero(np.isin(rows, missing)))
            return self._call(corner, own, len(missing))[0]

        if whole and whole.shape and self._problem.vectorized:
            self._cache.drop_short(key, rows, whole)
        self.evaluations[corner] += n
        return self._cache.evaluate(key, rows, call, self._whole_calls, self._times[corner])

    def pair(self, n: int, rng: np.random.Generator) -> list[CallOutputs]:
        """A level function draws as it goes, so only a batch's first call can be left out."""
        corner, rows = self._corners.index(self._finest), range(n)
        keys = [self._call_key(i, ()) for i in range(len(self._corners))]
        if not self._draws and not any(self._cache.missing(key, rows) for key in keys):
            self.evaluations[corner] += n
            both = zip(keys, self._times, strict=True)
            return [self._cache.read(key, rows, times) for key, times in both]
        self._require_model(keys[corner], rows)
        self._seconds[corner] = 0.0
        try:
            outputs = super().pair(n, rng)
        except SampleFailure:
            self._times[corner].append(self._seconds[corner])
            raise
        for i, (key, own) in enumerate(zip(keys, outputs, strict=True)):
            entries = entries_of(own, self._seconds[corner] * (i == corner))
            self._times[i].extend(entry.seconds for entry in entries)
            self._cache.enter(key, rows, entries)
        return outputs

    def try_size(self, x: Any, n: int) -> None:
        if self._called:
            super().try_size(x, n)

    def wanted(self, repeats: int, missing: Missing) -> Iterator[Wanted]:
        """All that the batch lacks, of which `missing` was the first to be met."""
        n, finest = self._batch.size, self._corners.index(self._finest)
        singly = not self._problem.vectorized and self._laws is None
        again = range(n - repeats, n) if self._problem.vectorized else range(repeats)
        self.begin()
        self._source.begin()
        for first in range(n if singly else 1):
            rows = range(self.drawn(self._source.draw(1 if singly else n)).n)
            calls = dict.fromkeys(self._all_calls(), rows)
            calls[finest, None] = range(first in again) if singly else again
            for (corner, design), own in calls.items():
                key = CallKey(self._place, self._draws, self._corners[corner], design)
                some = sorted({*own, *missing.rows}) if key == missing.call_key else own
                if some and (lacking := self._cache.missing(self._call_key(corner, design), some)):
                    x = self._inputs(corner, design)
                    for row in lacking:
                        record = self._cache.record_of(key, row)
                        yield Wanted(record, row, one_sample(x, len(rows), row, x))

    def _as_stored(self, draw: Draw) -> Draw:
        """The draw with every value that a stored call had in the place of the new one."""
        # Paths and fields are coarsened from the finest corner. Other inputs are alike at all.
        corner = self._finest if isinstance(self._laws, MixedInputs) else self._corners[0]
        calls = {
            design: self._cache.stored_inputs(
                CallKey(self._place, self._draws, corner, design), draw.n
            )
            for design in self._designs
        }
        shapes = (
            [np.shape(part) for part in parts(draw.first)]
            if any(map(parts, calls.values()))
            else []
        )
        calls = {d: x for d, x in calls.items() if shapes and [p.shape for p in parts(x)] == shapes}
        # One stored design alone may be another statistic's, whose net has other columns.
        if len(calls) < min(len(self._designs), 2):
            return draw
        first, second = duplicate(draw.first), duplicate(draw.second)
        for design, stored in calls.items():
            for i, values in enumerate(self._factors(stored)):
                self._factors(second if i in design else first)[i][...] = values
        return draw._replace(first=first, second=second)

    def _factors(self, x: Any) -> Any:
        """Views of the inputs that a design numbers."""
        return x.T if self._laws and not isinstance(x, dict) else parts(x)

    def _all_calls(self) -> list[tuple[int, tuple[int, ...] | None]]:
        calls = self._batch.request.calls(self._designs)
        return [(corner, design) for corner, designs in calls for design in designs]

    def _inputs(self, corner: int, design: tuple[int, ...] | None) -> Any:
        """The inputs of every sample of the latest draw, at one corner and design."""
        if not self._at_corners:
            self._at_corners = self._drawn.at_corners(self._laws, self._batch.request)
        return self._at_corners[corner].design(self._designs[0] if design is None else design)

    def _call_key(self, corner: int, design: tuple[int, ...] | None) -> CallKey:
        key = CallKey(self._place, self._draws, self._corners[corner], design)
        if not self._cache.is_open(key):
            x = None if gives_pairs(self._problem) else self._inputs(corner, design)
            drawn = partial(self._drawn.design, design or ())
            self._cache.open(key, x, self._drawn.n, self._whole_calls, drawn)
        return key

    def _require_model(self, key: CallKey, rows: Sequence[int]) -> None:
        if not self._may_call:
            raise Missing(key, rows)
        self._called = True
