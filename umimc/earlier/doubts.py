"""The ways in which a table may not be a random sample of the problem, each as a warning."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index, Stencil, alone
from ..problem.inputs.rows import select, side_by_side
from ..problem.problem import Problem, inputs_of
from .choice import Sum
from .digits import Rounding
from .ranks import clearest_contrast
from .table import Table

# The probability with which each of the two tests may warn of a sound table.
_FALSE_ALARMS = 0.005
_MOST_ROWS, _FEWEST_DRAWS, _DRAWS_PER_ROW = 2**16, 2**11, 4
_MOST_COLUMNS = 64
# With fewer rows, the scores of the third and fourth degree are far from normal.
_ROWS_FOR_SHAPE = 50
# Rounding leaves at least so many values of an input. A grid has fewer.
_FEWEST_VALUES = 32
# Rounding k outputs to a step h adds k h² / 12 to a difference's mean square.
_SHARE_OF_ROUNDING = 0.1


class Doubt(NamedTuple):
    """A warning, and the kind that `diagnose` gives it as a finding."""

    text: str
    kind: str


def find_doubts(table: Table, chosen: Sum) -> list[Doubt]:
    """The first doubt of each kind."""
    found = {
        "unfair_refinement": _unfair_refinement(table, chosen),
        "other_laws": _other_laws(table, chosen),
        "conflicting_rows": _conflicts(table),
        "rounding": _rounded_outputs(table, chosen),
    }
    return [Doubt(text, kind) for kind, own in found.items() if (text := next(own, ""))]


def _unfair_refinement(table: Table, chosen: Sum) -> Iterator[str]:
    """Compare the rows of each difference with the others at its coarser corners.

    The outputs there have half of the false alarms, as people choose by those. The difference
    before, and the inputs, share the rest.
    """
    before = dict(zip(chosen.indices, chosen.stencils, strict=True))
    pairs = [(own, corner) for own in chosen.stencils for corner, _ in own[1:]]
    for stencil, corner in pairs:
        refined, rows = table.shared(stencil), table.rows[corner]
        evidence = [(0.5, "outputs", alone(corner)), (0.25, "inputs", alone(corner))]
        if len(before.get(corner, ())) > 1:
            evidence.append((0.25, "changes from the level before", before[corner]))
        for share, what, source in evidence:
            among = table.shared(source)
            is_refined = np.isin(among, refined, kind="table")
            groups = [among[mask][:_MOST_ROWS] for mask in (is_refined, ~is_refined)]
            if not all(map(len, groups)):
                continue
            if what == "inputs":
                values = [_some_inputs(table, corner, rows.places(own)) for own in groups]
            else:
                values = [table.some_outputs(source, own) for own in groups]
            contrast = clearest_contrast(values[0], values[1], degree=2)
            if contrast.probability < share * _FALSE_ALARMS / len(pairs):
                yield (
                    f"The {is_refined.sum():,} rows that were refined to index {stencil[0][0]} are "
                    f"no fair sample of the {len(among):,} at index {corner}: their {what} there "
                    "differ from the others' beyond chance, as when the worst cases are refined. "
                    "That biases the result, by an amount that its error bar does not show. Keep "
                    "only refinements of rows that were chosen at random, and give tol to add more."
                )


def _some_inputs(table: Table, index: Index, places: Any) -> Array:
    rows = table.rows[index]
    if rows.inputs is None or not len(rows.inputs):
        return np.zeros((len(places), 0))
    x = select(rows.inputs, len(rows.samples), places)
    return side_by_side(x, len(places))[:, :_MOST_COLUMNS]


def _other_laws(table: Table, chosen: Sum) -> Iterator[str]:
    """Compare the inputs with draws from their laws, each sample at the first index that has it."""
    groups, seen = {}, np.zeros(table.samples, dtype=bool)
    for index in chosen.indices if table.problem.names else ():
        samples = table.rows[index].samples
        if (places := np.flatnonzero(~seen[samples])[:_MOST_ROWS]).size:
            groups[index] = places
        seen[samples] = True
    if not groups:
        return
    draws = max(_DRAWS_PER_ROW * max(map(len, groups.values())), _FEWEST_DRAWS)
    reference = _draw(table.problem, draws)
    for index, places in groups.items():
        given = table.rows[index].inputs
        labels, ours, theirs = _side_by_side({x: given[x][places] for x in given}, reference)
        if fault := _fault_in_laws(labels, ours, theirs, _FALSE_ALARMS / len(groups)):
            yield (
                f"The inputs at index {index} do not seem to be independent draws from the "
                f"problem's laws: {fault}. The result is that of the table's own inputs, and its "
                "error bar does not show the difference. Give Problem the laws from which they "
                "were drawn, or else leave these rows out."
            )


def checked_inputs(problem: Problem) -> list[str]:
    """The inputs whose laws can be compared with a table's columns: all but paths and fields."""
    sources = inputs_of(problem).sources
    names = problem.names or ()
    return [x for x in names if x not in sources or not sources[x].grid(problem.coarsest)]


