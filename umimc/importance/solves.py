"""Calling the user's model far out in the tails, where it may fail."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..errors import ModelError
from ..lattice.indices import Index
from ..problem.compiled import model_clock
from ..problem.inputs.rows import count, select
from ..problem.model import call_model
from ..problem.outputs import CallOutputs, OutputSpec, SampleFailure
from ..problem.problem import Problem
from ..sampling.failures import Failure, Outage, lacks_memory, not_finite


class Solved(NamedTuple):
    """The outputs of some samples, with NaN where the model failed.

    Attributes:
        failures: What the model did there, by row.
        causes: What it raised there, if that is known.
        seconds: The time that it took for all.
    """

    outputs: Array
    failures: dict[int, str]
    causes: dict[int, Any]
    seconds: float = 0.0

    @classmethod
    def blank(cls, n: int) -> Solved:
        """Room for so many outputs."""
        return cls(np.full(n, np.nan), {}, {})

    def error(self, problem: Problem, index: Index, x: Any, row: int) -> ModelError:
        """The error for a row that failed."""
        failure = Failure(index, select(x, count(x), row), self.failures[row], self.causes.get(row))
        error = failure.error(problem)
        error.__cause__ = failure.cause
        return error


Solver = Callable[[Index, Any], Solved]
"""Gives the outputs of a draw at an index."""


@dataclass(frozen=True)
class ModelSolver:
    """The solver that calls a problem's model.

    Attributes:
        keeps_causes: Whether to return what the model raised, which may not survive pickling.
    """

    subject: Problem
    keeps_causes: bool = True

    def __call__(self, index: Index, x: Any) -> Solved:
        n, start = count(x), model_clock()
        size = (self.subject.batch_size or n) if self.subject.vectorized else 1
        solved = Solved.blank(n)
        with np.errstate(all="ignore"):  # an overflow shows in the output
            for first in range(0, n, size):
                self._solve(index, x, range(first, min(first + size, n)), solved)
        return solved._replace(seconds=model_clock() - start)

    def _solve(self, index: Index, x: Any, rows: range, solved: Solved) -> None:
        """Fill in some rows. A call that fails is halved until each culprit stands alone."""
        chosen = slice(rows.start, rows.stop) if self.subject.vectorized else rows.start
        try:
            call = call_model(self.subject, index, select(x, count(x), chosen), len(rows))
        except SampleFailure as failure:
            cause = failure.__cause__
            if cause and (isinstance(cause, Outage) or lacks_memory(cause)):
                raise cause from None  # no sample is to blame
            if len(rows) == 1:
                solved.failures[rows.start] = str(failure)
                solved.causes[rows.start] = cause if self.keeps_causes else None
                return
            for half in rows[: len(rows) // 2], rows[len(rows) // 2 :]:
                self._solve(index, x, half, solved)
            return
        enter(solved, rows, call)


def enter(solved: Solved, rows: range, call: CallOutputs) -> None:
    """Put the outputs of a call in their rows."""
    _require_one_output(call.form)
    outputs = call.values.reshape(len(rows))
    is_sound = np.isfinite(outputs)
    solved.outputs[rows.start : rows.stop] = np.where(is_sound, outputs, np.nan)
    solved.failures.update(
        {rows[i]: not_finite(outputs[i, ...]) for i in np.flatnonzero(~is_sound)}
    )


def _require_one_output(form: OutputSpec) -> None:
    if np.prod(form.shape) != 1:
        raise ValueError(
            f'sampling="importance" takes one output, but the model returns {form}. Return the one '
            "that matters. For a failure of any of several, return the largest ratio to its limit."
        )
