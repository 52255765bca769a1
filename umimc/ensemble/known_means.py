"""The means that the user knows of some cheap models, as parts of the statistic."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..arrays import Array, Mask
from ..planning.context import Context
from ..problem.outputs import OutputSpec
from ..statistics.mean import Mean
from .components import Layout
from .evidence import Evidence

_CONTRADICTION = 6.0  # standard errors, by which skewed outputs do not stray
_FEWEST_CARRIERS = 8.0


def known_parts(context: Context, layout: Layout) -> tuple[Mask, Array]:
    """For each set the models whose mean is known, and those means by row, part and model."""
    names, width = layout.statistic.names, max(shape[-1] for shape in layout.shapes)
    known = np.zeros((layout.sets[-1] + 1, len(names)), dtype=bool)
    means = np.zeros((len(layout.sets), width, len(names)))
    for member, rows in zip(layout.members, layout.rows, strict=True):
        for name, given in context.means.items() if type(member) is Mean else ():
            known[layout.sets[rows], names.index(name)] = True
            means[rows, 0, names.index(name)] = _flat(name, given, context.tracker.form)
    return known, means


def doubt_of_means(layout: Layout, seen: Evidence, known: Mask, means: Array) -> str:
    """The warning that a model's runs contradict the mean that was given for it; or empty."""
    given = seen.components.mean(means[np.newaxis])[0]
    is_clear = seen.runs >= _FEWEST_CARRIERS * np.maximum(seen.kurtosis, 1)
    allowed = _CONTRADICTION * np.sqrt(seen.variance / np.maximum(seen.runs, 1)) + 1e-9 * abs(given)
    is_off = known[seen.components.sets] & is_clear & (abs(seen.origin - given) > allowed)
    for component, k in np.argwhere(is_off & (seen.variance > 0)):
        return (
            f"means gives {given[component, k]:.6g} for {layout.statistic.names[k]!r}, but its "
            f"{seen.runs[k]:,} runs average {seen.origin[component, k]:.6g}. A wrong mean biases "
            "the result. Correct it, or leave it out."
        )
    return ""


def _flat(name: str, given: Any, form: OutputSpec) -> Array:
    """A model's mean in the order of its flattened outputs."""
    shapes = dict(form.names or [("", form.shape)])
    parts = given if isinstance(given, Mapping) else {"": given}
    if {key: np.shape(value) for key, value in parts.items()} == shapes:
        return np.concatenate([parts[key] for key in shapes], axis=None)
    if not isinstance(given, Mapping) and np.shape(given) == form.shape:
        return np.ravel(given)
    raise ValueError(
        f"means[{name!r}] is {given!s:.80}, but the models' outputs have {form}. Give a mean for "
        "each output, in that form."
    )