def _draw(problem: Problem, count: int) -> dict[str, Array]:
    """Draws of the inputs that can be checked, the same in every call."""
    laws, rng = inputs_of(problem), np.random.default_rng(0)
    found = {}
    if scalars := getattr(laws, "scalars", laws):
        found = dict(zip(scalars.names, scalars.draw(rng, count, ()).T, strict=True))  # type: ignore[arg-type]
    for name in set(laws.sources).intersection(checked_inputs(problem)):
        found[name] = laws.sources[name].draw(
            np.random.default_rng(len(found)), (), np.empty((count, 0))
        )
    return found


def _side_by_side(
    given: dict[str, Array], reference: dict[str, Array]
) -> tuple[list[str], Array, Array]:
    """The labels and the columns of the inputs that both have."""
    names = [x for x in reference if x in given and given[x].shape[1:] == reference[x].shape[1:]]
    labels = [
        name + (str(list(place)) if place else "")
        for name in names
        for place in np.ndindex(given[name].shape[1:])
    ]
    if not names:
        return [], np.zeros((0, 0)), np.zeros((0, 0))
    ours, theirs = (
        side_by_side({name: own[name] for name in names}, len(own[names[0]]))[:, :_MOST_COLUMNS]
        for own in (given, reference)
    )
    return labels[:_MOST_COLUMNS], ours, theirs


def _fault_in_laws(labels: list[str], given: Array, drawn: Array, false_alarms: float) -> str:
    """What sets a table's inputs apart from a random sample of their laws, as a clause."""
    for label, ours, theirs in zip(labels, given.T, drawn.T, strict=True):
        if np.ptp(theirs) == 0 and not np.allclose(ours, theirs[0], rtol=5e-3, atol=0):
            return f"{label} is not always {theirs[0]:g}"
        if len(np.unique(theirs)) == len(theirs) and _is_designed(ours):
            return (
                f"{label} has only {len(np.unique(ours)):,} values in {len(ours):,} rows, as on a "
                "grid, or where one input is changed at a time"
            )
    if not (labels and (varying := np.flatnonzero(np.ptp(drawn, axis=0))).size):
        return ""
    degree = 4 if len(given) >= _ROWS_FOR_SHAPE else 2
    contrast = clearest_contrast(given[:, varying], drawn[:, varying], degree, pairs=True)
    if contrast.probability >= false_alarms:
        return ""
    first, *other = varying[list(contrast.columns)]
    if other:
        return f"{labels[first]} and {labels[other[0]]} go together otherwise than by their laws"
    ours, theirs = (np.quantile(x[:, first], [0.1, 0.5, 0.9]) for x in (given, drawn))
    return (
        f"{labels[first]} has the 10%, 50% and 90% quantiles {_listed(ours)}, and its law has "
        f"{_listed(theirs)}"
    )


def _is_designed(column: Array) -> bool:
    """Whether a continuous input repeats its values more than rounding explains.

    A grid has few values, and one-at-a-time runs have a common one. Random values that are used
    twice, as in a design for Sobol' indices, lie unevenly apart, unlike rounded ones.
    """
    values, counts = np.unique(column, return_counts=True)
    if len(values) > 0.75 * len(column) or len(column) < 2 * _DRAWS_PER_ROW:
        return False
    is_grid = len(values) <= min(_FEWEST_VALUES, 1.5 * len(column) ** 0.5)
    has_many_digits = Rounding.of(values).digits > 8
    return bool(is_grid or counts.max() > len(column) / 3 or has_many_digits)


def _listed(values: Array) -> str:
    return ", ".join(f"{x:.3g}" for x in values)


def _conflicts(table: Table) -> Iterator[str]:
    for index, count in (+table.conflicts).items():
        yield (
            f"At index {index}, {count:,} rows repeat the sample of a later row, but have other "
            "outputs. Only the last of each was used. If they are different samples, name every "
            "input in read_evaluations, or give it a sample column that tells them apart."
        )


def _rounded_outputs(table: Table, chosen: Sum) -> Iterator[str]:
    """Whole numbers are taken to be exact, as counts and flags are."""
    for stencil in chosen.stencils[1:]:
        samples = table.shared(stencil)[:_MOST_ROWS]
        noise = sum(_rounding_noise(table, alone(corner), samples) for corner, _ in stencil)
        squares = np.mean(table.some_outputs(stencil, samples) ** 2, axis=0)
        if np.any(noise > _SHARE_OF_ROUNDING * squares):
            yield (
                f"The outputs have so few digits that the differences at index {stencil[0][0]} "
                "drown in their rounding, which can bias the result and hides the order of "
                "convergence. Unless they are exact, print them with more digits."
            )


def _rounding_noise(table: Table, corner: Stencil, samples: Any) -> Array:
    """The variance that printing has added to some outputs at one corner."""
    variances = []
    for column in table.some_outputs(corner, samples).T:
        rounding = Rounding.of(column)
        is_exact = rounding.digits > 12 or not (column % 1).any() or not np.ptp(column)
        variances.append(0.0 if is_exact else np.mean(rounding.steps(column) ** 2) / 12)
    return np.array(variances)
