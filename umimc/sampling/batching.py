"""How requests are cut into batches.

Each group of corners has one endless stream of samples, cut into cells that grow with their
position. Stages use up the cells in order. The cuts depend on the problem alone, never on the
workers, the clock or the tolerance, so a run with a tighter tolerance meets the same cells again.

A net is the start of an endless sequence, named by its round and not by its size. So where a
tighter run takes larger nets, they begin with the points of the smaller ones.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator

from ..arrays import power_of_two
from ..problem.problem import Problem, declared_cost, numbers_per_sample
from .request import Batch, Request

_SMALLEST_CELL = 16
_LARGEST_CELL = 2**15
_MOST_NUMBERS = 2**21
_MOST_SINGLE_CALLS = 2**10
_CELLS_PER_DOUBLING = 8
# More points than this in one task would leave the workers of a slow model without any.
_MOST_FUSED = 2**8


class Batching:
    """Hands out the next batches of each stream.

    Args:
        problem: Whose samples they are.
        released: Says whether a checkpoint of the first release holds a batch, if there is one.

    Attributes:
        width: How many numbers one sample holds, once that is known. It bounds a batch's memory.
        prefix: What sets the run's streams apart from all others, if it must have new ones.
    """

    def __init__(self, problem: Problem, released: Callable[[Batch], bool] | None = None) -> None:
        self._problem, self._released = problem, released
        self._root_cost = declared_cost(problem, problem.coarsest)
        self._positions: dict[str, int] = defaultdict(int)
        self.width = 1
        self.prefix = ""

    @property
    def rows_in_memory(self) -> int:
        """The most samples whose features may be held at once."""
        return max(power_of_two(_MOST_NUMBERS / self.width), _SMALLEST_CELL)

    def batches(self, request: Request, last: bool = False) -> Iterator[Batch]:
        """The request's batches, which use up their part of the stream.

        `last` says that no more work is planned after them.
        """
        if request.cuts:
            yield from (Batch(request, *cut) for cut in request.cuts)
            return
        stream, largest = self._stream(request), self._largest(request)
        if request.points > 1:
            stream = stream if self._released else self._round(request, last)
            for _ in range(request.samples):
                self._positions[stream] += 1
                yield from self.net(request, f"{stream}/{self._positions[stream]}")
            return
        left = request.samples
        while left > 0:
            start = self._positions[stream]
            cell = self._cell(request, start, largest)
            self._positions[stream] += cell
            size = min(largest if request.few_calls and self._problem.vectorized else cell, left)
            whole = Batch(request, stream, start, cell)
            if self._released and (request.at_least or cell <= left) and self._released(whole):
                size = cell
            yield Batch(request, stream, start, size)
            left -= size

    def net(self, request: Request, name: str) -> Iterator[Batch]:
        """The batches of one net."""
        start, largest = 0, self._largest(request)
        while start < request.points:
            size = min(largest, request.points - start)
            if not (self._problem.vectorized or self._released):
                size = min(size, power_of_two(start / _CELLS_PER_DOUBLING))
            yield Batch(request, name, start, size)
            start += size

    def nets_in_a_call(self, request: Request) -> int:
        """How many of a request's nets are small enough to share one call of the model."""
        if not self._problem.vectorized:
            return 0
        return min(self._largest(request), _MOST_FUSED) // request.points

    def released_nets(self, request: Request) -> int:
        """How many of the next nets of the request's size a released checkpoint holds."""
        stream, count = self._stream(request), 0
        size = min(self._largest(request), request.points)
        while self._released and self._released(
            Batch(request, f"{stream}/{self._positions[stream] + count + 1}", 0, size)
        ):
            count += 1
        return count

    def next_batch(self, request: Request) -> Batch:
        """The request as one batch where its stream now stands, or as a first net."""
        stream = self._stream(request)
        if request.points > 1:
            return Batch(request, f"{stream}/1", 0, request.points)
        return Batch(request, stream, self._positions[stream], request.samples)

    def whole_cells(self, request: Request) -> int:
        """The count nearest to the request's that leaves no cell partly used, if one is near."""
        start, largest = self._positions[self._stream(request)], self._largest(request)
        count = 0
        while (cell := self._cell(request, start + count, largest)) < largest:
            if count + cell / 2 >= request.samples:
                break
            count += cell
        else:
            count += round((request.samples - count) / cell) * cell
        return count if abs(count - request.samples) <= request.samples / 3 else request.samples

    def _round(self, request: Request, last: bool) -> str:
        """The last round has most of the work, so it has one name however many came before."""
        rounds = f"{self.prefix}{request.corners} round"
        self._positions[rounds] += not last
        return f"{rounds} {'last' if last else self._positions[rounds]}"

    def _largest(self, request: Request) -> int:
        """The largest batch. Expensive samples come in small ones, to bound work and memory."""
        relative_cost = declared_cost(self._problem, request.finest) / self._root_cost
        largest = min(power_of_two(_LARGEST_CELL / max(relative_cost, 1)), self.rows_in_memory)
        numbers = numbers_per_sample(self._problem, request.finest)
        largest = min(largest, power_of_two(_MOST_NUMBERS / numbers))
        if not self._problem.vectorized:
            share = request.points / 16 if request.points > 1 and self._released else largest
            largest = min(largest, _MOST_SINGLE_CALLS, power_of_two(share))
        return min(largest, self._problem.batch_size or largest)

    def _cell(self, request: Request, position: int, largest: int) -> int:
        if not self._problem.vectorized:
            return min(power_of_two(position / 512), largest)
        # A partly used last cell cannot be reused, so the busiest stream is cut finest.
        per_doubling = _CELLS_PER_DOUBLING if request.finest == self._problem.coarsest else 2
        # With several directions much of the work lies in terms of a few samples each.
        smallest = _SMALLEST_CELL if self._problem.ndim == 1 else _SMALLEST_CELL // 4
        return min(max(power_of_two(position / per_doubling), smallest), largest)

    def _stream(self, request: Request) -> str:
        return f"{self.prefix}{request.corners}x{request.points}"
