"""Requests as CSV: the id, the levels or the model, and the inputs by name, with every digit."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import CampaignError
from ...problem.problem import Problem
from ...results.files import replacing
from ..requests import Solve, model_names

SECONDS = "seconds"
"""The column in which a file of outputs gives the time that each solve took."""

# A spreadsheet would take these for a formula, a number, a truth value or a date.
_NOT_TEXT = re.compile(
    r"[\W\d].*|true|false|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]{0,6}[-/ ]?\d+",
    re.IGNORECASE | re.DOTALL,
)


def index_columns(problem: Problem) -> list[str]:
    """The names of the columns that say what to run: the levels, or one of several models."""
    if model_names(problem):
        return ["model"]
    return ["level"] if problem.ndim == 1 else [f"level_{i}" for i in range(problem.ndim)]


def input_column(problem: Problem, name: str) -> str:
    """The name of an input's column, which must not be one that has another meaning."""
    taken = {"id", "output", *index_columns(problem), problem.cost == "time" and SECONDS}
    return f"input {name}" if name.strip().lower() in taken else name


def by_name(problem: Problem, x: Any) -> dict[str, Any]:
    """One sample's inputs by their names."""
    if isinstance(x, dict):
        return {str(name): part for name, part in x.items()}
    return dict(zip(problem.names, x.tolist(), strict=True)) if problem.names else {"x": x}


def write_requests(path: Path, problem: Problem, solves: Sequence[Solve]) -> None:
    """Write the file whole or not at all. An array has a column for each of its numbers.

    Where its size differs between the indices, a row leaves the cells that it lacks empty.
    """
    shapes = _largest_shapes(problem, solves)
    header = ["id", *index_columns(problem)]
    for name, shape in shapes.items():
        places = ("".join(f"[{i}]" for i in place) for place in np.ndindex(shape))
        header += [input_column(problem, name) + place for place in places]
    try:
        with replacing(path) as file:
            file.write(",".join(map(_as_text, header)) + "\n")
            for solve in solves:
                index = solve.index if solve.model is None else [_as_text(solve.model)]
                cells = [solve.id, *map(str, index)]
                inputs = by_name(problem, solve.x)
                for name, shape in shapes.items():
                    cells += _cells(inputs.get(name), shape)
                file.write(",".join(cells) + "\n")
    except OSError as error:
        message = f"{path} cannot be written ({error.strerror}). Check its folder, and call again."
        raise CampaignError(message) from error


def _largest_shapes(problem: Problem, solves: Sequence[Solve]) -> dict[str, tuple[int, ...]]:
    shapes: dict[str, Any] = dict.fromkeys(problem.names or (), ())
    # Listed inputs have one shape at each index.
    for solve in {solve.index: solve for solve in solves}.values() if problem.names else solves:
        for name, part in by_name(problem, solve.x).items():
            known = shapes.get(name) or np.shape(part) if _is_numbers(part) else None
            if known is None or len(known) != np.ndim(part):
                raise CampaignError(
                    f"The inputs function gave a {type(part).__name__}, which has no place in a "
                    "CSV file. Let it return an array or a dict of arrays, with the same axes at "
                    "every index, or write each solve's .x from ask() in a form of your own."
                )
            shapes[name] = tuple(map(max, known, np.shape(part), strict=False))
    return shapes


def _is_numbers(part: Any) -> bool:
    return isinstance(part, float | int | np.ndarray | np.generic) and (
        np.asarray(part).dtype.kind in "biuf"
    )


def _cells(part: Any, shape: tuple[int, ...]) -> list[str]:
    if isinstance(part, float):
        return [repr(float(part))]
    cells = np.full(shape, "", dtype=object)
    if part is not None:
        values = np.asarray(part) * 1  # truth values become numbers
        texts = np.array(list(map(repr, values.ravel().tolist())), dtype=object)
        own: Any = (*map(slice, values.shape), ...)
        cells[own] = texts.reshape(values.shape)
    return list(cells.ravel())


def _as_text(name: str) -> str:
    name = "'" + name if _NOT_TEXT.fullmatch(name) else name
    return '"' + name.replace('"', '""') + '"' if re.search(r'[,;"\t\r\n]', name) else name
