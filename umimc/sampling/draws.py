"""The inputs of a batch for each of a statistic's designs, random or from a net."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from ..arrays import Array
from ..problem.inputs.base import Inputs, Nets
from ..problem.inputs.rows import select
from ..problem.problem import Problem, inputs_of
from .nets import net_points
from .request import Batch, Request
from .streams import generator


class Draw(NamedTuple):
    """The inputs of `n` samples. A design takes some of its columns from a second draw.

    Attributes:
        offset: The row of the first, if they are part of a larger draw.
        versions: At a corner, the draws of the request's antithetic versions.
    """

    n: int
    first: Any
    second: Any = None
    offset: int = 0
    versions: Sequence[Draw] = ()

    def design(self, redrawn: Sequence[int]) -> Any:
        """One design's inputs, made when they are needed, as there may be thousands of designs.

        A last entry that is negative picks a version, as in `Request.calls`. Before a draw is
        taken to the corners, it stands for all its versions.
        """
        if not redrawn:
            return self.first
        if redrawn[-1] < 0:
            return (self.versions[redrawn[-1]] if self.versions else self).design(redrawn[:-1])
        if isinstance(self.first, dict):
            names = list(self.first)
            return self.first | {names[i]: self.second[names[i]] for i in redrawn}
        x, columns = self.first.copy(), list(redrawn)
        x[:, columns] = self.second[:, columns]
        return x

    def rows(self, start: int, stop: int) -> Draw:
        """Some of the samples.

        Raises:
            LookupError: It is not clear which axis of the draw runs over the samples.
        """
        rows = slice(start, stop)
        second = None if self.second is None else select(self.second, self.n, rows)
        return Draw(stop - start, select(self.first, self.n, rows), second, self.offset + start)

    def at_corners(self, laws: Inputs, request: Request) -> list[Draw]:
        """The draw as each corner gets it, with paths and fields on that corner's own grid."""
        if not laws.sources:
            return [self] * len(request.corners)
        draws = [self.first] if self.second is None else [self.first, self.second]
        coarsened = [laws.at_corners(x, request.finest, request.corners) for x in draws]
        plain = dict(zip(request.corners, zip(*coarsened, strict=True), strict=True))
        versions = []
        for version in request.versions[len(plain) :]:
            both = zip(plain[version.corner], draws, strict=True)
            versions.append(Draw(self.n, *(own | laws.changed(x, version) for own, x in both)))
        return [Draw(self.n, *own)._replace(versions=versions) for own in plain.values()]


class BatchInputs:
    """The source of one batch's inputs.

    Args:
        also: More whole nets of the same request, whose points follow the batch's in one draw.

    Attributes:
        size: The number of all the samples.
        rng: The batch's random stream.
    """

    def __init__(
        self,
        problem: Problem,
        designs: Sequence[tuple[int, ...]],
        key: str,
        batch: Batch,
        also: Sequence[Batch] = (),
    ) -> None:
        self.problem, self.designs, self.key, self.batch = problem, designs, key, batch
        self._nets = batch, *also
        self._redrawn = frozenset().union(*designs)
        self.size = batch.size * len(self._nets)

    def begin(self) -> None:
        """Start the stream from its beginning."""
        self.rng = generator(self.key, self.batch.place)

    def draw(self, n: int) -> Draw:
        """The next `n` samples of an inputs function, or the whole batch from distributions."""
        inputs, request = inputs_of(self.problem), self.batch.request
        if self.batch.net:
            streams = (generator(self.key, net.place) for net in self._nets)
            nets = Nets(len(self._nets), self._points, streams)
            return Draw(n, *inputs.from_nets(nets, request.corners, self._redrawn))
        first = inputs.draw(self.rng, n, request.finest)
        return Draw(n, first, inputs.draw(self.rng, n, request.finest) if self._redrawn else None)

    def _points(self, dimension: int) -> Array:
        names = [net.stream for net in self._nets]
        return net_points(self.key, names, max(dimension, 1), self.batch.start, self.batch.size)
