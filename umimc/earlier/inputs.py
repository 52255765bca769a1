"""Which of a table's columns are which of a problem's inputs."""

from typing import Any, NoReturn

import numpy as np

from ..arrays import Array
from ..problem.inputs.rows import select, side_by_side
from ..problem.problem import Problem, inputs_of
from ..store.kept_evaluations import Evaluations


def inputs_by_name(given: Evaluations, problem: Problem) -> Any:
    """The problem's inputs that the table has, by name. Those of an inputs function stay as given.

    Raises:
        ValueError: The columns' names say one thing, and their order another.
    """
    laws, x = inputs_of(problem), given.inputs
    if laws.names is None:
        return x
    if isinstance(x, dict) and not (laws.sources or set(x) & set(laws.names)):
        x = side_by_side(x, len(given))  # as from the columns x[0], x[1], …
    if x is None:
        found = {}
    elif isinstance(x, dict):
        found = {name: np.asarray(x[name]) for name in laws.names if name in x}
    else:
        columns = np.asarray(x, dtype=float).reshape(len(given), -1).T
        names = _names_of_columns(given._names, len(columns), problem)
        found = {name: own for name, own in zip(names, columns, strict=False) if name in laws.names}
    constants = {laws.names[i]: np.full(len(given), own) for i, own in laws.constants.items()}
    return constants | found


def _names_of_columns(headings: tuple[str, ...], count: int, problem: Problem) -> tuple[str, ...]:
    """Their own names if the problem has them all, or else its names in order if they fit."""
    laws = inputs_of(problem)
    names = laws.names or ()
    varying = tuple(name for i, name in enumerate(names) if i not in laws.constants)
    in_order = next((own for own in (names, varying) if len(own) == count), None)
    is_named = isinstance(problem.inputs, dict)  # a list's x0, x1, … may be a table's x1, x2, …
    if in_order is None or laws.sources:
        return headings if is_named else ()
    if headings and set(headings) <= set(names):
        return headings
    for heading, name in zip(headings if is_named else (), in_order, strict=False):
        if heading != name and heading in names:
            raise ValueError(
                f"The table's inputs {list(headings)} are neither named nor ordered as the "
                f"problem's {list(names)}. Give read_evaluations a dict from the problem's names "
                f"to the columns, as in inputs={{{heading!r}: {heading!r}, …}}."
            )
    return in_order


def absent(inputs: Any, problem: Problem) -> list[str]:
    """The problem's inputs that are not among some that came from `inputs_by_name`."""
    return [name for name in problem.names or () if name not in inputs]


def as_model_gets(inputs: Any, count: int, rows: Any, problem: Problem) -> Any:
    """Some of `count` rows of what `inputs_by_name` gave, in the form of the model's `x`."""
    if inputs is None or absent(inputs, problem):
        return _Unknown()
    x = select(inputs, count, rows)
    if problem.names is None:
        return x
    in_order: dict[str, Array] = {name: x[name] for name in problem.names}
    return in_order if inputs_of(problem).sources else np.column_stack(list(in_order.values()))


class _Unknown:
    """Stands for inputs that a table lacks. Few statistics look at them."""

    def _refuse(self, *arguments: Any, **options: Any) -> NoReturn:
        raise ValueError(
            "The statistic looks at the inputs, and the table does not have them all. Give "
            "read_evaluations a column for each of the problem's inputs."
        )

    __getitem__ = __array__ = __len__ = __iter__ = __getattr__ = _refuse
