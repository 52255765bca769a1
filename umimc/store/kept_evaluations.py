"""`evaluations`, which hands the solves in a checkpoint to the user."""

import os
from collections import defaultdict
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from ..problem.outputs import OutputSpec, positions
from ..sampling.batch_result import longest
from .database import Database
from .record_format import RecordStore
from .records import CallRecord, RowResult, parts, shapes, values_of

_Row = tuple[CallRecord, int, RowResult]


@dataclass(frozen=True, eq=False)
class Evaluations:
    """Every kept evaluation of the model at one index, a row each.

    Attributes:
        inputs: As a vectorized model gets them: an array `(n, p)`, or a dict of arrays. From an
            inputs function whose draws are no such arrays, or differ in shape, it is None.
        outputs: An array `(n, *shape)`, or a dict of arrays if the outputs have names. A failed
            evaluation has NaN.
        sample: Numbers that are equal where evaluations, at this index or another, share a draw
            of the inputs. Rows with different numbers are different samples of the inputs' law.
        seconds: What each took, or 0 if a campaign was told no time.
    """

    inputs: Any = field(repr=False)
    outputs: Any = field(repr=False)
    sample: Any = field(repr=False)
    seconds: Array = field(repr=False)

    def __len__(self) -> int:
        return len(self.sample)

    def __repr__(self) -> str:
        return f"<{len(self):,} evaluation{'s' * (len(self) != 1)}>"


def evaluations(path: str | os.PathLike[str]) -> dict[Index, Evaluations]:
    """The evaluations that a checkpoint or a campaign keeps, by the index at which the model ran.

    The inputs at an index follow their own law, so its outputs make a fair histogram of that
    resolution. They need not be independent: points of one net are spread more evenly.

    Raises:
        CheckpointError: The file cannot be read, or keeps no evaluations.
    """
    rows: dict[Index, list[_Row]] = defaultdict(list)
    with closing(Database(path, None)) as file:
        record_store = RecordStore(file.get, file.names)
        if not record_store.by_place:
            raise file.refusal(
                "keeps no evaluations",
                "Only a run with keep_outputs=True keeps them, as one with vectorized=False does "
                "by default. Run it so with a new checkpoint.",
            )
        for record in record_store:
            if record.key.design is not None:  # a repeat only looked for noise
                rows[record.key.corner] += [(record, *own) for own in record.done()]
    forms: set[Any] = {e.kind.form for own in rows.values() for _, _, e in own if e.sound}
    form = longest(forms) or OutputSpec(())
    numbers: dict[Any, int] = {}
    return {index: _gather(rows[index], form, numbers) for index in sorted(rows) if rows[index]}


def _gather(rows: list[_Row], form: OutputSpec, numbers: dict[Any, int]) -> Evaluations:
    entries = [entry for *_, entry in rows]
    outputs: Any = values_of(entries, form)
    if form.names:
        outputs = {name: outputs[:, columns] for name, columns in positions(form.names).items()}
    by_record: dict[CallRecord, list[int]] = defaultdict(list)
    for record, row, _ in rows:
        by_record[record].append(row)
    sample = [
        numbers.setdefault((draw, row), len(numbers))
        for draw, own in zip(map(_draw_of, by_record), by_record.values(), strict=True)
        for row in own
    ]
    seconds = np.array([entry.seconds for entry in entries])
    return Evaluations(_inputs(by_record), outputs, np.array(sample), seconds)


def _draw_of(record: CallRecord) -> tuple[Any, ...]:
    """What the calls on one draw share. A negative entry of a design only picks a version."""
    place, draw, _, design = record.key
    return place, draw, tuple(i for i in design or () if i >= 0), record.version


def _inputs(rows: dict[CallRecord, list[int]]) -> Any:
    first = next(iter(rows)).inputs
    if first is None or len({tuple(shapes(record.inputs)) for record in rows}) > 1:
        return None
    each = ([part[own] for part in parts(record.inputs)] for record, own in rows.items())
    joined = [np.concatenate(pieces) for pieces in zip(*each, strict=True)]
    return dict(zip(first, joined, strict=True)) if isinstance(first, dict) else joined[0]
