"""Numbers and tables as text."""

import math
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from . import tables
from .tables import Place

_MOST_ROWS = 12
_MOST_IN_HTML = 60
_MOST_REGIONS, _MOST_INPUTS = 6, 3
_NUMBERS = ("value", "standard error", "95% low", "95% high")
PROBABILITIES = ("Probability", "CDF")
_SMOOTHED = (*PROBABILITIES, "Quantile")
ENDINGS = {
    "tolerance": "it sampled to the tolerance",
    "missed": "the error is clearly above the tolerance",
    "budget": "the budget was spent",
    "max_index": "the finest index allowed is too coarse for the tolerance",
    "interrupted": "the run was interrupted",
    "time_limit": "the time ran out",
    "pending": "the campaign is waiting for evaluations",
    "evaluations": "it used the earlier solves, and added none",
}


def rounded(value: float, error: float, exponent: bool = False) -> str:
    """A value to the second significant digit of its error, with an exponent if need be."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.12g}"
    last = math.floor(math.log10(error)) - 1
    if -9 <= last <= 3 and not exponent:
        return f"{value:.{max(-last, 0)}f}"
    first = math.floor(math.log10(max(abs(value), error)))
    return f"{value:.{min(first - last, 16)}e}"


def with_error(value: Any, error: Any) -> str:
    """`value ± error`, or the first few of an array of them."""
    pairs = zip(np.ravel(value)[:_MOST_ROWS], np.ravel(error), strict=False)
    texts = [f"{rounded(v, e)} ± {rounded(e, e)}" for v, e in pairs]
    if not np.ndim(value):
        return texts[0]
    return f"[{', '.join(texts)}{', …' if np.size(value) > _MOST_ROWS else ''}]"


def table(rows: Iterable[Sequence[str]], indent: str = "") -> str:
    """Rows of cells as aligned columns, the first to the left and the others to the right."""
    rows = list(rows)
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = (
        [row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:], strict=False)]
        for row in rows
    )
    return "\n".join(indent + "  ".join(line).rstrip() for line in lines)


def bullet(text: str) -> str:
    """A paragraph as an item of a list."""
    return textwrap.fill(text, 88, initial_indent="- ", subsequent_indent="  ")


def largest(values: Any, digits: int = 3) -> str:
    """The component of greatest size, in short."""
    flat = np.ravel(values)
    return f"{flat[np.argmax(np.nan_to_num(abs(flat)))]:.{digits}g}"


def terms_table(terms: Mapping[Any, Any]) -> str:
    """A run's terms. Of several components, the largest is shown."""
    rows = [
        (
            str(index),
            str(term.samples),
            largest(term.mean),
            largest(term.variance),
            f"{term.cost:.4g}",
        )
        for index, term in terms.items()
    ]
    return table([("index", "samples", "mean", "variance", "cost"), *rows])


def describe(result: Any) -> str:
    """A result's report."""
    low, high = result.confidence_interval()
    lines = [f"{result.statistic} by {result.method}"]
    facts = {}
    if np.ndim(result.value):
        lines.append(_components(result))
    else:
        scale = result.standard_error or result.bias
        is_rare = bool(result.regions) and abs(result.value) < 1e-3
        error = result.standard_error
        value, plus = (rounded(x, error, is_rare) for x in (result.value, error))
        facts["value"] = f"{value} ± {plus} (standard error)"
        facts["95% interval"] = " to ".join(rounded(x, scale, is_rare) for x in (low, high))
    lines.append(listing(facts | _reliability(result) | run_facts(result)))
    if result.regions:
        lines.append(table(_regions(result), "  "))
    if result.models:
        lines.append(table(_models(result), "  "))
    return "\n".join([*lines, *remarks(result)])


def _reliability(result: Any) -> dict[str, str]:
    """The reliability index, for a probability that was found by importance sampling."""
    if not result.regions or result.reliability_index is None:
        return {}
    return {"reliability": f"index {result.reliability_index:.3f}"}


def _regions(result: Any) -> list[tuple[str, ...]]:
    """The likeliest regions of failure, each with the inputs that matter most there."""
    rows: list[tuple[str, ...]] = [
        ("region", "share", "distance", "most likely point (importance)")
    ]
    for number, region in enumerate(result.regions[:_MOST_REGIONS], 1):
        names = sorted(region.importance, key=region.importance.get, reverse=True)
        shown = [name for name in names[:_MOST_INPUTS] if region.importance[name] >= 0.005]
        inputs = ", ".join(
            f"{input_at(region, name)} ({region.importance[name]:.0%})"
            for name in shown or names[:1]
        )
        rows.append((str(number), f"{region.share:.1%}", f"{region.distance:.2f}", inputs))
    if (more := len(result.regions) - _MOST_REGIONS) > 0:
        rows.append((f"… and {more} more", "", "", ""))
    return rows


def input_at(region: Any, name: str) -> str:
    """An input's name, with its value at a region's most likely point if that is one number."""
    x = region.inputs
    value = x[name] if isinstance(x, dict) else x[list(region.importance).index(name)]
    return name if np.ndim(value) else f"{name} = {value:.4g}"


def _models(result: Any) -> list[tuple[str, ...]]:
    """An ensemble's models, the target first. Of several correlations, the largest is shown."""
    rows = [
        (name, largest(model.correlation, 5), f"{model.runs:,}", f"{model.cost:.4g}")
        for name, model in reversed(result.models.items())
    ]
    return [("model", "correlation", "runs", "cost"), *rows]


def listing(facts: Mapping[str, str]) -> str:
    """Named facts, a line each."""
    return "\n".join(f"  {name:<13} {fact}" for name, fact in facts.items())


