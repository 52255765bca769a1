"""Which columns of a table are the outputs. Where that is in doubt, the user must say."""

import re
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...problem.outputs import OutputSpec
from ...problem.problem import Problem
from .table import CsvTable
from .text import key
from .writing import SECONDS, index_columns, input_column

ColumnNames = str | Sequence[str]
"""The name of the one output, or those of several that go by name."""

_ELEMENT = re.compile(r"(.*?)\s*((?:[\[(]\d+(?:,\s*\d+)*[\])])+|_?\d+)")
_NOT_OUTPUTS = re.compile(rf"|unnamed:\d+|notes?|comments?|remarks?|status|host|{SECONDS}")
_USUAL = "output", "outputs"


class Output(NamedTuple):
    """An output's shape, and the columns of its numbers in flat order."""

    shape: tuple[int, ...]
    columns: list[int]


def choose_names(
    table: CsvTable, problem: Problem, form: OutputSpec | None, before: ColumnNames | None
) -> ColumnNames:
    """The outputs of a table for which the user named none, given those of earlier calls.

    Only the header decides. If the cells did, a column of run times could take the place of an
    output that is unreadable.
    """
    if form and form.names:
        return [name for name, _ in form.names]
    for name in before, *_USUAL:
        if isinstance(name, str) and _find(table, name):
            return name
    found = [
        name
        for name in table.header
        if not (_NOT_OUTPUTS.fullmatch(key(name)) or is_of_a_request(name, problem))
    ]
    if found and not before:
        # A lone column such as y1 is no array, but y[0] is.
        element = _ELEMENT.fullmatch(found[0])
        name = element[1] if element and (found[1:] or element[2] == "[0]") else found[0]
        if (whole := _find(table, name)) and len(whole.columns) == len(found):
            return name
    if not found:
        problem_is = (
            f"Its columns {table.header!s:.200} hold no outputs. Add one named 'output', or name "
            "the right one with columns=."
        )
    else:
        earlier = f"The column {before!r} of earlier files is missing. " if before else ""
        problem_is = (
            f"{earlier}Which of {found!s:.200} are outputs? Pass columns={found[0]!r} for one, "
            "or a list of names for several."
        )
    raise table.refusal(table.rows[0][0], problem_is)


def find_outputs(table: CsvTable, names: ColumnNames) -> list[Output]:
    """Where each is."""
    outputs = []
    for name in [names] if isinstance(names, str) else names:
        if (output := _find(table, name)) is None:
            raise table.refusal(
                table.rows[0][0],
                f"The output {name!r} is not among its columns, {table.header!s:.200}, or lacks "
                "one of its numbers. Rename the column, or pass columns= with the right name.",
            )
        outputs.append(output)
    return outputs


def is_of_a_request(name: str, problem: Problem) -> bool:
    """Whether `write_requests` writes such a column."""
    inputs = (input_column(problem, own) for own in problem.names or ["x"])
    own = {"id", *map(key, index_columns(problem)), *map(key, inputs)}
    return key(name) in own or key(name.partition("[")[0]) in own


def _find(table: CsvTable, name: str) -> Output | None:
    """One column of that name, or all of an array's."""
    if (column := table.column(name)) is not None:
        return Output((), [column])
    return find_array(table.header, name)


def find_array(header: list[str], name: str) -> Output | None:
    """The columns of an array: y[0], y[1], … or y1, y2, … or y[0][0], …"""
    places = defaultdict(list)
    for i, own in enumerate(header):
        if (element := _ELEMENT.fullmatch(own)) and key(element[1]) == key(name):
            places[tuple(map(int, re.findall(r"\d+", element[2])))].append(i)
    if len(set(map(len, places))) != 1 or max(map(min, zip(*places, strict=True))) > 1:
        return None
    shape = tuple((np.ptp(list(places), axis=0) + 1).tolist())
    columns = [column for place in sorted(places) for column in places[place]]
    return Output(shape, columns) if len(places) == len(columns) == np.prod(shape) else None
