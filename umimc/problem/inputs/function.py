"""Inputs that a function of the user's draws."""

from collections.abc import Callable
from typing import Any, NoReturn

import numpy as np

from ...arrays import Array
from ...errors import ModelError, in_words
from ...lattice.indices import Index
from .base import Inputs, Nets

InputsFunction = Callable[[np.random.Generator, int, Index], Any]


class FunctionInputs(Inputs):
    """Their law is not known, so they can be drawn only at random. The model coarsens them."""

    names = None
    obstacle_to_nets = "this problem has an inputs function, and no list or dict of distributions"

    def __init__(self, function: InputsFunction) -> None:
        self._function = function

    def size(self, index: Index) -> int:
        return 1  # it is not known

    def draw(self, rng: np.random.Generator, n: int, index: Index) -> Any:
        try:
            return self._function(rng, n, index)
        except Exception as error:
            message = f"inputs(rng, {n}, {index}) raised {in_words(error)}."
            raise ModelError(message, index) from error

    def from_nets(
        self, nets: Nets, corners: tuple[Index, ...], redrawn: frozenset[int]
    ) -> NoReturn:
        raise self._not_listed()

    def dimension(self, index: Index) -> NoReturn:
        raise self._not_listed()

    def from_scores(self, scores: Array, index: Index) -> NoReturn:
        raise self._not_listed()

    def _not_listed(self) -> ValueError:
        return ValueError(f"The inputs can be drawn only at random, as {self.obstacle_to_nets}.")
