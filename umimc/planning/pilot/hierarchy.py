"""Which hierarchy a run works on: where it starts and ends, its steps, and lattice or diagonal."""

from dataclasses import replace

from ...constants import FIRST_DEPTH, PILOT_DEPTH, SWITCH
from ...inference import convergence
from ...lattice.hierarchy import Hierarchy, Line, endless
from ...lattice.indices import step
from ..samples import SampleSet
from .tail_or_cut import Prospects


class HierarchyChoice:
    """Moves the sample set to the best hierarchy that its samples show.

    Every hierarchy has the same limit, so a run may move between any two of its rounds.

    Attributes:
        origin: The method's hierarchy, from its first index.
        own: The same, from its best start.
        candidate: The diagonal through that start, if the method may take it instead.
        wanted: The term of that diagonal which must be seen before it can be taken. It takes two
            to judge one, and one beyond any level at which the differences of an axis begin.
    """

    def __init__(self, sample_set: SampleSet, diagonal: bool) -> None:
        self._sample_set = sample_set
        self._diagonal = diagonal and sum(last > 0 for last in sample_set.hierarchy.bound) > 1
        self.origin = self.own = sample_set.hierarchy
        self.candidate, self.wanted = self._candidate(), 2

    def update(self, tailed: bool, settled: bool) -> None:
        """Choose anew, for a run with or without a tail, before or after its first round."""
        sample_set, on_diagonal = self._sample_set, self._sample_set.hierarchy == self.candidate
        self._adjust_levels()
        if not (on_diagonal and settled):  # a new start would be another diagonal
            self.own = self._started(self.origin)
        self.candidate, sample_set.hierarchy = self._candidate(), self.own
        second = self.candidate and self.candidate.stencil((int(min(2, self.candidate.bound[0])),))
        self.wanted = 2
        if (
            self.candidate
            and second in sample_set.evidence
            and self._prefers(self.candidate, tailed, on_diagonal)
        ):
            if self._starts_late(self.candidate):
                self.wanted = max(self._latest() + 1 - self.candidate.offsets[0], 2)
            else:
                sample_set.hierarchy = self.candidate
        start, first = (h.index(h.root) for h in (sample_set.hierarchy, self.origin))
        self._note(
            "start",
            start != first,
            f"It started at index {start}: the coarsest levels are too coarse, and add more "
            f"variance than they save work. Problem(…, coarsest={start}) spares trying them.",
        )
        self._note(
            "diagonal",
            sample_set.hierarchy == self.candidate,
            "It refined all directions together, which takes less work here than their mixed "
            "differences do.",
        )

    @property
    def untenable(self) -> bool:
        """Whether the run must leave its hierarchy, however much it has spent there.

        That is a diagonal that has yet to show what an axis has shown, or a lattice that only
        stands in for such a one, or that has an axis which never shrinks.
        """
        if self._sample_set.hierarchy == self.candidate:
            return self._starts_late(self._sample_set.hierarchy)
        return self.wanted > 2 or (self.candidate is not None and self._stuck() > PILOT_DEPTH)

    def risen(self, direction: int) -> int:
        """The last term of an axis at which its differences rose, from either start; or 0."""
        first, own = (
            convergence.last_rise(self._sample_set.posterior(h), direction) + h.offsets[direction]
            for h in (self.origin, self.own)
        )
        return max(first, own) - self.own.offsets[direction]

    def _stuck(self) -> int:
        """The greatest depth to which an axis has been followed in vain."""
        own = self._sample_set.posterior(self.own)
        stalling = (i for i in range(self.own.ndim) if convergence.stalls(own, i))
        return max(map(own.depth, stalling), default=0)

    def _starts_late(self, diagonal: Hierarchy) -> bool:
        """Whether the diagonal has not been seen beyond the latest start of an axis."""
        line, skipped = self._sample_set.posterior(diagonal), diagonal.offsets[0]
        reached = line.depth(0) + skipped
        # A level whose few samples missed every jump has not shown what rose there.
        shown = max((row for row in range(line.depth(0) + 1) if line.sizes[row]), default=0)
        unseen = max(map(self.risen, range(self.own.ndim))) > shown + skipped
        late = unseen or self._latest() >= reached < diagonal.bound[0]
        return late and self._stuck() <= PILOT_DEPTH

    def _latest(self) -> int:
        """The last term at which the differences of an axis begin, or rise again."""
        own, axes = self._sample_set.posterior(self.own), range(self.own.ndim)
        latest = max(map(self.risen, axes))
        if self._stuck() <= FIRST_DEPTH:
            latest = max(latest, *(max(own.onsets(i)) for i in axes))
        return latest

    def _prefers(self, diagonal: Hierarchy, tailed: bool, already: bool) -> bool:
        """Whether the diagonal converges where an axis does not, or else takes less work."""
        context, (own, candidate) = (
            self._sample_set.context,
            map(self._sample_set.posterior, (self.own, diagonal)),
        )
        stuck = self._stuck()
        if stuck > FIRST_DEPTH:
            return already or stuck > PILOT_DEPTH or not convergence.stalls(candidate, 0)
        lattice = Prospects(context, own)
        line = Prospects(context, candidate, lattice.error)
        return line.work(tailed) < (1.0 if already else SWITCH) * lattice.work(tailed)

    def _candidate(self) -> Hierarchy | None:
        own = self.own
        if not self._diagonal or own.stretched:
            return None
        line = Line.of(own)
        if line.complete != own.complete or not line.bound[0]:
            return None
        # Where max_index stops the diagonal early, it has more bias than the lattice need have.
        if not own.complete and line.index((int(line.bound[0]),)) != own.caps:
            return None
        return self._started(line)

    def _started(self, hierarchy: Hierarchy) -> Hierarchy:
        """The hierarchy without the first levels that do not pay, once later ones converge."""
        sample_set = self._sample_set
        for i in 2 * list(range(hierarchy.ndim)):
            if not sample_set.samples(hierarchy.stencil(hierarchy.root)):
                break
            posterior = sample_set.posterior(hierarchy)
            if skip := convergence.better_start(
                posterior, i, sample_set.evidence, sample_set.context.cost_of
            ):
                hierarchy = hierarchy.above(i, skip)
        return hierarchy

    def _adjust_levels(self) -> None:
        """End a direction where rounding takes over, and stretch one that is not geometric."""
        posterior = self._sample_set.posterior()
        used = posterior.hierarchy
        for i in range(used.ndim):
            if (level := convergence.rounding_onset(posterior, i)) is not None:
                self.origin = replace(self.origin, caps=used.end_at(i, level).caps)
                last = used.index(step(used.root, i, level))
                self._sample_set.notes["rounding"] = (
                    f"It refined no further than index {last}, where the rounding of "
                    f"{convergence.precision_name(posterior)} takes over from the discretisation."
                )
        for i in (
            endless(used.finest)
            if used == self.own and self._sample_set.context.skips_levels
            else ()
        ):
            if i not in used.stretched and convergence.not_geometric(posterior, i)[1]:
                self.origin = self.origin.stretch(i)
                self._sample_set.notes[f"stretch {i}"] = (
                    f"The levels of direction {i} are not geometric, so it used only every "
                    "level whose number, counted from 1, is a power of two."
                )

    def _note(self, subject: str, holds: bool, sentence: str) -> None:
        if holds:
            self._sample_set.notes[subject] = sentence
        else:
            self._sample_set.notes.pop(subject, None)
