"""The one interface through which the rest of the library draws a problem's inputs."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...lattice.indices import Index
from .source import Source
from .versions import Version


class Nets(NamedTuple):
    """Some scrambled nets of one size.

    Attributes:
        number: How many they are.
        points: Gives the points of them all in some dimension, one net after another.
        streams: A random stream for each, for the numbers of an array that it does not give.
    """

    number: int
    points: Callable[[int], Array]
    streams: Iterable[np.random.Generator]


class Inputs(ABC):
    """All the inputs of a problem. A *draw* is some samples of them.

    The model gets a draw through `at_corners`, even at the index that it was drawn for.

    There are three ways to a draw: at random, from nets, and from standard normal scores. All have
    the same law. The defaults here are those of inputs that are the same at every index.

    Attributes:
        names: Those of the inputs, or None if a function of the user's draws them.
        constants: The value of each input that does not vary, by its position.
        sources: What draws each input that is an array, by its name. If there is any, a draw is a
            dict by name.
    """

    names: tuple[str, ...] | None
    constants: Mapping[int, float] = {}
    sources: Mapping[str, Source] = {}

    @property
    def is_listed(self) -> bool:
        """Whether the laws are known one by one, and a draw has a first axis of samples."""
        return self.names is not None

    @property
    @abstractmethod
    def obstacle_to_nets(self) -> str:
        """Why they cannot be made from a net or from scores, as a clause; or else nothing."""

    @abstractmethod
    def size(self, index: Index) -> int:
        """The numbers in one sample."""

    @abstractmethod
    def draw(self, rng: np.random.Generator, n: int, index: Index) -> Any:
        """Independent samples."""

    @abstractmethod
    def from_nets(
        self, nets: Nets, corners: tuple[Index, ...], redrawn: frozenset[int]
    ) -> tuple[Any, Any]:
        """A draw for the finest of some corners, and one with the inputs `redrawn` anew."""

    @abstractmethod
    def dimension(self, index: Index) -> int:
        """How many independent standard normal scores make one sample."""

    @abstractmethod
    def from_scores(self, scores: Array, index: Index) -> Any:
        """The draw that has these scores, a row for each sample.

        The inputs take their columns in order, and an array takes its most important ones first.
        The map is accurate far into both tails, where a uniform number would round to 1.
        """

    def outline(self) -> str:
        """Text that differs where the laws of the scalar inputs do."""
        return ""

    def at_corners(self, draw: Any, finest: Index, corners: Sequence[Index]) -> list[Any]:
        """A draw for `finest` as each corner gets it."""
        return [draw] * len(corners)

    def changed(self, draw: Any, version: Version) -> dict[str, Array]:
        """The inputs that an antithetic version changes, from a draw for its corner or above."""
        return {}
