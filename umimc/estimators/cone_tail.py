"""Random draws from the infinitely many terms outside a finite set."""

from collections import Counter
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..lattice.cones import Cones
from ..lattice.indices import Bound, Index


@dataclass(frozen=True, eq=False)
class ConeTail:
    """An intensity Iα > 0 for every term α that is not listed: its expected number of hits.

    The terms outside the listed set are cut into cones. In each, the intensity falls geometrically
    from the apex, so a cone's total is finite and a draw takes finite time. A term with kα hits
    gets the weight kα / Iα, whose expectation is 1.

    Attributes:
        listed: A downward closed set of terms, which the tail leaves out.
        bound: The last level of each direction.
        ratio: For each direction, the factor on the intensity from one level to the next.
        first_ratio: The same from level 0 to level 1.
        intensities: That of each cone's apex.
    """

    listed: tuple[Index, ...]
    bound: Bound
    ratio: Array
    first_ratio: Array
    intensities: Array

    @cached_property
    def cones(self) -> Cones:
        """The partition of the terms that are not listed."""
        return Cones(self.listed, self.bound)

    @cached_property
    def expected_hits(self) -> Array:
        """The total intensity of each cone."""
        return self.intensities * self.cones.sums(self.ratio, self.first_ratio)

    def place(
        self, rng: np.random.Generator, hits: NDArray[np.int64]
    ) -> dict[Index, tuple[int, float]]:
        """Spread each cone's hits over its terms, in proportion to their intensities.

        Returns:
            For each term that was hit, its number of hits and its intensity.
        """
        points = Counter(
            (cone, *self.cones.place(rng, cone, self.ratio, self.first_ratio))
            for cone in np.repeat(np.arange(len(hits)), hits).tolist()
        )
        return {
            term: (count, float(self.intensities[cone]) * relative)
            for (cone, term, relative), count in points.items()
        }
