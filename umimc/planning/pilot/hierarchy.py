"""Which hierarchy a run works on: where it starts, its steps, and lattice or diagonal."""

from dataclasses import replace

import numpy as np

from ...constants import SWITCH
from ...inference import convergence
from ...inference.posterior import Posterior
from ...inference.start import better_start
from ...lattice.hierarchy import Hierarchy, Line, endless
from ..samples import SampleSet
from .counts import FIRST_DEPTH, PILOT_DEPTH
from .tail_or_cut import LIKELY_MARGIN, error_within_reach, ray_without_margin, work_for

# A hierarchy without a margin must be this many times cheaper to be taken for one that has it.
_WORTH_OF_A_TAIL = 8.0


class HierarchyChoice:
    """Moves the sample set to the best hierarchy that its samples show. All have the same limit.

    Attributes:
        own: The method's hierarchy, from its best start.
        diagonal: The diagonal through that start, if the method may take it instead.
        wanted: The term of that diagonal which must be seen before it can be taken. It takes two
            to judge one, and one beyond any level at which the differences of an axis begin.
    """

    def __init__(self, sample_set: SampleSet, diagonal: bool) -> None:
        self._sample_set, self._origin = sample_set, sample_set.hierarchy
        self._may_turn = diagonal and sum(last > 0 for last in self._origin.bound) > 1
        context = sample_set.context
        # The time of a vectorised call may be all overhead, and then sets no limit to the strides.
        self._may_stretch = context.skips_levels and not (context.timed and context.batched)
        self.own, self.wanted = self._origin, 2
        self.diagonal: Hierarchy | None = None

    def update(self, tailed: bool) -> None:
        """Choose anew, for a run with or without a tail."""
        sample_set, before = self._sample_set, self._sample_set.hierarchy
        if self._origin.caps != before.caps:
            self._origin = replace(self._origin, caps=before.caps)
        if before == self.own:
            self._stretch_slowing_directions(before)
        sample_set.hierarchy = self.own = self._started(self._origin)
        line = Line.of(self.own)
        # Where max_index stops the diagonal early, it has more bias than the lattice need have.
        alike = self.own.complete or len(set(self.own.bound)) == 1
        if self._may_turn and alike and line.bound[0] and not self.own.stretched:
            self.diagonal = self._started(line)
            if self._prefers(self.diagonal, tailed, isinstance(before, Line)):
                sample_set.hierarchy = self.diagonal
        self._note_choice()

    def settle(self) -> None:
        """Take note that the run extrapolates a hierarchy, and so looks at no other."""
        self._note_choice()
        self.diagonal = None

    def _stretch_slowing_directions(self, hierarchy: Hierarchy) -> None:
        """Take ever longer steps where the differences fall as a power of the level."""
        for i in endless(hierarchy.finest):
            slowing = convergence.not_geometric(self._sample_set.posterior(), i)
            if slowing and self._may_stretch and i not in hierarchy.stretched:
                self._origin = self._origin.stretch(i)
                self._sample_set.notes[f"stretch {i}"] = (
                    f"The levels of direction {i} are not geometric, so it used only every "
                    "level whose number, counted from 1, is a power of two."
                )

    def _note_choice(self) -> None:
        """Write the report's notes on the start and the diagonal, or clear those that are past."""
        sample_set = self._sample_set
        notes, start = sample_set.notes, sample_set.hierarchy.index(sample_set.hierarchy.root)
        notes["start"] = (start != self._origin.coarsest) * (
            f"It started at index {start}: the coarsest levels are too coarse, and add more "
            f"variance than they save work. Problem(…, coarsest={start}) spares trying them."
        )
        notes["diagonal"] = (sample_set.hierarchy.plain == self.diagonal) * (
            "It refined all directions together, which takes less work here than their mixed "
            "differences do."
        )

    def _prefers(self, diagonal: Hierarchy, tailed: bool, already: bool) -> bool:
        """Whether the diagonal converges where an axis does not, or else takes less work."""
        sample_set, lattice = self._sample_set, self._sample_set.posterior()
        axes = enumerate(lattice.axes)
        stuck = max((len(rows) for i, rows in axes if convergence.stalls(lattice, i)), default=0)
        latest = int(lattice.onsets.max()) - diagonal.offsets[0] if stuck <= FIRST_DEPTH else 1
        self.wanted = int(min(max(latest + 1, 2), diagonal.bound[0]))
        if diagonal.stencil((self.wanted,)) not in sample_set.evidence:
            return False
        line = sample_set.posterior(diagonal)
        if stuck > FIRST_DEPTH:
            return already or stuck > PILOT_DEPTH or not convergence.stalls(line, 0)
        if not (already or line.matters(0)):
            return False  # it would seem cheap only because its samples have met nothing yet
        on_lattice, on_line = self._work_of_each(lattice, line, tailed)
        # What is spent already counts for the hierarchy that the run is on. The lattice is left
        # only for a clear reason, as the run then learns no more of it.
        spent = sample_set.context.tracker.spent
        if already:
            return on_line - spent < on_lattice
        return on_line < SWITCH * (on_lattice - spent)

    def _work_of_each(
        self, lattice: Posterior, line: Posterior, tailed: bool
    ) -> tuple[float, float]:
        """The work for the same error. The line's counts for more if it alone has no margin."""
        error = error_within_reach(self._sample_set.context, lattice)
        # Each linearises the statistic at its own sum, so the errors are matched by a common term.
        root_on_lattice = lattice.seen.spread_of(line.seen.evidence[0])
        root_on_line = line.sizes.variance[0]
        scale = root_on_line / root_on_lattice if root_on_line and root_on_lattice else 1.0
        on_lattice, on_line = work_for(lattice, error), work_for(line, error * scale)
        # Off its axes a ridge is poorly predicted, and so is its margin.
        if not tailed or lattice.trends.ridged or ray_without_margin(lattice, 1.0):
            return on_lattice, on_line
        # Errors that cancel on the diagonal's first levels hide its rate, the slowest axis's.
        slowest = min((ray.rate for ray in convergence.rays_in_need(lattice)), default=np.inf)
        if slowest < line.growth[0] + LIKELY_MARGIN or ray_without_margin(line):
            on_line *= _WORTH_OF_A_TAIL
        return on_lattice, on_line

    def _started(self, hierarchy: Hierarchy) -> Hierarchy:
        """The hierarchy without the first levels that do not pay, once later ones converge."""
        sample_set = self._sample_set
        for i in range(hierarchy.ndim):
            posterior = sample_set.posterior(hierarchy)
            if skip := better_start(posterior, i, sample_set.evidence, sample_set.cost_of):
                hierarchy = hierarchy.above(i, skip)
        return hierarchy
