"""Indices, the corners and signs of the mixed difference Δ, and sets of indices."""

import itertools
import math
import operator
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

Index = tuple[int, ...]
"""A resolution: one level for each direction, 0 the coarsest."""

Bound = tuple[float, ...]
"""The last level of each direction, infinite where there is none."""

Stencil = tuple[tuple[Index, float], ...]
"""A linear combination of resolutions, as pairs of an index and its coefficient."""

MAX_DIRECTIONS = 12
_LARGEST_BOX = 10**5


def step(index: Index, direction: int, by: int = 1) -> Index:
    """The index `by` levels further along one direction."""
    return (*index[:direction], index[direction] + by, *index[direction + 1 :])


def parents(index: Index) -> Iterator[tuple[int, Index]]:
    """Each direction in which the index can be coarsened, with the coarser index."""
    return ((i, step(index, i, -1)) for i, level in enumerate(index) if level)


def mixed_difference(index: Index) -> Stencil:
    """The corners α − r of Δ with their signs (−1)^|r|, for r in {0, 1}^d and α − r ≥ 0."""
    corners = itertools.product(*((level, level - 1) if level else (0,) for level in index))
    depth = sum(index)
    return tuple((corner, -1.0 if (depth - sum(corner)) % 2 else 1.0) for corner in corners)


def alone(index: Index) -> Stencil:
    """The model at one index, with nothing subtracted."""
    return ((index, 1.0),)


def within(index: Index, bound: Sequence[float]) -> bool:
    """Whether no level of the index is beyond the bound."""
    return all(map(operator.le, index, bound, strict=False))


def join(indices: Iterable[Index]) -> Index:
    """The coarsest index that is at least as fine as every one given."""
    return tuple(map(max, zip(*indices, strict=True)))


def box(top: Index) -> list[Index]:
    """Every index up to `top`, in row-major order."""
    return list(itertools.product(*(range(level + 1) for level in top)))


def closure(indices: Iterable[Index]) -> list[Index]:
    """The smallest downward closed set that holds the indices, parents before children."""
    found = set(indices)
    pending = list(found)
    while pending:
        for _, parent in parents(pending.pop()):
            if parent not in found:
                found.add(parent)
                pending.append(parent)
    return sorted(found)


def frontier(indices: Iterable[Index], bound: Bound) -> list[Index]:
    """The indices that can each join a downward closed set and leave it downward closed."""
    members = set(indices)
    children = {step(index, i) for index in members for i in range(len(index))} - members
    return sorted(
        child
        for child in children
        if within(child, bound) and all(parent in members for _, parent in parents(child))
    )


def as_index(value: Any, ndim: int, name: str) -> Index:
    """Check a user's index. An int stands for that level in every direction."""
    bound = as_bound(value, ndim, name)
    if math.inf in bound:
        raise ValueError(f"{name} must give a level for every direction, not {value!r}.")
    return tuple(int(level) for level in bound)


def as_bound(value: Any, ndim: int, name: str) -> Bound:
    """Check a user's bound. None, for all directions or for one, stands for no end."""
    levels = list(value) if isinstance(value, Iterable) else [value] * ndim
    try:
        bound = tuple(math.inf if level is None else operator.index(level) for level in levels)
    except TypeError:
        raise TypeError(f"{name} must be an int or a tuple of ints, not {value!r}.") from None
    if len(bound) != ndim:
        raise ValueError(
            f"{name} is {value!r}, but the problem has ndim={ndim}. Give one level per direction."
        )
    if min(bound) < 0:
        raise ValueError(f"{name} is {value!r}, but levels start at 0.")
    return bound


def checked_set(indices: Iterable[Index]) -> tuple[Index, ...]:
    """Check that a user's set is downward closed, above its coarsest index."""
    listed = list(indices)
    if not listed:
        raise ValueError("index_set is empty. It must hold at least the coarsest index.")
    members = {as_index(index, np.size(listed[0]), "An index of index_set") for index in listed}
    coarsest = np.min(list(members), axis=0)
    for index in sorted(members):
        for i, parent in parents(index):
            if index[i] > coarsest[i] and parent not in members:
                raise ValueError(
                    f"index_set is not downward closed: it holds {index} but not {parent}. "
                    f"Add {parent}, or the differences do not telescope."
                )
    return tuple(sorted(members))


def checked_box(top: Index, needed_by: str) -> list[Index]:
    """Every index up to `top`, unless they are too many to list."""
    if (size := math.prod(level + 1 for level in top)) > _LARGEST_BOX:
        raise ValueError(
            f"{needed_by} needs a box of {size} indices in {len(top)} directions, and the limit "
            f"is {_LARGEST_BOX}. Use UMIMC(), which lists only the indices that matter."
        )
    return box(top)
