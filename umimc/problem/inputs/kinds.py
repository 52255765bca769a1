"""From what the user gave for one input to the source that draws it."""

from typing import Any

from ...lattice.indices import Index
from .copula import NormalSource
from .source import Source, _ArrayInput


def is_array_input(given: Any) -> bool:
    """Whether one sample of an input is more than a number."""
    return given._is_array if isinstance(given, _ArrayInput) else _is_multivariate_normal(given)


def source_of(name: str, given: Any, coarsest: Index) -> Source:
    """That of an input which is an array."""
    if isinstance(given, _ArrayInput):
        return given._source(name, coarsest)
    return NormalSource(name, given)


def _is_multivariate_normal(given: Any) -> bool:
    return type(given).__name__ == "multivariate_normal_frozen"  # SciPy does not export the class
