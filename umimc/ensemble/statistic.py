"""A statistic of every model of a group at once."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..statistics.base import Statistic
from ..statistics.covariance import Variance
from ..statistics.distribution.probability import Probability
from ..statistics.mean import Mean
from ..statistics.summaries.summary import Features, Summary


@dataclass(frozen=True)
class ByModel(Statistic):
    """A statistic whose summaries keep the corners of a stencil apart, as their parts.

    A summary then holds the covariance between the models, for each output, and no sample needs
    to be kept.

    Attributes:
        statistic: The user's.
        names: The models', by index.
    """

    statistic: Statistic
    names: tuple[str, ...]
    _parts_are_corners = True

    def __post_init__(self) -> None:
        if type(self.statistic) not in (Mean, Variance, Probability):
            raise ValueError(
                "MLBLUE estimates one Mean(), Variance() or Probability(…) in a run. For any other "
                "statistic, for several at once and for Sobol' indices, pass method=umimc.MC() to "
                "run the target alone."
            )

    @property
    def order(self) -> int:  # type: ignore[override]
        """That of the user's statistic."""
        return self.statistic.order

    def features(self, x: Any, *outputs: Array) -> Any:
        if not isinstance(self.statistic, Probability):
            return self.statistic.features(x, *outputs)
        (y,) = outputs
        low, high = self.statistic._thresholds(y).T.reshape(2, *y.shape[1:])
        return (low < y) & (y <= high)

    def _summarise(self, features: Features, signs: Array, group: int = 0) -> Summary:
        return Summary.of(tuple(part.swapaxes(1, -1) for part in features), np.ones(1))
