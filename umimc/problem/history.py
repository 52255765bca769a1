"""What this process has seen of each problem's model."""

from collections.abc import Collection
from typing import Any
from weakref import WeakKeyDictionary

from .conventions import Conventions
from .problem import Problem


class History:
    """The calls of one model so far.

    Attributes:
        shapes: The indices and shapes for which a compiled model has been called.
        pace: The seconds for each unit of cost, in the latest call that compiled nothing.
        conventions: The units and labels of its outputs.
        advised: Whether the user has been told of `compiled=True`.
    """

    pace, advised = 0.0, False

    def __init__(self) -> None:
        self.shapes: set[Any] = set()
        self.conventions = Conventions()
        self._orders: dict[frozenset[Any], list[Any]] = {}

    def first_order(self, names: Collection[Any]) -> list[Any]:
        """The names of some outputs, in the order in which the model first returned them."""
        return self._orders.setdefault(frozenset(names), list(names))


_histories: WeakKeyDictionary[Problem, History] = WeakKeyDictionary()


def history_of(problem: Problem) -> History:
    """That of a problem, which lasts as long as it does."""
    return _histories.get(problem) or _histories.setdefault(problem, History())
