"""A model in the style of Giles' codes: one function draws a level and its coarser partner."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import ModelError, in_one_line
from ..lattice.indices import Index
from .outputs import SampleFailure


@dataclass(frozen=True)
class LevelFunction:
    """Stands in the place of the model. Its `x` is the number of samples and a generator."""

    function: Callable[[int, int, np.random.Generator], Any]

    def __call__(self, index: Index, x: tuple[int, np.random.Generator]) -> Any:
        return self.function(index[0], *x)


@dataclass(frozen=True)
class PairCost:
    """The cost of a level's pair, asked for by index."""

    cost: Callable[[int], float]

    def __call__(self, index: Index) -> float:
        return self.cost(index[0])


def no_inputs(rng: np.random.Generator, n: int, index: Index) -> Array:
    """A level function draws its own noise, so its samples have no inputs to show."""
    return np.empty((n, 0))


def require_pair(corners: Sequence[Index]) -> None:
    """Refuse corners that one call of a level function does not give."""
    (low,), (high,) = min(corners), max(corners)
    if high - low > 1:
        raise ValueError(
            f"The method needs levels {low} to {high} from one draw, as CoupledSum does, but a "
            "problem made by from_levels gives only pairs. Use the default method, or "
            "IndependentSum()."
        )


def split_pair(returned: Any, corners: Sequence[Index]) -> list[Any]:
    """What a level function returned for each of the corners."""
    index = max(corners)
    if returned is None or (isinstance(returned, float) and not np.isfinite(returned)):
        raise SampleFailure(f"returned {returned}")
    if not (isinstance(returned, tuple | list) and len(returned) == 2):
        raise ModelError(
            f"At level {index[0]} the function returned {in_one_line(returned)}. Return the tuple "
            "(fine, coarse) of the samples' outputs, with None for coarse at level 0.",
            index,
        )
    return [returned[corner != index] for corner in corners]
