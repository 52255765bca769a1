"""Keeping `scipy.stats.Normal(mu=…, sigma=…)` whole when it is pickled or copied.

Its `__new__` returns a standard normal when it gets no arguments, and pickle and copy give it
none. The copy then draws from N(0, 1), and so does any mixture or transform that holds it.
"""

import io
from functools import cache
from typing import Any

from scipy import stats


@cache
def fix_pickling() -> None:
    """Have pickle and copy pass `__new__` some arguments, if this scipy needs that.

    It is called only when a problem is pickled. Fixing the class reaches a law wherever the model
    holds it, which a change to our own pickler would not do for an executor's.
    The pickles still load in a process that has not called this.
    """
    make, arguments, *_ = stats.Normal(mu=1.0).__reduce_ex__(2)
    if type(make(*arguments)) is not stats.Normal:
        # The values only choose the class. The true ones come back with the object's state.
        stats.Normal.__getnewargs__ = lambda self: (0.0, 1.0)


def travels_with(value: Any) -> bool:
    """Whether a pickle of the value holds such a normal, however deep in a closure or a model."""
    import cloudpickle

    standard, found = type(stats.Normal()), []

    class Search(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, part: Any) -> Any:
            if isinstance(part, stats.Normal) and type(part) is not standard:
                found.append(part)
            return super().reducer_override(part)

    try:
        Search(io.BytesIO()).dump(value)
    except Exception:
        return False  # what cannot be pickled has never left its process
    return bool(found)
