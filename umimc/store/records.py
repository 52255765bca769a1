"""Evaluations as they are kept: the inputs of one call of the model, and what each row gave."""

import hashlib
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..lattice.indices import Index
from ..problem.outputs import CallOutputs, OutputSpec, SampleFailure
from ..problem.precision import DOUBLE

StoredInputs = Array | dict[str, Array] | None
"""A row for each sample, or None for a draw that is neither an array nor a dict of arrays."""

NUMBER = np.dtype("<f8")
# Without digits and vowels, no spreadsheet takes a name for a number or a date.
LETTERS = "bcdfghjkmnpqrstvwxz"
NAME_LENGTH = 12
# Processors differ in the last digits of a quantile, and more so in those of a field.
_LAST_BITS = np.uint64(28)
_SHARE_OF_VALUE = 1e-12
_SHARE_OF_SPREAD = 1e-9


class CallKey(NamedTuple):
    """Where in a run a call belongs. Calls with different keys never share an evaluation.

    Attributes:
        place: The stream, and the position of the batch in it.
        draw: How many draws the batch had made before. An inputs function may make several.
        design: The inputs that come from a second draw; None for a repeat that looks for noise.
    """

    place: str
    draw: int
    corner: Index
    design: tuple[int, ...] | None


class Kind(NamedTuple):
    """What outputs look like, or else what the model did in the place of giving them."""

    form: OutputSpec | None
    epsilon: float = DOUBLE
    failure: str = ""


class RowResult(NamedTuple):
    """One evaluation. It is sound if it gave outputs and all are finite."""

    kind: Kind
    values: bytes
    seconds: float
    sound: bool

    @classmethod
    def failed(cls, what: str, seconds: float = 0.0) -> RowResult:
        """An evaluation without outputs."""
        return cls(Kind(None, failure=what), b"", seconds, False)

    @property
    def outputs(self) -> Array:
        """Those of the one sample."""
        assert self.kind.form is not None
        return np.frombuffer(self.values, NUMBER).reshape(self.kind.form.shape)


@dataclass(eq=False)
class CallRecord:
    """The rows of one call.

    Attributes:
        name: Letters that follow from the seed, the key and the inputs.
        version: A digest of the inputs that all corners share, which tells a key's records apart.
        entries: Each row's evaluation, if it has one yet.
        age: A number that is the larger the later it came among its key's records.
        changed: The rows that are not saved yet.
        recovered: The rows that were told to have failed before they succeeded.
    """

    name: str
    key: CallKey
    version: str
    inputs: StoredInputs
    entries: list[RowResult | None]
    age: int = 0
    changed: set[int] = field(default_factory=set)
    recovered: set[int] = field(default_factory=set)

    def enter(self, row: int, entry: RowResult | None) -> None:
        """Set a row's evaluation, or withdraw it."""
        self.entries[row] = entry
        self.changed.add(row)

    def done(self) -> dict[int, RowResult]:
        """The evaluations that it has, by their rows."""
        return {row: entry for row, entry in enumerate(self.entries) if entry}

    def failed(self) -> list[int]:
        """The rows whose evaluation is not sound."""
        return [row for row, entry in self.done().items() if not entry.sound]

    def rows_like(self, inputs: StoredInputs, n: int, whole: bool) -> Iterable[int]:
        """The rows that have these inputs up to rounding; if `whole`, all of them or none."""
        size = len(self.entries)
        if (whole and size != n) or shapes(inputs) != shapes(self.inputs):
            return ()
        common = min(n, size)
        alike = np.ones(common, dtype=bool)
        for ours, theirs in zip(parts(self.inputs), parts(inputs), strict=True):
            if ours[:common].tobytes() != theirs[:common].tobytes():
                alike &= _close(ours[:common], theirs[:common], isinstance(inputs, dict))
        return () if whole and not alike.all() else alike.nonzero()[0].tolist()


