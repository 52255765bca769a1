"""Rows of numbers as a pandas table, and rows of text as a notebook's."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from html import escape
from typing import Any

import numpy as np

Place = tuple[int, ...]


def frame(rows: Sequence[Mapping[str, Any]], index: Sequence[str] = ()) -> Any:
    """A DataFrame, indexed by some of its columns."""
    try:
        import pandas
    except ImportError as error:
        raise ImportError(
            'to_frame() needs pandas. Install it, or the extra: pip install "umimc[pandas]".'
        ) from error
    table = pandas.DataFrame(list(rows))
    return table.set_index(list(index)) if index else table


def places(estimate: Any) -> list[Place]:
    """The position of each component of a value."""
    return list(np.ndindex(np.shape(estimate.value)))


def positions(name: str, place: Sequence[int]) -> dict[str, int]:
    """Columns that say where a component lies: one for each axis, numbered if they are several."""
    return {name + f" {axis}" * (len(place) > 1): i for axis, i in enumerate(place)}


def entry(values: Any, place: Place) -> float:
    """One component of a float or an array."""
    return float(np.asarray(values)[place])


def numbers(estimate: Any, place: Place) -> dict[str, float]:
    """One component of an estimate, with its error and its 95% interval."""
    own = functools.partial(entry, place=place)
    value, error, bias = own(estimate.value), own(estimate.standard_error), own(estimate.bias)
    low, high = map(
        float, estimate._ends(value, error, bias, own(estimate.degrees_of_freedom), 0.95)
    )
    return {"value": value, "standard_error": error, "bias": bias, "low": low, "high": high}


def html(rows: Iterable[Sequence[str]], caption: str = "") -> str:
    """A table whose first row is its head."""
    head, *body = rows
    lines = ["<table>", f"<caption>{escape(caption)}</caption>" * bool(caption)]
    lines += ["<thead>", _row(head, "th"), "</thead>", "<tbody>", *(_row(r, "td") for r in body)]
    return "".join([*lines, "</tbody>", "</table>"])


def html_list(facts: Iterable[tuple[str, str]]) -> str:
    """Named facts, an item each."""
    items = [f"<li><b>{escape(name)}</b>: {escape(fact)}</li>" for name, fact in facts]
    return f"<ul>{''.join(items)}</ul>" if items else ""


def _row(cells: Sequence[str], tag: str) -> str:
    return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"
