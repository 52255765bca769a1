"""The answer of a run for several statistics."""

import os
from collections.abc import Iterator, Mapping
from typing import Any

from ..arrays import frozen_value
from . import json_format, report, tables
from .result import Result, Status, from_fields

# Of the ways in which the statistics of one run can end, the later ones say more.
_ENDINGS: tuple[Status, ...] = ("tolerance", "missed")


class Results(Mapping[str, Result]):
    """The `Result` of each statistic of one run, by its name, read-only. It prints as a report.

    Each has its own `value`, `bias`, `unbiased` and `status`. Their `cost` is the whole run's.
    """

    def __init__(self, results: Mapping[str, Result]) -> None:
        self._results = dict(results)

    def __getitem__(self, name: str) -> Result:
        if name not in self._results:
            raise KeyError(f"No statistic {name!r}. Use one of {list(self)}.")
        return self._results[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._results)

    def __len__(self) -> int:
        return len(self._results)

    @property
    def cost(self) -> float:
        """The cost of the run, in which every evaluation served every statistic."""
        return next(iter(self.values())).cost

    @property
    def failures(self) -> int:
        """The number of samples dropped."""
        return next(iter(self.values())).failures

    @property
    def status(self) -> Status:
        """`"tolerance"` if every tolerance was met, and otherwise why the run ended."""
        found = [result.status for result in self.values()]
        return max(found, key=lambda status: (*_ENDINGS, status).index(status))

    @property
    def warnings(self) -> tuple[str, ...]:
        """The warnings of all the statistics, as text."""
        return tuple(dict.fromkeys(text for result in self.values() for text in result.warnings))

    @property
    def notes(self) -> tuple[str, ...]:
        """Their notes."""
        return tuple(dict.fromkeys(text for result in self.values() for text in result.notes))

    def __str__(self) -> str:
        return report.describe_several(self)

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return report.several_in_html(self)

    def to_frame(self) -> Any:
        """A pandas table with a row for each component, indexed by statistic.

        Unless every value is one number, the index has the component's label as well.
        """
        rows = [
            {"statistic": name, "component": report.label(result, place)}
            | tables.numbers(result, place)
            | {"unbiased": result.unbiased, "status": result.status}
            for name, result in self.items()
            for place in tables.places(result)
        ]
        labelled = any(row["component"] for row in rows)
        frame = tables.frame(rows, ["statistic", "component"])
        return frame if labelled else frame.droplevel("component")

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write them all to one file of versioned JSON, which is replaced atomically."""
        json_format.write_several(path, {name: vars(result) for name, result in self.items()})

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> Results:
        """Read what `save` wrote.

        Raises:
            ValueError: The file holds no saved results, is damaged, or has a newer format.
        """
        stored = json_format.read_several(path, frozen_value)
        return cls({name: from_fields(Result, fields) for name, fields in stored.items()})
