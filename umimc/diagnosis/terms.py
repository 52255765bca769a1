"""The rows of the convergence report, each from the samples of one difference."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import frozen_value
from ..earlier.orders import Proportion
from ..inference.consistency import Check
from ..lattice.indices import Stencil, alone
from ..planning.samples import SampleSet
from ..results.result import Term
from ..sampling.request import Request
from ..statistics.base import Statistic
from ..statistics.summaries.summary import Features
from ..statistics.variance_bound import variance_bound


@dataclass(frozen=True, eq=False)
class DiagnosedTerm(Term):
    """A `Term`, with more of its moments and its time.

    Attributes:
        kurtosis: Of one sample of the difference: 3 for a normal law, NaN if it did not vary.
        variance_bound: Mycek and De Lozzo's fourth-moment bound. From n samples the term's
            variance is at most this over n for a mean, and over n − 1 for a covariance.
        seconds: The measured time of one sample, with all its corners.
        value: The statistic's own value at this index, which the difference is taken of.
        value_variance: The variance of one sample of that.
        consistency: The gap between `mean` and the same difference of the `value`s, over three
            times the sum of their standard errors. It should be below 1. NaN at the first index.
        observed_order: The order of convergence in base 2, from this difference and the one before
            on the same inputs. It is NaN off the axes, on their first two levels, and where the
            two differences are far from proportional.
        not_proportional: The share of the difference's mean square that is left after subtracting
            the best multiple of the one before.
    """

    kurtosis: Any
    variance_bound: Any
    seconds: float
    value: Any
    value_variance: Any
    consistency: Any = math.nan
    observed_order: Any = math.nan
    not_proportional: Any = math.nan


def diagnosed_term(
    sample_set: SampleSet,
    request: Request,
    features: Features,
    checks: Mapping[Stencil, Check],
    seconds: float,
    proportion: Proportion | None,
) -> DiagnosedTerm:
    """The row of a request for a difference and for its finest corner alone."""
    posterior, evidence = sample_set.posterior(), sample_set.evidence
    seen, projection = posterior.seen, posterior.projection
    stencil, level = request.stencils[0], evidence[request.stencils[1]]
    row = posterior.terms.index(sample_set.hierarchy.term(stencil))  # type: ignore[arg-type]
    consistency = np.full_like(seen.mean[row], np.nan)
    if row:
        sides = stencil, *(alone(index) for index, _ in stencil)
        errors = sum(np.sqrt(projection.variance(evidence[side].error)) for side in sides)
        gap = abs(projection.mean(checks[stencil].gap))
        consistency = gap / (3 * errors + seen.floor[row] + 1e-300)
    bound = _bound(sample_set.context.statistic, request, features)
    columns = {
        "mean": seen.mean[row] if row else projection.alone(level.estimate),
        "variance": seen.variance[row],
        "kurtosis": np.where(seen.variance[row], seen.kurtoses[row], np.nan),
        # The standard deviations of a derived statistic's parts add up to at least its own.
        "variance_bound": projection.magnitude(np.sqrt(bound)) ** 2,
        "value": projection.at(level.estimate),
        "value_variance": projection.variance(level.covariance),
        "consistency": consistency,
    }
    unseen = np.full_like(consistency, np.nan)
    columns["observed_order"], columns["not_proportional"] = proportion or (unseen, unseen)
    shaped = {name: frozen_value(x, projection.value.shape) for name, x in columns.items()}
    return DiagnosedTerm(level.samples, cost=sample_set.cost_of(stencil), seconds=seconds, **shaped)


def _bound(statistic: Statistic, request: Request, features: Features) -> Any:
    if not statistic._of_outputs:
        return variance_bound(request.restrict(features, request.stencils[0])[0])
    # Hoeffding: a U-statistic of order k from n samples varies at most k/n times as much as from k.
    values = statistic._replicates(*request.restrict(features, request.stencils[0]))
    return statistic.order * values.var(axis=0, ddof=1)
