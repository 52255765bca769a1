"""Folding finished batches into an outcome, in a fixed order and in bounded memory."""

import itertools

from ..statistics.base import Statistic
from ..statistics.summaries.summary import Features, Summary, across_nets
from .batch_result import BatchResult
from .batching import Layout
from .reduction import concatenate
from .request import Batch, Outcome, Request

_BLOCK = 256
_MOST_PENDING = 64


class Collector:
    """Gathers one request's batches, which may finish in any order.

    Attributes:
        given_up: Why the request, if it is optional, is not evaluated after all.
        is_late: Whether `time_limit` has kept one of its batches from starting.
    """

    def __init__(
        self,
        request: Request,
        layout: Layout,
        given_up: str,
        rows_in_memory: int,
        statistic: Statistic,
    ) -> None:
        self.request, self.layout, self._statistic = request, layout, statistic
        self.given_up, self.is_late = given_up, False
        self.cost = self.precision = 0.0
        self._block = min(_BLOCK, rows_in_memory)
        self._most_pending = min(_MOST_PENDING, rows_in_memory // 8)
        self._early: dict[int, tuple[Batch, BatchResult, float]] = {}
        self._next = 0
        self._rows: list[Features] = []
        self._row_count = 0
        self._summaries: list[tuple[Summary, ...]] = []
        self._nets: list[tuple[Summary, ...]] = []
        self._kept: list[Features] = []

    def add(self, number: int, batch: Batch, finished: BatchResult, cost: float) -> None:
        """Take the request's batch of that number."""
        self._early[number] = batch, finished, cost
        while self._next in self._early:
            self._fold(*self._early.pop(self._next))
            self._next += 1

    def outcome(self) -> Outcome:
        """The outcome of the batches folded so far. A net that is not whole is left out.

        Short of two whole nets, their points count as random samples, whose error is no smaller.
        """
        if self.given_up:
            return Outcome((), (), (), self.cost, self.precision, self.given_up)
        nets = [own for own in _by_stencil(self._nets) if len(own) > 1]
        groups = nets or _by_stencil([*self._nets, self._merged()])
        summaries, spreads = tuple(map(Summary.merge, groups)), tuple(map(across_nets, nets))
        return Outcome(summaries, spreads, concatenate(self._kept), self.cost, self.precision)

    def _fold(self, batch: Batch, finished: BatchResult, cost: float) -> None:
        self.cost += cost
        self.precision = max(self.precision, finished.precision)
        if finished.summaries:
            self._summaries.append(finished.summaries)
        elif finished.features:
            self._rows.append(finished.features)
            self._row_count += len(finished.features[0])
            if self.request.keep:
                self._kept.append(finished.features)
        if 1 < self.request.points == batch.start + batch.size:
            self._nets.append(self._merged())
            self._summaries = []
        elif self._row_count >= self._block or len(self._summaries) >= self._most_pending:
            self._merged()

    def _merged(self) -> tuple[Summary, ...]:
        """Reduce all that is pending to one summary for each stencil."""
        if self._rows:
            self._summaries.append(self.request.summarise(self._statistic, concatenate(self._rows)))
        merged = tuple(map(Summary.merge, _by_stencil(self._summaries)))
        self._summaries, self._rows, self._row_count = [merged], [], 0
        return merged


def _by_stencil(groups: list[tuple[Summary, ...]]) -> list[list[Summary]]:
    """Each stencil's summaries. A batch that the first release stored lacks the last stencil."""
    return [list(filter(None, own)) for own in itertools.zip_longest(*groups)]
