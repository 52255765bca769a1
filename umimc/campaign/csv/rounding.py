"""Noticing outputs that were printed with too few digits for the differences between levels."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import AccuracyWarning, warn
from ...lattice.indices import Index, join
from ...store.record_format import RecordStore
from ...store.records import CallRecord

# Rounding k outputs to a step h adds k h² / 12 to a difference's mean square.
_SHARE_TO_WARN = 0.1


def warn_of_rounding(
    record_store: RecordStore, steps: Mapping[tuple[str, str, int], Array]
) -> None:
    """Warn if rounding is a tenth of the differences at an index, or more.

    Args:
        record_store: All that was told, as the other corners of a sample may have come earlier.
        steps: The steps of the outputs that were just read, by place, call record and row.
    """
    squares: dict[Index, Any] = defaultdict(float)
    noises: dict[Index, Any] = defaultdict(float)
    flags: Any = True
    for place in {place for place, _, _ in steps}:
        for corners in _samples(record_store.at(place)):
            signs = _signs(list(corners))
            own = [steps.get((place, corners[c][0].name, corners[c][1])) for c in signs]
            if not (known := [step for step in own if step is not None]):
                continue
            outputs = [corners[c][2] for c in signs]
            flags &= np.isin(outputs, (0, 1)).all(axis=0)
            with np.errstate(over="ignore"):
                squares[join(list(signs))] += np.dot(list(signs.values()), outputs) ** 2
                noises[join(list(signs))] += len(signs) * np.max(known, axis=0) ** 2 / 12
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


def _samples(call_records: list[CallRecord]) -> list[dict[Index, tuple[CallRecord, int, Array]]]:
    """The samples that have sound outputs at all their corners."""
    samples: dict[Any, dict[Index, tuple[CallRecord, int, Array]]] = defaultdict(dict)
    call_records = [
        call_record for call_record in call_records if call_record.call_key.design is not None
    ]
    for call_record in call_records:
        for row, entry in enumerate(call_record.entries):
            if entry and entry.sound:
                sample = samples[
                    call_record.call_key.draw, call_record.call_key.design, call_record.version, row
                ]
                sample[call_record.call_key.corner] = call_record, row, entry.outputs.ravel()
    count = len({call_record.call_key.corner for call_record in call_records})
    return [sample for sample in samples.values() if len(sample) == count > 1]


def _signs(corners: list[Index]) -> dict[Index, int]:
    """The finest difference among some corners."""
    top = join(corners)
    if len(corners) == 2:
        return {corners[0]: 1, corners[1]: -1}
    below = {corner: np.subtract(top, corner) for corner in corners}
    signs = {corner: (-1) ** int(by.sum()) for corner, by in below.items() if by.max() <= 1}
    return signs if len(signs) > 1 and not sum(signs.values()) else _signs(sorted(corners)[-2:])
