"""A table's answer to a request, in the place of a sampler's."""

from typing import Any

from ..problem.precision import DOUBLE
from ..sampling.evaluation import Piece
from ..sampling.reduction import reduce_batch
from ..sampling.request import Outcome, Request
from ..statistics.base import Statistic
from ..statistics.summaries.summary import Features, Summary
from .inputs import as_model_gets
from .table import Table

_NUMBERS_AT_ONCE, _FEWEST_ROWS = 2**20, 256


def features_of(
    table: Table, statistic: Statistic, request: Request, samples: Any
) -> tuple[Request, Features]:
    """The features of some samples, and the request whose `versions` they follow.

    A table has no antithetic versions. One solve stands for each version of its corner, which
    has the same law, so that these samples merge with any that the run adds.
    """
    request = Request(request.stencils, len(samples), keep=True).with_versions(table.problem)
    inputs, outputs = [], []
    for version in request.versions:
        rows = table.rows[version.corner]
        places = rows.places(samples)
        inputs.append(as_model_gets(rows.inputs, len(rows.samples), places, table.problem))
        outputs.append([rows.outputs[places]])
    return request, reduce_batch(statistic, [Piece(inputs, outputs)], table.form, request)[1]


def summary_of(table: Table, statistic: Statistic, request: Request) -> Summary:
    """That of the request's first stencil, from all the samples that have its corners.

    They are taken in blocks, as the features of a covariance matrix are far more than the outputs.
    """
    stencil = request.stencils[0]
    samples, summaries = table.shared(stencil), []
    start, size = 0, _FEWEST_ROWS
    while start < len(samples):
        stop = start + size if start + size + _FEWEST_ROWS <= len(samples) else len(samples)
        expanded, features = features_of(table, statistic, request, samples[start:stop])
        summaries.append(statistic._summarise(*expanded.restrict(features, stencil)))
        numbers = max(statistic._numbers(summaries[-1]), features[0][0].size)
        start, size = stop, max(_NUMBERS_AT_ONCE // numbers, _FEWEST_ROWS)
    return Summary.merge(summaries)


def kept_outcome(table: Table, statistic: Statistic, request: Request, samples: Any) -> Outcome:
    """The outcome of a request that keeps its features, on some of the table's samples."""
    if not len(samples):
        return Outcome((), (), (), 0.0, DOUBLE)
    expanded, features = features_of(table, statistic, request, samples)
    summaries = expanded.summarise(statistic, features)
    return expanded.by_corner(Outcome(summaries, (), features, 0.0, DOUBLE))
