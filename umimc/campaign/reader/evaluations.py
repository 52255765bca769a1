"""`read_evaluations`."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array
from ...errors import in_words
from ...lattice.indices import Index
from ...problem.inputs.rows import side_by_side
from ...store.kept_evaluations import Evaluations
from .columns import Columns, InMemory
from .file import CsvFile
from .matching import numbered, samples_by_inputs

Names = str | Sequence[str] | Mapping[str, str]

_DEEPEST_LEVEL = 2**31
_ROUNDING_OF_A_LEVEL = 1e-6


class _Rows(NamedTuple):
    """What was read of one table, or of several."""

    levels: Any
    inputs: dict[str, Array]
    outputs: dict[str, Array]
    labels: Any


def read_evaluations(
    table: Any,
    *,
    index: str | Sequence[str] | Callable[[Any], int | Sequence[int]],
    inputs: Names,
    outputs: Names,
    sample: str | None = None,
) -> dict[Index, Evaluations]:
    """Read solves that were made before, for the `evaluations` of `estimate` and `diagnose`.

    Args:
        table: The path of a CSV file, a data frame, or a dict of columns, with a row for each
            solve; or a list of them. Other columns than those named are ignored.
        index: The column of the level, a column for each direction, or a function of a row, such
            as `lambda row: [16, 32, 64].index(row["cells"])`.
        inputs: The columns of the inputs. Unless they have the names of the problem's inputs, give
            them in its order, or as a dict from those names to the columns.
        outputs: The column of the output. Several columns, or a dict from names to columns, are
            outputs by name. An array `y` has the columns `y[0]`, `y[1]`, …. An empty cell, `nan`
            or `inf` marks a failed run.
        sample: A column that is equal where solves share a draw of the inputs. By default such
            rows are found by their inputs, even if those were rounded differently.

    Returns:
        The `Evaluations` at each index, as from `evaluations`. Failed and repeated rows are kept,
        and whatever uses them says what it leaves out.

    Raises:
        ValueError: A column is missing, or a row cannot be read. The message names it.

    Examples:
        >>> table = {"level": [0, 0, 1], "k": [0.31416, 0.7, 0.314], "flow": [1.5, 2.5, 1.4]}
        >>> made = read_evaluations(table, index="level", inputs="k", outputs="flow")
        >>> made
        {(0,): <2 evaluations>, (1,): <1 evaluation>}
        >>> bool(made[1,].sample[0] == made[0,].sample[0])
        True
    """
    of_inputs, of_outputs = _by_name(inputs, "inputs"), _by_name(outputs, "outputs")
    of_index = [] if callable(index) else list(_by_name(index, "index").values())
    if not (sample is None or isinstance(sample, str)):
        raise TypeError(f"sample must be the name of a column, not {sample!r:.80}.")
    if not (of_outputs and (of_index or callable(index)) and (of_inputs or sample)):
        raise ValueError(
            "Name at least one column each for index and outputs, and for inputs or sample."
        )
    numeric = [*of_index, *of_outputs.values(), *of_inputs.values()]
    parts = [
        _read(columns, index if callable(index) else of_index, of_inputs, of_outputs, sample)
        for columns in _open(table, numeric, [sample] if sample else [])
        if len(columns)
    ]
    if not parts:
        raise ValueError("The table has no rows. Give it one for each solve.")
    rows = _joined(parts)
    places = numbered(rows.levels)
    if sample:
        samples = np.unique(rows.labels, return_inverse=True)[1]
    else:
        files = np.repeat(np.arange(len(parts)), [len(part.levels) for part in parts])
        samples = samples_by_inputs(
            side_by_side(rows.inputs, len(places)), places * len(parts) + files
        )
    is_named = isinstance(outputs, Mapping) or len(of_outputs) > 1
    each = (np.flatnonzero(places == place) for place in range(places.max() + 1))
    return {
        tuple(rows.levels[own[0]].tolist()): _at_index(rows, own, samples, is_named) for own in each
    }


def _by_name(given: Any, argument: str) -> dict[str, str]:
    """The column of each name."""
    if isinstance(given, Mapping):
        found = dict(given)
    else:
        listed = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
        found = {name: name for name in listed if isinstance(name, str)}
        if len(found) < len(listed):
            found[""] = None
    if not all(isinstance(name, str) for pair in found.items() for name in pair):
        raise TypeError(
            f'{argument} must name each of its columns once, as in "a" or ["a", "b"], not '
            f"{given!r:.80}."
        )
    return found


def _open(table: Any, numeric: Sequence[str], labels: Sequence[str]) -> Any:
    """The `Columns` of each table in turn, so that only one file's text is held."""
    several = isinstance(table, list | tuple)
    for number, own in enumerate(table if several else [table]):
        if isinstance(own, str | os.PathLike):
            yield CsvFile(Path(own), numeric, labels)
        else:
            yield InMemory(own, f"Table {number} of the list" if several else "The table")


