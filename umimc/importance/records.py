"""Solves in a checkpoint, known by their inputs, as the search and a campaign choose their own."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..lattice.indices import Index
from ..problem.inputs.rows import count, select
from ..problem.outputs import CallOutputs, OutputSpec
from ..sampling.failures import not_finite
from ..store.cache import EvaluationCache
from ..store.checkpoint import Checkpoint
from ..store.records import CallKey, CallRecord, Kind, RowResult, as_inputs, version_of
from .solves import Solved, enter


def records_of(store: Checkpoint, index: Index, x: Any, call: int = 0) -> list[CallRecord]:
    """The call record of each row of a draw, which is new unless the file has those inputs.

    They have no design, so that nothing takes them for fair samples of the inputs' law. Calls
    with different numbers share none, as inputs that differ only by rounding count as the same.
    """
    n = count(x)
    place = f"importance {call} {index} {version_of(as_inputs(select(x, n, slice(1)), 1), 1)}@0"
    cache = EvaluationCache(store.key, store.kept.at(place), True, None)
    return cache.find(CallKey(place, 0, index, None), x, n, False, x)


def recall(records: list[CallRecord]) -> tuple[Solved, list[int]]:
    """What the records know, and the rows that they lack."""
    solved, missing, seconds = Solved.blank(len(records)), [], 0.0
    for row, record in enumerate(records):
        if (entry := record.entries[row]) is None:
            missing.append(row)
            continue
        seconds += entry.seconds
        if entry.sound and entry.kind.form:
            enter(solved, range(row, row + 1), CallOutputs(entry.outputs, entry.kind.form, 0.0))
        else:
            solved.failures[row] = entry.kind.failure or not_finite(entry.outputs)
    return solved._replace(seconds=seconds), missing


def keep(
    store: Checkpoint, records: list[CallRecord], outputs: Mapping[int, float], seconds: float
) -> None:
    """Store outputs by row. A failure is not kept, so that a model may be fixed and run again."""
    kind = Kind(OutputSpec(()))
    for row, y in outputs.items():
        if np.isfinite(y):
            entry = RowResult(kind, np.array(y, "<f8").tobytes(), seconds / len(outputs), True)
            records[row].enter(row, entry)
    store.put((), dict.fromkeys(records[row] for row in outputs))
