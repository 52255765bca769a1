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
    """A sound sample of a batch at one index.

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


def witnesses_of(batch: Batch, pieces: Sequence[Piece], of_models: bool) -> list[Witness]:
    """Those of a batch that are cheap to evaluate again.

    A hierarchy is watched through a batch of one corner, and an ensemble through every model.
    """
    corners = batch.request.corners
    if not pieces or (len(corners) > 1 and not of_models):
        return []
    piece, found = pieces[0], []
    for corner, x, (outputs, *_) in zip(corners, piece.inputs, piece.outputs, strict=False):
        n = len(outputs)
        inputs, row = as_inputs(one_sample(x, n, slice(1)), 1), 0
        if of_models and inputs is not None:
            # The largest output shows an edit even if most are zero, as a payoff's are.
            row = int(np.nan_to_num(abs(outputs)).reshape(n, -1).max(axis=1).argmax())
            inputs = as_inputs(one_sample(x, n, slice(row, row + 1)), 1)
        size = batch.size if inputs is None else 1
        if size <= _MOST_ROWS and (piece.good is None or piece.good[row]):
            cut = batch.stream, batch.start, size
            found.append(Witness(corner, cut, inputs, outputs[row : row + 1]))
    return found