def _read(
    columns: Columns,
    index: Any,
    inputs: Mapping[str, str],
    outputs: Mapping[str, str],
    sample: str | None,
) -> _Rows:
    x = {name: columns.numbers(column) for name, column in inputs.items()}
    for name, values in x.items():
        if (bad := np.argwhere(~np.isfinite(values))).size:
            raise ValueError(
                f"{columns.where(bad[0, 0])}Its input {inputs[name]} is missing or not finite. "
                "Fill it in, or remove the row."
            )
    y = {name: columns.numbers(column) for name, column in outputs.items()}
    return _Rows(_levels(columns, index), x, y, _labels(columns, sample) if sample else None)


def _levels(columns: Columns, index: Any) -> Any:
    """The index of each row, in shape (rows, directions)."""
    if callable(index):
        levels = _by_function(columns, index)
    else:
        try:
            levels = np.column_stack([columns.numbers(name) for name in index])
        except ValueError as error:
            error.add_note('A function can number meshes: lambda row: names.index(row["mesh"]).')
            raise
    whole = np.rint(np.nan_to_num(levels))
    is_level = (
        (abs(levels - whole) < _ROUNDING_OF_A_LEVEL) & (whole >= 0) & (whole < _DEEPEST_LEVEL)
    )
    if (bad := np.argwhere(~is_level)).size:
        raise ValueError(
            f"{columns.where(bad[0, 0])}Its level is {levels[*bad[0]]:g}, but levels are whole "
            "numbers from 0, the coarsest. A function of the row can number them, as in "
            'index=lambda row: [0.1, 0.05, 0.025].index(row["h"]).'
        )
    return whole.astype(np.int64)


def _by_function(columns: Columns, index: Callable[[Any], Any]) -> Array:
    found: list[Any] = []
    try:
        for row in columns.rows():
            found.append(index(row))
    except Exception as error:
        raise ValueError(
            f"{columns.where(len(found))}index(row) raised {in_words(error)}. It gets the row's "
            f"entries by the names {columns.header!s:.200}, and must return its level or levels."
        ) from error
    try:
        return np.array(found, dtype=float).reshape(len(found), -1)
    except TypeError, ValueError:
        raise ValueError(
            "index(row) must return a level, or as many levels for every row, but it returned "
            f"{list(dict.fromkeys(map(repr, found)))!s:.80}."
        ) from None


def _labels(columns: Columns, name: str) -> Any:
    """Each row's sample as text, in which 7, 7.0 and "7" are alike."""
    texts = np.array([str(x).strip().removesuffix(".0") for x in columns.labels(name).tolist()])
    if (missing := np.flatnonzero(np.isin(texts, ["", "nan", "None", "<NA>"]))).size:
        raise ValueError(
            f"{columns.where(missing[0])}Its {name} is missing. Fill it in, or leave sample out, "
            "so that rows are matched by their inputs."
        )
    return texts


def _joined(parts: Sequence[_Rows]) -> _Rows:
    if len(parts) == 1:
        return parts[0]
    levels, inputs, outputs, labels = zip(*parts, strict=True)
    try:
        return _Rows(
            np.concatenate(levels),
            {name: np.concatenate([own[name] for own in inputs]) for name in inputs[0]},
            {name: np.concatenate([own[name] for own in outputs]) for name in outputs[0]},
            None if labels[0] is None else np.concatenate(labels),
        )
    except ValueError as error:
        raise ValueError(
            "The tables differ in the number of their directions, or in the shape of an input or "
            "an output. Give them all the same columns."
        ) from error


def _at_index(rows: _Rows, own: Any, samples: Any, is_named: bool) -> Evaluations:
    x: Any = {name: values[own] for name, values in rows.inputs.items()}
    y = {name: values[own] for name, values in rows.outputs.items()}
    if all(values.ndim == 1 for values in x.values()):
        x = side_by_side(x, len(own)) if x else None
    outputs = y if is_named else next(iter(y.values()))
    return Evaluations(x, outputs, samples[own], np.zeros(len(own)), _names=tuple(rows.inputs))
