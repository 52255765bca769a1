"""The workers of a campaign, which evaluate nothing and only note what the run wants."""

from collections.abc import Callable

from ..lattice.indices import Index
from ..store.cached_calls import Wanted
from ..workers.pool import Workers


class ExternalSolves(Workers):
    """Stands in the place of `workers`. The run ends with the first stage that lacks something.

    Args:
        check_only: Whether to end before the first stage, once the options and the file are
            checked.

    Attributes:
        wanted: All that this stage lacks.
        to_come: The cost that the run plans after it.
        cost: Gives the cost of one evaluation at an index, as the run declares or predicts it.
    """

    def __init__(self, check_only: bool = False) -> None:
        super().__init__()
        self.check_only = check_only
        self.wanted: list[Wanted] = []
        self.to_come = 0.0
        self.cost: Callable[[Index], float] | None = None
