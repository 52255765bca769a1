"""Calling the model at every corner and design of a batch, and dropping the samples that fail."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..lattice.indices import Index
from ..problem import precision
from ..problem.compiled import batch_sizes
from ..problem.inputs.rows import select
from ..problem.levels import require_pair
from ..problem.models import at, named
from ..problem.outputs import (
    CallOutputs,
    OutputSpec,
    SampleFailure,
    WrongRows,
    changed_form,
)
from ..problem.problem import gives_pairs, inputs_of
from .calls import ModelCalls, one_sample
from .draws import BatchInputs, Draw
from .failures import Failure, Outage, is_dispensable, lacks_memory, not_finite
from .noise import is_checked

CornerOutputs = list[list[Array]]
"""The model's outputs by design, for each of the request's versions of a corner."""


class Piece(NamedTuple):
    """Samples that were evaluated together, with a mask of the good ones if some are not."""

    inputs: list[Any]  # by version of a corner
    outputs: CornerOutputs
    good: Any = None

    def rows(self, rows: Any) -> Piece:
        """Some of the good samples, if the inputs are listed."""
        inputs = [select(x, len(self.outputs[0][0]), rows) for x in self.inputs]
        return Piece(inputs, [[y[rows] for y in corner] for corner in self.outputs])


class _Longer(Exception):
    """The outputs so far turn out to have been cut short."""


class Evaluation:
    """The state of one batch while it is evaluated.

    Attributes:
        form: What the outputs of a sample look like, once that is known.
        repeats: For some samples, their outputs, those of a second call, and another design's.
        failures, reason, precision, replaced: As in `BatchResult`.
    """

    def __init__(self, inputs: BatchInputs, calls: ModelCalls, skip_failures: bool) -> None:
        self._inputs, self.calls, self._skip = inputs, calls, skip_failures
        self._problem, self._designs, self._batch = inputs.problem, inputs.designs, inputs.batch
        request = self._batch.request
        self._corners, self._calls = request.corners, request.calls(self._designs)
        self._laws = inputs_of(self._problem)
        self._is_checked = is_checked(self._batch)
        self._paired = gives_pairs(self._problem)
        if self._paired:
            require_pair(self._corners)
        self.precision = precision.DOUBLE

    def run(self, form: OutputSpec | None, repeats: int) -> list[Piece]:
        """The samples that succeed, of which the first `repeats` are evaluated twice."""
        self.form = form
        while True:
            self._inputs.begin()
            self.calls.begin()
            self.failures, self.reason, self._to_repeat = 0, "", repeats
            self.repeats: list[Array] = []
            self.replaced = [0] * len(self._corners) if self._problem.models else []
            with suppress(_Longer):
                pieces = self._pieces(self._inputs.size)
                break
        for corner in range(len(self._corners) if pieces else 0):
            calls = [piece.outputs[corner][0] for piece in pieces]
            self.precision = max(self.precision, precision.of_values(calls))
            if self._is_checked:
                self.precision = max(self.precision, precision.of_scaled_values(calls))
        return pieces

    def _pieces(self, n: int) -> list[Piece]:
        if self._problem.vectorized:
            draw = self._draw(n)
            pieces = self._evaluate(draw)
            if self._is_checked:
                self._check_rows(draw)
            return pieces
        if n == 1 or not self._laws.is_listed:
            return self._draw_singly(n)
        return self._one_by_one(self._draw(n))

    def _one_by_one(self, draw: Draw) -> list[Piece]:
        """A call for each sample. If all succeed they make one piece, which is quicker."""
        if not self._to_repeat and self.calls.knows_all(self.form):
            return self._evaluate(draw)
        pieces = [piece for i in range(draw.n) for piece in self._evaluate(draw.rows(i, i + 1))]
        if len(pieces) < draw.n:
            return pieces
        draws = draw.at_corners(self._laws, self._batch.request)
        by_corner = zip(*(piece.outputs for piece in pieces), strict=True)
        outputs = [list(map(np.concatenate, zip(*own, strict=True))) for own in by_corner]
        return [Piece(self._first_design(draws), outputs)]

    def _first_design(self, draws: list[Draw]) -> list[Any]:
        """The inputs that a statistic sees, for each version of a corner."""
        return [draws[corner].design(designs[0]) for corner, designs in self._calls]

    def _draw(self, n: int) -> Draw:
        return self.calls.drawn(self._inputs.draw(n))

    def _draw_singly(self, n: int) -> list[Piece]:
        return [piece for _ in range(n) for piece in self._evaluate(self._draw(1))]

    def _evaluate(self, draw: Draw) -> list[Piece]:
        """The samples of a draw that succeed at every corner."""
        n, good, rows = draw.n, None, range(draw.offset, draw.offset + draw.n)
        outputs: CornerOutputs = []
        index, x = self._batch.request.finest, draw.first
        draws = draw.at_corners(self._laws, self._batch.request)
        try:
            pair = self.calls.pair(n, self._noise(n)) if self._paired else None
            for corner, designs in self._calls:
                index = named(self._problem.models, self._corners[corner])
                outputs.append([])
                for design in designs:
                    x = draws[corner].design(design)
                    y, form, epsilon = pair[corner] if pair else self._call(corner, x, rows, design)
                    if not (math.isfinite(y.item()) if y.size == 1 else np.isfinite(y).all()):
                        good = self._drop_not_finite(index, x, y, good)
                        if not good.any():
                            return []
                    self._require_form(form, index)
                    self.precision = max(self.precision, epsilon)
                    outputs[-1].append(y)
        except SampleFailure as failure:
            # These samples are about to be evaluated again, or counted as one failure.
            if good is not None:
                self.failures -= n - int(good.sum())
            return self._recover(draw, x, Failure(index, None, str(failure), failure.__cause__))
        if self._to_repeat:
            self._repeat(draw.design(self._designs[0]), rows, outputs)
        return [Piece(self._first_design(draws), outputs, good)]

    def _noise(self, n: int) -> np.random.Generator:
        """A level function's generator. Each call has its own, so that any one may be left out."""
        return self._inputs.rng if n == self._batch.size else self._inputs.rng.spawn(1)[0]

    def _call(
        self, corner: int, x: Any, rows: Sequence[int], design: tuple[int, ...] | None
    ) -> CallOutputs:
        if self._skip and self.form and is_dispensable(self._problem, self._corners[corner]):
            return self._call_or_zero(corner, x, rows, design, self.form)
        return self.calls.at_corner(corner, x, rows, design, self.form if self._skip else None)

    def _call_or_zero(
        self,
        corner: int,
        x: Any,
        rows: Sequence[int],
        design: tuple[int, ...] | None,
        form: OutputSpec,
    ) -> CallOutputs:
        """A cheap model's outputs, with 0 for the samples that fail, which halving singles out."""
        n = len(rows)
        try:
            found = self.calls.at_corner(corner, x, rows, design, form)
            if found.form.is_cut_from(form):
                raise SampleFailure(f"returned {found.form}, where other calls gave {form}")
        except SampleFailure as failure:
            if isinstance(failure.__cause__, Outage) or (n > 1 and not self._laws.is_listed):
                raise
            if n > 1:
                halves = [
                    self._call_or_zero(corner, select(x, n, half), rows[half], design, form)
                    for half in (slice(n // 2), slice(n // 2, n))
                ]
                return halves[0]._replace(values=np.concatenate([own.values for own in halves]))
            found = CallOutputs(np.full((1, *form.shape), np.nan), form, precision.DOUBLE)
        values = found.values.reshape(n, -1)
        has_failed = ~np.isfinite(values).all(axis=1, keepdims=True)
        self.replaced[corner] += int(has_failed.sum())
        return found._replace(values=np.where(has_failed, 0.0, values).reshape(found.values.shape))

    def _require_form(self, found: OutputSpec, index: Index) -> None:
        known = self.form
        if known is None or found.matches(known):
            self.form = found
        elif self._skip and found.is_cut_from(known):
            raise SampleFailure(f"returned {found}, where other calls gave {known}")
        elif self._skip and known.is_cut_from(found):
            self.form = found
            raise _Longer
        else:
            raise changed_form(known, found, index)

    def _drop_not_finite(self, index: Index, x: Any, y: Array, good: Any) -> Any:
        """The mask of the samples that are still good."""
        n = len(y)
        good = np.ones(n, dtype=bool) if good is None else good
        bad = np.flatnonzero(good & ~np.isfinite(y).reshape(n, -1).all(axis=1))
        if bad.size:
            first = int(bad[0])
            self._fail(Failure(index, one_sample(x, n, first), not_finite(y[first])), bad.size)
            good[bad] = False
        return good

    def _recover(self, draw: Draw, x: Any, failure: Failure) -> list[Piece]:
        """Deal with a call that failed, by halving the batch until the culprit stands alone."""
        n, index, cause = draw.n, failure.index, failure.cause
        if isinstance(cause, Outage) or (self._batch.request.optional and lacks_memory(cause)):
            raise ModelError(f"{at(index)} the model could not run. {cause}", index) from cause
        if n == 1:
            self._fail(replace(failure, inputs=one_sample(x, 1, 0)))
            return []
        halves: Sequence[Draw] = ()
        with suppress(LookupError):
            halves = () if self._paired else (draw.rows(0, n // 2), draw.rows(n // 2, n))
        if not halves:
            # Noise that cannot be split is replaced. Counting the sample that sank the batch
            # keeps the result from claiming to be unbiased.
            self._fail(failure)
            return self._draw_singly(n - 1)
        pieces = [piece for half in halves for piece in self._evaluate(half)]
        if not self._skip:  # no sample fails by itself
            self._fail(failure)
        return pieces

    def _fail(self, failure: Failure, count: int = 1) -> None:
        if self._paired:
            failure = replace(failure, inputs=None)
        if not self._skip:
            raise failure.error(self._problem) from failure.cause
        self.failures += count
        self.reason = self.reason or failure.message(self._problem)

    def _check_rows(self, draw: Draw) -> None:
        """Call the model on another number of samples, if its first axis may be right by chance."""
        n, problem = draw.n, self._problem
        if self.form is None or n == 1:
            return
        shapes = [shape for _, shape in self.form.names] or [self.form.shape]
        # A model for one sample reads rows as inputs, and so returns a value for each input.
        may_read_rows = problem.batch_size == n == len(problem.names or ())
        # A compiled model is never given `n` rows as such, and may have seen its small size only.
        n, other = (
            batch_sizes(problem, self._corners[0]) if problem.compiled else (n, min(2, n - 1))
        )
        if not (may_read_rows or any(n in shape for shape in shapes)):
            return
        self.calls.evaluations[0] += min(2, draw.n - 1)
        try:
            self.calls.try_size(self._resized(draw, other), other)
        except WrongRows as error:
            if error.rows == n:
                raise
        except SampleFailure:
            pass  # it says nothing of the axes, and the batch has counted its own failures

    def _resized(self, draw: Draw, n: int) -> Any:
        """The inputs of a call on `n` samples. A level function makes its own."""
        if self._paired:
            return self._inputs.rng
        if self._laws.is_listed:
            return select(draw.first, draw.n, np.arange(n) % draw.n)
        return self._inputs.draw(n).first

    def _repeat(self, x: Any, rows: range, outputs: CornerOutputs) -> None:
        """Evaluate some samples again, in other rows, as noise may come from a fixed seed."""
        n, count = len(rows), min(len(rows), self._to_repeat)
        self._to_repeat -= count
        corner = self._corners.index(self._batch.request.finest)
        first, other = (outputs[corner][design][::-1][:count] for design in (0, -1))
        with suppress(SampleFailure):
            last = select(x, n, np.arange(n)[::-1][:count])
            again = self._call(corner, last, rows[::-1][:count], None).values
            if again.shape == first.shape:
                values = np.stack([first, again, other], axis=1).reshape(count, 3, -1)
                self.repeats.append(values[np.isfinite(values).all(axis=(1, 2))])
