"""How requests are cut into batches.

Each group of corners has one endless stream of random samples, which stages use up in order, and
each round of nets has a stream of its own. The cuts depend on the problem and on the stage, never
on the workers or the clock, so one seed gives the same bits wherever it runs.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..arrays import power_of_two
from ..problem.problem import Problem, declared_cost, numbers_per_sample
from .request import Batch, Request, stream_of_net

_FEWEST_ROWS = 16
_MOST_ROWS = 2**15
_MOST_NUMBERS = 2**21
_MOST_SINGLE_CALLS = 2**10
# A stage is cut into at least so many parts, for workers to share and for a kill to lose only one,
_PARTS_OF_A_STAGE = 8
# but not into parts of fewer samples than this, which the overhead of a call would outweigh.
ROWS_WORTH_A_CALL = 2**8
# A graded batch holds at most this share of the samples before it. Both are part of the format.
_GRADE_OF_STREAMS, _GRADE_OF_NETS = 512, 8


class Layout(NamedTuple):
    """A request's batches, in the form in which a checkpoint records them.

    Attributes:
        stream: That of the random samples, or the name that the nets' numbers are appended to.
        start: The position of the first random sample.
        largest: The most samples in one call of the model.
        graded: Whether batches grow from single samples, as suits a model that takes one a call.
    """

    stream: str = ""
    start: int = 0
    largest: int = 1
    graded: bool = False

    def batches(self, request: Request) -> Iterator[Batch]:
        """The request's batches. They are made as they are needed, as there may be billions."""
        if request.cuts:
            yield from (Batch.from_cut(request, cut) for cut in request.cuts)
        elif request.points == 1:
            yield from self._cut(request, 0, request.samples, _GRADE_OF_STREAMS)
        else:
            for net in range(1, request.samples + 1):
                yield from self._cut(request, net, request.points, _GRADE_OF_NETS)

    def first_samples(self, request: Request) -> Batch:
        """All the request's random samples, or all of its first net, as if they were one batch."""
        if request.points == 1:
            return Batch(request, self.stream, self.start, request.samples)
        return Batch(request, stream_of_net(self.stream, 1), self.start, request.points, net=1)

    def _cut(self, request: Request, net: int, samples: int, grade: int) -> Iterator[Batch]:
        stream = stream_of_net(self.stream, net) if net else self.stream
        position, end = self.start, self.start + samples
        while position < end:
            size = self.largest
            if self.graded:
                size = min(power_of_two(position / grade), size)
                size -= position % size
            size = min(size, end - position)
            yield Batch(request, stream, position, size, net)
            position += size


class Batching:
    """Gives each request the next unused part of its stream.

    Args:
        problem: Whose samples they are.
        prefix: What sets the run's streams apart from all others, if it must have new ones.

    Attributes:
        width: How many numbers one sample holds, once that is known. It bounds a batch's memory.
    """

    def __init__(self, problem: Problem, prefix: str = "") -> None:
        self._problem, self._prefix = problem, prefix
        self._root_cost = declared_cost(problem, problem.coarsest)
        self._positions: dict[str, int] = defaultdict(int)
        self.width = 1

    @property
    def rows_in_memory(self) -> int:
        """The most samples whose features may be held at once."""
        return max(power_of_two(_MOST_NUMBERS / self.width), _FEWEST_ROWS)

    def lay_out(self, requests: Sequence[Request]) -> list[Layout]:
        """The layouts of one stage's requests, which use up their parts of the streams."""
        costs = [declared_cost(self._problem, r.finest) / self._root_cost for r in requests]
        work = sum(r.samples * r.points * cost for r, cost in zip(requests, costs, strict=True))
        return [
            self._next(request, self._largest(request, cost, work))
            for request, cost in zip(requests, costs, strict=True)
        ]

    def _next(self, request: Request, largest: int) -> Layout:
        name, graded = f"{self._prefix}{request.corners}", not self._problem.vectorized
        if request.points > 1:
            rounds = f"{name} round"
            self._positions[rounds] += 1
            return Layout(f"{rounds} {self._positions[rounds]}", 0, largest, graded)
        start = self._positions[name]
        self._positions[name] += request.samples
        return Layout(f"{name}x1", start, largest, graded)

    def _largest(self, request: Request, relative_cost: float, work: float) -> int:
        """The largest batch. A model's memory grows with its cost, so expensive ones are small."""
        problem = self._problem
        in_memory = min(
            _MOST_ROWS / max(relative_cost, 1),
            _MOST_NUMBERS / numbers_per_sample(problem, request.finest),
            self.rows_in_memory,
        )
        # Nets are parts already, and are cut only to fit in memory.
        part = max(work / _PARTS_OF_A_STAGE / relative_cost, ROWS_WORTH_A_CALL)
        part = part if request.points == 1 else in_memory
        largest = power_of_two(min(in_memory, part if problem.vectorized else _MOST_SINGLE_CALLS))
        return min(largest, problem.batch_size or largest)
