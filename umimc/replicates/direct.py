"""One estimate of a plain vectorised model, with little between the draw and the model.

It gives the bits of the general path, whose streams it uses. What is the same in every estimate is
worked out once, and all that is unusual is left to that path.
"""

import numpy as np

from ..arrays import Array
from ..estimators.terms import DrawnTerms
from ..lattice.indices import Index, Stencil
from ..problem.model import call_model
from ..problem.outputs import SampleFailure
from ..problem.problem import Problem, gives_pairs, inputs_of
from ..sampling.batching import Batching
from ..sampling.evaluation import Piece
from ..sampling.reduction import concatenate, reduce_batch
from ..sampling.request import Batch
from ..sampling.streams import generator
from ..statistics.mean import Mean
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
        request, pieces = batches[0].request, [self._piece(problem, key, own) for own in batches]
        if type(self._frozen.statistic) is Mean and len(drawn) == len(pieces) == hits == 1:
            return dict.fromkeys(drawn, _mean_of_difference(request.stencils[0], pieces[0]))
        statistic, form = self._frozen.statistic, self._frozen.form
        assert form
        features = concatenate([reduce_batch(statistic, [own], form, request)[1] for own in pieces])
        return self._frozen.means(drawn, hits, request, features)

    def _piece(self, problem: Problem, key: str, batch: Batch) -> Piece:
        inputs, request, form = inputs_of(problem), batch.request, self._frozen.form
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
        return Piece(at_corners, outputs)


def _mean_of_difference(stencil: Stencil, piece: Piece) -> Array:
    """That of one hit of a `Mean`, whose features are the outputs themselves."""
    values = sum(sign * y for (_, sign), (y,) in zip(stencil, piece.outputs, strict=True))
    return np.asarray(values)[np.newaxis, ..., np.newaxis].sum(axis=1) / len(piece.outputs[0][0])
