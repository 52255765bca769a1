"""The calls of the model for one batch: counted, timed, and held to a deadline."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..problem.compiled import model_clock
from ..problem.inputs.rows import select
from ..problem.model import call_level_function, call_model
from ..problem.outputs import CallOutputs, OutputSpec
from ..problem.problem import Problem, gives_pairs
from .deadline import Deadline
from .draws import Draw
from .request import Request


class ModelCalls:
    """Gives an `Evaluation` its outputs. This one has no memory, and always calls the model.

    Corners are numbered as in the request.

    Attributes:
        evaluations: How many samples were evaluated at each corner.
        seconds: The time that they took there.
    """

    def __init__(self, problem: Problem, request: Request, deadline: Deadline | None) -> None:
        self._problem, self._corners, self._deadline = problem, request.corners, deadline
        self._finest = request.finest
        self.evaluations = [0] * len(self._corners)
        self.seconds = [0.0] * len(self._corners)

    def begin(self) -> None:
        """Take note that the batch starts, or starts again, with its first draw."""

    def drawn(self, draw: Draw) -> Draw:
        """The inputs to evaluate, given those that were just drawn."""
        return draw

    def knows_all(self, spec: OutputSpec | None) -> bool:
        """Whether every output of the latest draw is at hand, and has that shape."""
        return False

    def at_corner(
        self,
        corner: int,
        x: Any,
        rows: Sequence[int],
        design: tuple[int, ...] | None,
        whole: OutputSpec | None = None,
    ) -> CallOutputs:
        """The outputs of some rows of the latest draw.

        Args:
            corner: Where to evaluate.
            x: The inputs of those rows there.
            rows: Their places in the draw.
            design: Which inputs come from a second draw, and which version they are, as in
                `Request.calls`; None for a repeat that looks for noise.
            whole: If outputs that were cut short are skipped, what whole ones look like.
        """
        self.evaluations[corner] += len(rows)
        return self._call(corner, x, len(rows))[0]

    def pair(self, n: int, rng: np.random.Generator) -> list[CallOutputs]:
        """Every corner from one call of a level function, which is charged to the finest."""
        corner = self._corners.index(self._finest)
        self.evaluations[corner] += n
        return self._call(corner, rng, n)

    def try_size(self, x: Any, n: int) -> None:
        """Call the first corner on `n` samples, only to see whether its outputs can be read."""
        self._call(0, x, n)

    def _call(self, corner: int, x: Any, n: int) -> list[CallOutputs]:
        """One timed call. The `x` of a level function is its generator."""
        if self._deadline:
            self._deadline.start_call(corner, n)
        start = model_clock()
        try:
            if gives_pairs(self._problem):
                return call_level_function(self._problem, self._corners, n, x)
            if not self._problem.vectorized:
                x = one_sample(x, 1, 0, default=x)
            return [call_model(self._problem, self._corners[corner], x, n)]
        finally:
            self.seconds[corner] += model_clock() - start


def one_sample(x: Any, n: int, row: int | slice, default: Any = None) -> Any:
    """One sample of a draw of `n`, or the default if the draw has no axis of samples."""
    try:
        return select(x, n, row)
    except LookupError:
        return default