def remarks(result: Any) -> list[str]:
    """A run's notes and warnings, a paragraph each."""
    return [
        textwrap.fill(text, 96, initial_indent=listing({kind: ""}), subsequent_indent=" " * 16)
        for kind, text in labelled_remarks(result)
    ]


def labelled_remarks(result: Any) -> list[tuple[str, str]]:
    """The same, each after the word for its kind."""
    return [("note", text) for text in result.notes] + [("warning", x) for x in result.warnings]


def run_facts(result: Any) -> dict[str, str]:
    """What a report says of a run's bias, cost and ending."""
    status = f"{result.status}: {ENDINGS[result.status]}"
    if not (result.terms or result.models):
        return {"bias": "not known", "cost": f"{result.cost:.4g}", "status": status}
    if result.unbiased:
        bias = "none: the estimate is unbiased"
    elif np.any(np.nan_to_num(result.bias)):
        source = "discretisation" + " or smoothing" * (result._kind in _SMOOTHED)
        source = "" if result.regions else f" from {source}"  # it has other sources too
        bias = f"about {np.nanmax(result.bias):.2g}{source}; not unbiased"
    else:
        bias = "none from discretisation, but not exactly unbiased"
    facts = {"bias": bias, "cost": f"{result.cost:.4g}, {_work(result)}", "status": status}
    return facts | ({"failures": f"{result.failures:,} samples dropped"} if result.failures else {})


def _work(result: Any) -> str:
    if result.models:
        return f"a saving of {result.saving:.3g} times over random samples of the target alone"
    samples = sum(term.samples for term in result.terms.values())
    deepest = max(result.terms, key=lambda index: (sum(index), index))
    where = f"index {deepest}"
    if len(result.terms) > 1:
        where = f"{len(result.terms)} indices, the deepest {deepest}"
    return f"in {samples:,} samples at {where}"


def axes(result: Any, place: Place) -> dict[str, Any]:
    """Where a component lies on each axis of a value, by the name of the axis."""
    first = {"point": result.points, "probability": result.probabilities}
    found: dict[str, Any] = {name: float(x[place[0]]) for name, x in first.items() if np.ndim(x)}
    named = result.outputs.axes
    unnamed = len(place) - len(named) - len(found)
    for axis in range(len(found), len(place)):
        name = "output" if axis in named else "component"
        if (len(named) if axis in named else unnamed) > 1:
            name += f" {axis}"
        found[name] = result.outputs.labels[place[axis]] if axis in named else place[axis]
    return found


def label(result: Any, place: Place) -> str:
    """The same in a few characters; none for a value that is one number."""
    found = axes(result, place).values()
    if all(isinstance(item, int) for item in found):
        return str(list(place)) if place else ""
    return ", ".join(f"{item:.10g}" if isinstance(item, float) else str(item) for item in found)


def in_html(result: Any) -> str:
    """A result's report for a notebook."""
    rows, more = _rows(result, _MOST_IN_HTML)
    if not np.ndim(result.value):
        rows = [row[1:] for row in rows]
    facts = [("more", f"{more} further components, which to_frame() has")] if more else []
    facts += [*(_reliability(result) | run_facts(result)).items(), *labelled_remarks(result)]
    text = tables.html(rows, f"{result.statistic} by {result.method}") + tables.html_list(facts)
    text += tables.html(_regions(result)) if result.regions else ""
    return text + tables.html(_models(result)) if result.models else text


def describe_several(results: Any) -> str:
    """The report of a run for several statistics."""
    title, rows, facts = _several(results, _MOST_ROWS // 2)
    return "\n".join([title, table(rows, "  "), listing(facts), *remarks(results)])


def several_in_html(results: Any) -> str:
    """The same for a notebook."""
    title, rows, facts = _several(results, _MOST_ROWS)
    return tables.html(rows, title) + tables.html_list([*facts.items(), *labelled_remarks(results)])


def _several(results: Any, most: int) -> tuple[str, list[tuple[str, ...]], dict[str, str]]:
    rows: list[tuple[str, ...]] = [("statistic", *_NUMBERS, "bias", "unbiased")]
    for name, result in results.items():
        (_, *own), more = _rows(result, most)
        for (called, *numbers), place in zip(own, tables.places(result), strict=False):
            bias, unbiased = tables.entry(result.bias, place), "yes" if result.unbiased else "no"
            rows.append((f"{name} {called}".strip(), *numbers, f"{bias:.2g}", unbiased))
        if more:
            rows.append((f"… and {more} more", *[""] * (len(rows[0]) - 1)))
    first = next(iter(results.values()))
    facts = run_facts(first) | {"status": f"{results.status}: {ENDINGS[results.status]}"}
    del facts["bias"]
    return f"{len(results)} statistic{'s' * (len(results) > 1)} by {first.method}", rows, facts


def _rows(result: Any, most: int) -> tuple[list[tuple[str, ...]], int]:
    """A head and the first components, and how many more there are."""
    places = tables.places(result)
    kinds = dict.fromkeys(name.split()[0] for name in axes(result, places[0]))
    rows: list[tuple[str, ...]] = [(", ".join(kinds), *_NUMBERS)]
    for place in places[:most]:
        found = tables.numbers(result, place)
        bias, error = found.pop("bias"), found["standard_error"]
        rows.append((label(result, place), *(rounded(x, error or bias) for x in found.values())))
    return rows, max(len(places) - most, 0)


def _components(result: Any) -> str:
    rows, more = _rows(result, _MOST_ROWS)
    return table(rows, "  ") + (f"\n  … and {more} more" if more else "")