def _close(ours: Array, theirs: Array, one_unit: bool) -> Any:
    ours, theirs = ours.reshape(len(ours), -1), theirs.reshape(len(ours), -1)
    with np.errstate(invalid="ignore", over="ignore"):
        spread = np.nan_to_num(np.ptp(ours, axis=None if one_unit else 0), posinf=0.0)
        near = np.isclose(ours, theirs, _SHARE_OF_VALUE, _SHARE_OF_SPREAD * spread, equal_nan=True)
    return near.all(axis=1)


def parts(inputs: StoredInputs) -> list[Array]:
    """The arrays of some inputs."""
    return [] if inputs is None else list(inputs.values()) if isinstance(inputs, dict) else [inputs]


def shapes(inputs: StoredInputs) -> list[tuple[int, ...]]:
    """That of one sample in each of those arrays."""
    return [part.shape[1:] for part in parts(inputs)]


def as_inputs(x: Any, n: int) -> StoredInputs:
    """A draw of `n` samples as a call record holds it."""

    def has_rows(part: Any) -> bool:
        return isinstance(part, np.ndarray) and part.dtype.kind in "biuf" and part.shape[:1] == (n,)

    if has_rows(x) and x.size:  # the samples of a level function have no numbers
        return np.array(x, NUMBER, order="C")
    if isinstance(x, dict) and x and all(isinstance(k, str) and has_rows(x[k]) for k in x):
        return {name: np.array(part, NUMBER, order="C") for name, part in x.items()}
    return None


def version_of(inputs: StoredInputs, n: int) -> str:
    """A digest of a draw, without the digits in which processors differ."""
    digest = hashlib.blake2b(str(n).encode(), digest_size=8)
    for part in parts(inputs):
        digest.update((part.view("<u8") >> _LAST_BITS).tobytes())
    return digest.hexdigest()


def name_of(seed: str, key: CallKey, version: str, existing: int) -> str:
    """The name of a new call record, for a key that has so many already."""
    digest = hashlib.blake2b(repr((seed, *key, version, existing)).encode(), digest_size=8)
    number, letters = int.from_bytes(digest.digest()), []
    for _ in range(NAME_LENGTH):
        number, digit = divmod(number, len(LETTERS))
        letters.append(LETTERS[digit])
    return "".join(letters)


def entries_of(outputs: CallOutputs, seconds: float) -> list[RowResult]:
    """A call's outputs row by row, each with its share of the time."""
    y, kind = outputs.values.astype(NUMBER, copy=False), Kind(outputs.form, outputs.epsilon)
    if y.size == 1:  # NumPy would take longer than all the rest of telling it
        return [RowResult(kind, y.tobytes(), seconds, math.isfinite(y.item()))]
    rows = y.reshape(len(y), -1)
    both = zip(rows, np.isfinite(rows).min(axis=1).tolist(), strict=True)
    return [RowResult(kind, row.tobytes(), seconds / len(y), sound) for row, sound in both]


def outputs_of(entries: Sequence[RowResult]) -> CallOutputs:
    """What one call on all those rows would have given."""
    kinds = {entry.kind for entry in entries}
    for failure in sorted(kind.failure for kind in kinds if kind.failure):
        raise SampleFailure(failure)
    # A failure may have been told as one NaN.
    forms: set[Any] = {e.kind.form for e in entries if e.sound} or {entries[0].kind.form}
    if len(forms) > 1:
        raise SampleFailure(f"returned {min(forms)}, where other calls gave {max(forms)}")
    (form,) = forms
    return CallOutputs(values_of(entries, form), form, max(kind.epsilon for kind in kinds))


def values_of(entries: Sequence[RowResult], form: OutputSpec) -> Array:
    """The outputs in an array, with NaN for those of another form."""
    blank = np.full(form.shape, np.nan, NUMBER).tobytes()
    data = b"".join([entry.values if entry.kind.form == form else blank for entry in entries])
    return np.frombuffer(data, NUMBER).astype(float).reshape(-1, *form.shape)
