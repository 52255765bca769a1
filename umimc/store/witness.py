"""One sample that a checkpoint keeps whole, by which a later run sees if the model has changed."""

import json
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index, alone
from ..sampling.evaluation import Piece
from ..sampling.request import Batch, Cut, Request
from .records import CallKey, CallRecord, Inputs, as_inputs

_MOST_ROWS = 256


class Witness(NamedTuple):
    """The first sound sample of a batch at one index.

    Attributes:
        cut: The batch that gives it again. That is the sample alone if its inputs are known.
        inputs: As a call record has them. Where they are None, they must be drawn again.
        numpy: The version that drew it, as another may draw other numbers.
    """

    corner: Index
    cut: Cut
    inputs: Inputs
    outputs: Array
    numpy: str = np.__version__

    @classmethod
    def of(cls, batch: Batch, pieces: Sequence[Piece]) -> "Witness | None":
        """That of a batch, if it has one that is cheap to evaluate again."""
        if not pieces or (pieces[0].good is not None and not pieces[0].good[0]):
            return None
        piece, outputs = pieces[0], pieces[0].outputs[0][0]
        inputs, size = as_inputs(piece.inputs[0], len(outputs)), 1
        if isinstance(inputs, dict):
            inputs = {name: part[:1] for name, part in inputs.items()}
        elif inputs is not None:
            inputs = inputs[:1]
        elif (size := batch.size) > _MOST_ROWS:
            return None
        cut = batch.stream, batch.start, size
        return cls(batch.request.finest, cut, inputs, outputs[0])

    @property
    def batch(self) -> Batch:
        """The batch to evaluate."""
        return Batch(Request((alone(self.corner),), 1), *self.cut)

    @property
    def call_records(self) -> Sequence[CallRecord]:
        """What gives that batch its inputs."""
        call_key = CallKey(self.batch.place, 0, self.corner, ())
        return [CallRecord("", call_key, "", self.inputs, [None] * self.batch.size)]

    @property
    def can_be_repeated(self) -> bool:
        """Whether the model would get the same inputs again."""
        return self.inputs is not None or self.numpy == np.__version__

    def encode(self) -> bytes:
        """The sample as JSON."""
        return json.dumps(self._asdict(), default=lambda array: array.tolist()).encode()

    @classmethod
    def decode(cls, data: bytes) -> "Witness":
        """What `encode` was given."""
        index, cut, stored, outputs, numpy = json.loads(data).values()
        inputs: Any = stored and np.array(stored)
        if isinstance(stored, dict):
            inputs = {name: np.array(part) for name, part in stored.items()}
        return cls(tuple(index), tuple(cut), inputs, np.array(outputs), numpy)
