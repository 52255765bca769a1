"""One sample that a checkpoint keeps whole, by which a later run sees if the model has changed."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index, alone
from ..sampling.calls import one_sample
from ..sampling.evaluation import Piece
from ..sampling.request import Batch, Cut, Request
from .records import CallKey, CallRecord, StoredInputs, as_inputs

_MOST_ROWS = 256


class Witness(NamedTuple):
    """The first sound sample of a batch at one index.

    Attributes:
        cut: The batch that gives it again. That is the sample alone if its inputs are known.
        inputs: As a call record has them. Where they are None, they must be drawn again.
        outputs: With an axis for the one sample.
        numpy: The version that drew it, as another may draw other numbers.
    """

    corner: Index
    cut: Cut
    inputs: StoredInputs
    outputs: Array
    numpy: str = np.__version__

    @classmethod
    def of(cls, batch: Batch, pieces: Sequence[Piece], of_models: bool) -> Witness | None:
        """That of a batch, if it has one that is cheap to evaluate again.

        In an ensemble `of_models`, the first batch has the target, which is the model to watch.
        """
        if (len(batch.request.corners) > 1 and not of_models) or not pieces:
            return None
        piece, last = pieces[0], batch.request.corners.index(batch.request.finest)
        x, outputs, good = piece.inputs[last], piece.outputs[last][0], piece.good
        inputs = as_inputs(one_sample(x, len(outputs), slice(1)), 1)
        size = batch.size if inputs is None else 1
        if size > _MOST_ROWS or not (good is None or good[0]):
            return None
        return cls(batch.request.finest, (batch.stream, batch.start, size), inputs, outputs[:1])

    @property
    def batch(self) -> Batch:
        """The batch to evaluate."""
        return Batch.from_cut(Request((alone(self.corner),), 1), self.cut)

    @property
    def records(self) -> Sequence[CallRecord]:
        """What gives that batch its inputs."""
        key = CallKey(self.batch.place, 0, self.corner, ())
        return [CallRecord("", key, "", self.inputs, [None] * self.batch.size)]

    @property
    def can_be_repeated(self) -> bool:
        """Whether the model would get the same inputs again."""
        return self.inputs is not None or self.numpy == np.__version__
