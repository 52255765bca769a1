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

_Rows = dict[CallRecord, dict[int, RowResult]]
"""The evaluations of some call records, by their rows."""


@dataclass(frozen=True, eq=False)
class Evaluations:
    """Every kept or tabulated evaluation of the model at one index, a row each.

    Attributes:
        inputs: As a vectorized model gets them: an array `(n, p)`, or a dict of arrays. From an
            inputs function whose draws are no such arrays, or differ in shape, it is None.
        outputs: An array `(n, *shape)`, or a dict of arrays if the outputs have names. A failed
            evaluation has NaN.
        sample: Numbers that are equal where evaluations, at this index or another, share a draw
            of the inputs. Rows with different numbers are different samples of the inputs' law.
        seconds: What each took, or 0 if that is not known.
    """

    inputs: Any = field(repr=False)
    outputs: Any = field(repr=False)
    sample: Any = field(repr=False)
    seconds: Array = field(repr=False)
    # The names of the columns of `inputs`, if a table gave them.
    _names: tuple[str, ...] = field(default=(), repr=False, kw_only=True)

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
    rows: dict[Index, _Rows] = defaultdict(dict)
    forms: set[Any] = set()
    with closing(Database(path, None)) as file:
        record_store = RecordStore(file.get, file.names)
        if not record_store.by_place:
            raise file.refusal(
                "keeps no evaluations",
                "Only a run with keep_outputs=True keeps them, as one with vectorized=False does "
                "by default. Run it so with a new checkpoint.",
            )
        for record in record_store:
            # A repeat only looked for noise.
            if record.key.design is not None and (done := record.done()):
                rows[record.key.corner][record] = done
                forms.update(entry.kind.form for entry in done.values() if entry.sound)
    form = longest(forms) or OutputSpec(())
    numbers: dict[Any, int] = {}
    return {index: _gather(rows[index], form, numbers) for index in sorted(rows)}


def _gather(rows: _Rows, form: OutputSpec, numbers: dict[Any, int]) -> Evaluations:
    entries = [entry for own in rows.values() for entry in own.values()]
    outputs: Any = values_of(entries, form)
    if form.names:
        outputs = {name: outputs[:, columns] for name, columns in positions(form.names).items()}
    sample = [
        numbers.setdefault((_draw_of(record), row), len(numbers))
        for record, own in rows.items()
        for row in own
    ]
    seconds = np.array([entry.seconds for entry in entries])
    return Evaluations(_inputs(rows), outputs, np.array(sample), seconds)


def _draw_of(record: CallRecord) -> tuple[Any, ...]:
    """What the calls on one draw share. A negative entry of a design only picks a version."""
    place, draw, _, design = record.key
    return place, draw, tuple(i for i in design or () if i >= 0), record.version


def _inputs(rows: _Rows) -> Any:
    first = next(iter(rows)).inputs
    if first is None or len({tuple(shapes(record.inputs)) for record in rows}) > 1:
        return None
    each = ([part[list(own)] for part in parts(record.inputs)] for record, own in rows.items())
    joined = [np.concatenate(pieces) for pieces in zip(*each, strict=True)]
    return dict(zip(first, joined, strict=True)) if isinstance(first, dict) else joined[0]
