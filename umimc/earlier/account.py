"""In words: what was used of a table, what was left out and why, and what more would give."""

from collections import Counter
from collections.abc import Mapping

import numpy as np

from ..lattice.indices import Index
from .choice import Sum
from .doubts import checked_inputs
from .orders import ObservedOrder
from .table import Table

_MOST_INDICES = 8


def used_rows(table: Table, chosen: Sum) -> Counter[Index]:
    """How many solves at each index are in some term."""
    found: Counter[Index] = Counter()
    for index in table.rows:
        terms = [own for own in chosen.stencils if index in dict(own)]
        is_used = np.zeros(table.samples, dtype=bool)
        for stencil in terms:
            is_used[table.shared(stencil)] = True
        found[index] = int(is_used.sum())
    return +found


def failed_rows(table: Table) -> Counter[Index]:
    """How many samples failed at each index."""
    return +Counter({index: len(samples) for index, samples in table.failed.items()})


def on_failures(table: Table) -> str:
    """The warning of rows that failed; or empty."""
    if not (failed := failed_rows(table)):
        return ""
    return (
        f"Earlier solves failed and were dropped: {by_index(failed)}. That can bias the result, by "
        "an amount that its error bar does not show. Run them again, and add their rows."
    )


def what_was_used(table: Table, chosen: Sum) -> str:
    """The note on the rows that are in the sum, and on all the others."""
    used = used_rows(table, chosen)
    unused = Counter({index: table.count(index) for index in table.rows}) - used
    start = chosen.indices[0]
    below = Counter({x: n for x, n in unused.items() if x not in used and sum(x) <= sum(start)})
    reasons = {
        "failed": failed_rows(table),
        "repeat a later row's sample": +table.repeated,
        "lie below coarsest, or beyond finest or max_index": +table.outside,
        f"add nothing to a sum that starts at index {start}": below,
        "lack a solve of the same inputs at a neighbouring level, or are too few": unused - below,
    }
    left_out = [f"those that {why}: {by_index(own)}" for why, own in reasons.items() if own]
    share = "all" if used.total() == table.size else f"{used.total():,} of"
    rest = f" It left out {'; '.join(left_out)}." if left_out else ""
    return f"It used {share} the {table.size:,} earlier solves: {by_index(used)}.{rest}"


def unchecked_inputs(table: Table) -> str:
    """The note on the inputs whose laws could not be compared with the table; or empty."""
    names, given = table.problem.names, next(iter(table.rows.values())).inputs
    checked = set(checked_inputs(table.problem)).intersection(given if names else ())
    unchecked = ", ".join(name for name in names or () if name not in checked)
    if names and not unchecked:
        return ""
    return f"It could not check that the table follows the law of {unchecked or 'the inputs'}."


def on_orders(orders: list[ObservedOrder | None]) -> str:
    """The note on the observed orders; or empty."""
    seen = [
        f"{own.order:.2f} from index {own.first} to {own.last}, on {own.samples:,} samples"
        for own in orders
        if own
    ]
    return f"The observed order of convergence is {', and '.join(seen)}." if seen else ""


def on_halving(solves: Counter[Index] | None) -> str:
    """The note on the solves that would halve the error; or empty."""
    if solves is None:
        return "To halve the error would take finer indices than may be run."
    if not solves:
        return ""
    rounded = {index: int(float(f"{count:.2g}")) for index, count in solves.items()}
    return (
        f"To halve the error would take about these further solves: {by_index(rounded)}. With tol "
        "or rtol, the run adds what is missing."
    )


def by_index(counts: Mapping[Index, int]) -> str:
    """Some counts, as in "200 at (0,), 75 at (1,)"."""
    indices = sorted(counts, key=lambda index: (sum(index), index))
    listed = [f"{counts[index]:,} at {index}" for index in indices[:_MOST_INDICES]]
    if rest := indices[_MOST_INDICES:]:
        listed.append(f"{sum(map(counts.__getitem__, rest)):,} at finer indices, up to {rest[-1]}")
    return ", ".join(listed)
