"""One estimate of a plain vectorised model, with little between the draw and the model.

It gives the bits of the general path, whose streams it uses. What is the same in every estimate is
worked out once, and all that is unusual is left to that path.
"""

import numpy as np

from ..arrays import Array
from ..estimators.terms import DrawnTerms
from ..lattice.indices import Index
from ..problem.model import call_model
from ..problem.outputs import SampleFailure
from ..problem.problem import Problem, gives_pairs, inputs_of
from ..sampling.batching import Batching
from ..sampling.evaluation import Piece
from ..sampling.reduction import concatenate, reduce_batch
from ..sampling.request import Batch
from ..sampling.streams import generator
from ..statistics.summaries.summary import Features
from .plan import FrozenEstimator

_MOST_KEPT = 4096


class NotPlain(Exception):
    """A sample failed, or has other outputs than the pilot's."""


class DirectPath:
    """The batches that the hits of one estimator have needed so far, ready to be used again."""

    def __init__(self, frozen: FrozenEstimator) -> None:
        self._frozen = frozen
        self._batches: dict[object, list[Batch]] = {}
        self._suits: bool | None = None

    def suits(self, problem: Problem) -> bool:
        """Whether each sample is one evaluation at each corner, on random inputs."""
        if self._suits is None:  # another model does not change the answer
            inputs, form = inputs_of(problem), self._frozen.form
            self._suits = bool(
                problem.vectorized
                and form
                and inputs.is_listed
                and not gives_pairs(problem)
                and not any(source.antithetic for source in inputs.sources.values())
                and self._frozen.statistic.designs(problem) == ((),)
                and np.all(getattr(self._frozen.formula, "points", 1) == 1)
            )
        return self._suits

    def means(self, problem: Problem, key: str, drawn: DrawnTerms, hits: int) -> dict[Index, Array]:
        """Each term's mean in each of so many hits, all within one estimate."""
        name = *drawn, max(drawn.values()).samples * hits
        if (batches := self._batches.get(name)) is None:
            request = self._frozen.request(drawn, hits)
            (layout,) = Batching(problem).lay_out([request])
            batches = list(layout.batches(request))
            if len(self._batches) < _MOST_KEPT:
                self._batches[name] = batches
        features = concatenate([self._features(problem, key, batch) for batch in batches])
        return self._frozen.means(drawn, hits, batches[0].request, features)

    def _features(self, problem: Problem, key: str, batch: Batch) -> Features:
        inputs, request, form = inputs_of(problem), batch.request, self._frozen.form
        assert form
        drawn = inputs.draw(generator(key, batch.place), batch.size, request.finest)
        at_corners, outputs = inputs.at_corners(drawn, request.finest, request.corners), []
        for corner, x in zip(request.corners, at_corners, strict=True):
            try:
                values, found, _ = call_model(problem, corner, x, batch.size)
            except SampleFailure:
                raise NotPlain from None
            if found != form or not np.isfinite(values).all():
                raise NotPlain
            outputs.append([values])
        return reduce_batch(self._frozen.statistic, [Piece(at_corners, outputs)], form, request)[1]
