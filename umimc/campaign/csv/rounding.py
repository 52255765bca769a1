"""Noticing outputs that were printed with too few digits for the differences between levels."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import AccuracyWarning, warn
from ...lattice.indices import Index
from ...store.inventory import difference_of
from ...store.record_format import RecordStore
from ...store.records import CallRecord

# Rounding k outputs to a step h adds k h² / 12 to a difference's mean square.
_SHARE_TO_WARN = 0.1


def warn_of_rounding(
    record_store: RecordStore, steps: Mapping[tuple[CallRecord, int], Array]
) -> None:
    """Warn if rounding is a tenth of the differences at an index, or more.

    Args:
        record_store: All that was told, as the other corners of a sample may have come earlier.
        steps: The steps of the outputs that were just read, by call record and row.
    """
    squares: dict[Index, Any] = defaultdict(float)
    noises: dict[Index, Any] = defaultdict(float)
    flags: Any = True
    by_name = {(record.name, row): own for (record, row), own in steps.items()}
    for place in {record.key.place for record, _ in steps}:
        records = [record for record in record_store.at(place) if record.key.design is not None]
        corners = tuple(sorted({record.key.corner for record in records}, reverse=True))
        # Of a coupled sum's differences, the finest will do.
        signs = dict(difference_of(corners) or difference_of(corners[:2]) or ())
        samples: dict[Any, dict[Index, Any]] = defaultdict(dict)
        for record in records:
            _, draw, corner, design = record.key
            for row, entry in record.done().items():
                if entry.sound and corner in signs:
                    y, step = entry.outputs.ravel(), by_name.get((record.name, row), 0.0)
                    samples[draw, design, record.version, row][corner] = y, step + 0 * y
        for sample in (own for own in samples.values() if len(own) == len(signs) > 1):
            outputs, rounding = np.stack([sample[corner] for corner in signs], axis=1)
            if rounding.any():
                flags &= np.isin(outputs, (0, 1)).all(axis=0)
                with np.errstate(over="ignore"):
                    squares[corners[0]] += np.dot(list(signs.values()), outputs) ** 2
                    noises[corners[0]] += len(signs) * rounding.max(axis=0) ** 2 / 12
    for index in sorted(squares, key=sum):
        if np.any((noises[index] > _SHARE_TO_WARN * squares[index]) & ~flags):
            warn(
                f"The outputs have so few digits that the differences at index {index} drown in "
                "their rounding, which can bias the result. Unless they are exact, as counts are, "
                "print 17 significant digits (%.17g, or ES25.16E3 in Fortran), and read the new "
                "file with replace=True.",
                AccuracyWarning,
            )
            return
