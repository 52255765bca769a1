"""Antithetic couplings: a corner of a difference is run on several versions of its inputs.

Every version has the law of a draw for that corner. So each can stand as a corner of its own, with
an equal share of the coefficient, and the difference keeps its expectation for any statistic θ:

    θ(fine) − θ(coarse)   becomes   ½ θ(fine) + ½ θ(fine, exchanged) − θ(coarse).

Averaging the outputs first would be right for the mean alone.
"""

import itertools
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

from ...lattice.indices import Index, Stencil


class Version(NamedTuple):
    """A corner, with one version of its inputs.

    Attributes:
        changes: The inputs that are not as drawn, each with a number from `Source.versions`.
    """

    corner: Index
    changes: tuple[tuple[str, int], ...] = ()


Expansion = dict[Version, float]
"""A stencil in which each version of a corner has its own coefficient."""


def expand(sources: Mapping[str, Any], stencil: Stencil) -> Expansion:
    """Every version of a stencil's corners, with its share of the corner's coefficient.

    Inputs that are refined together change together: the Lévy area of two paths changes sign only
    if both are exchanged. Inputs of different directions change in every combination, so that a
    mixed difference gains in each direction.
    """
    groups: dict[tuple[int, ...], dict[str, Any]] = defaultdict(dict)
    for name, source in sources.items():
        if source.antithetic:
            by_corner = source.versions([source.grid(corner) for corner, _ in stencil])
            groups[tuple(map(len, by_corner))][name] = by_corner
    expansion = {}
    for place, (corner, coefficient) in enumerate(stencil):
        choices = list(itertools.product(*(range(counts[place]) for counts in groups)))
        for choice in choices:
            changes = tuple(
                (name, by_corner[place][k])
                for group, k in zip(groups.values(), choice, strict=True)
                for name, by_corner in group.items()
                if k
            )
            expansion[Version(corner, changes)] = coefficient / len(choices)
    return expansion
