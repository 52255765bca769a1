"""An evaluated batch, as workers return it and checkpoints keep it."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from ..arrays import Array
from ..problem.outputs import Names, OutputSpec
from ..problem.precision import DOUBLE
from ..statistics.summaries.summary import Features, Summary


class BatchResult(NamedTuple):
    """An evaluated batch: a summary for each stencil or, if it is small, its features.

    Attributes:
        failures: The samples that were dropped.
        reason: Why the first of them was.
        evaluations: How often the model was evaluated at each corner.
        seconds: The time that it took there.
        output_shape: The shape of one sample's outputs, or None if no sample succeeded.
        precision: The machine epsilon of the coarsest floating type that the outputs came in.
        output_names: The name and the shape of each output, if they have names.
        repeats: The outputs of samples that were evaluated twice, as `judge_noise` takes them.
        replaced: In an ensemble, on how many samples each corner failed and was taken to be 0.
    """

    summaries: tuple[Summary, ...]
    features: Features
    failures: int
    reason: str
    evaluations: tuple[int, ...]
    seconds: tuple[float, ...]
    output_shape: tuple[int, ...] | None
    precision: float = DOUBLE
    output_names: Names = ()
    repeats: tuple[Array, ...] = ()
    replaced: tuple[int, ...] = ()

    @property
    def form(self) -> OutputSpec | None:
        """What one sample's outputs look like."""
        return (
            None if self.output_shape is None else OutputSpec(self.output_shape, self.output_names)
        )


def longest(forms: Iterable[OutputSpec]) -> OutputSpec | None:
    """The outputs with the most numbers, of which the others may have been cut short."""
    return max(forms, key=lambda form: (math.prod(form.shape), form), default=None)
