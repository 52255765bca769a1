"""A few draws of a problem's inputs, by which a worker proves that it draws as the caller does."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import UmimcError, in_words
from ..lattice.indices import Index
from ..problem.inputs.named import MixedInputs
from ..problem.problem import Problem, distributions, first_indices
from ..sampling.streams import generator

InputCheck = list[tuple[str, Array]]
"""The numbers that were drawn, a row for each sample, under the name of what drew them."""

_ROWS = 16
_COLUMNS = 64
_MOST_NUMBERS = 2**18
# Processors differ in the last digits, and a factorisation in an inputs function magnifies that.
_SHARE_OF_SPREAD = 1e-4
_LAST_DIGITS = 16


def take(problem: Problem | None) -> InputCheck:
    """The caller's draws. There are none if the inputs fail, or do not repeat even here."""
    if problem is None:
        return []
    try:
        witness = _draws(problem)
        return [] if _difference(witness, _draws(problem)) else witness
    except Exception:
        return []  # the first batch reports it, with its index


def verify(problem: Problem, witness: InputCheck) -> None:
    """Raise unless this process draws what the caller drew."""
    try:
        difference = _difference(witness, _draws(problem))
    except Exception as error:
        difference = f"drawing them raised {in_words(error)}"
    if difference:
        raise UmimcError(
            f"A worker does not draw the inputs that this process draws: {difference}. Give the "
            "workers the same versions of NumPy, SciPy and your own modules, and let the inputs "
            "depend only on what pickling keeps, not on a module's variable that is set at run "
            "time. Or pass workers=1 or a ThreadPoolExecutor, which copy nothing."
        )


def _draws(problem: Problem) -> InputCheck:
    rng, laws = generator("witness", ""), distributions(problem)
    if laws is None:
        n = min(_ROWS, problem.batch_size or _ROWS) if problem.vectorized else 1
        drawn = problem.inputs(rng, n, first_indices(problem)[0])  # type: ignore[operator]
        return [("the inputs function", part) for part in _numbers(drawn)]
    if isinstance(laws, MixedInputs):
        return _mixed_draws(laws, rng, first_indices(problem))
    # Random samples and nets reach a law by different methods, and either can break alone.
    points = rng.uniform(0.01, 0.99, (_ROWS, len(laws.names)))
    return [
        (f"input {name}", column[:, np.newaxis])
        for x in (laws.draw(rng, _ROWS), laws.quantiles(points))
        for name, column in zip(laws.names, x.T, strict=True)
    ]


def _mixed_draws(laws: MixedInputs, rng: np.random.Generator, indices: list[Index]) -> InputCheck:
    """Random samples and those of a net, on each of the first grids."""
    witness = []
    for index in indices:
        n = min(max(_MOST_NUMBERS // laws.size(index), 2), _ROWS)

        def net(dimension: int, n: int = n) -> Array:
            return rng.uniform(0.01, 0.99, (n, dimension))

        for x in laws.draw(rng, n, index), laws.from_net(net, rng, (indices[0], index))[0]:
            for name, values in x.items():
                rows = values.reshape(n, -1)
                # Columns from all over a field, as its first few lie close together.
                witness.append((f"input {name}", rows[:, :: -(-rows.shape[1] // _COLUMNS)].copy()))
    return witness


def _numbers(drawn: Any) -> Iterator[Array]:
    """The leading numbers of each array in a draw, however it is packed."""
    if isinstance(drawn, Mapping):
        drawn = [drawn[key] for key in sorted(drawn, key=str)]
    elif hasattr(drawn, "__dict__") and not hasattr(drawn, "__array__"):
        drawn = [part for part in vars(drawn).values() if isinstance(part, np.ndarray | float)]
    if isinstance(drawn, tuple | list):
        for part in drawn[:_COLUMNS]:
            yield from _numbers(part)
    elif (array := np.atleast_1d(drawn)).size and array.dtype.kind in "biufc":
        rows = array.real.reshape(len(array), -1)[:_ROWS, :_COLUMNS]
        yield rows.astype(rows.dtype if rows.dtype.kind == "f" else float)


def _difference(ours: InputCheck, theirs: InputCheck) -> str:
    """The first difference beyond rounding in words, or nothing."""
    if [part.shape for _, part in ours] != [part.shape for _, part in theirs]:
        return "their shapes differ"
    for (name, expected), (_, found) in zip(ours, theirs, strict=True):
        finite = np.where(np.isfinite(expected), expected, 0)
        spread = np.ptp(finite, axis=0) if len(finite) > 1 else abs(finite)
        allowed = _SHARE_OF_SPREAD * spread + _LAST_DIGITS * np.spacing(abs(finite))
        wrong = ~np.isclose(found, expected, rtol=0, atol=allowed, equal_nan=True)
        if wrong.any():
            return f"{name} gave {found[wrong][0]} there, and {expected[wrong][0]} here"
    return ""
