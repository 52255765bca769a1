"""What `diagnose` can find wrong with a model, in plain words.

Where a finding says what a run will do, it applies the run's own rule to the samples.
"""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from ..constants import LEAST_MARGIN
from ..inference import convergence
from ..inference.posterior import Posterior
from ..inference.rounding import precision_name
from ..inference.start import better_start
from ..lattice.hierarchy import endless
from ..lattice.indices import Index
from ..planning.context import Remedies
from ..planning.samples import SampleSet
from ..run.costs import CostTracker
from .fits import growth_rate, rounding_onset, shrinking

_HIGH_KURTOSIS = 100.0
_TOLERABLE_DOUBT = 0.2
_CLOCK_RATE_GAP = 0.75
_SECONDS_TO_JUDGE = 0.02


class Finding(str):
    """A sentence or two on what is wrong with a model and what to do.

    Attributes:
        kind: `"no_convergence"`, `"no_unbiased_estimator"`, `"inconsistent_corners"`,
            `"high_kurtosis"`, `"coarsest_too_coarse"`, `"not_geometric"`, `"rounding"` or
            `"cost_disagrees"`. Of a table, also `"unfair_refinement"`, `"other_laws"`,
            `"conflicting_rows"` or `"failed_rows"`.
    """

    kind: str

    def __new__(cls, text: str, kind: str = "") -> Finding:
        finding = super().__new__(cls, text)
        finding.kind = kind
        return finding


def find(
    sample_set: SampleSet, labels: Sequence[str], faults: Sequence[str], tracker: CostTracker | None
) -> tuple[Finding, ...]:
    """All findings, given each component's name and what the consistency check found.

    The tracker is None if no solve was timed against a declared cost.
    """
    posterior = sample_set.posterior()
    about = [f" of {label!r}" for label in labels] if len(labels) > 1 else [""]
    return (
        *_convergence(posterior, about, sample_set.context.advice),
        *(Finding(fault, "inconsistent_corners") for fault in faults[:1]),
        *_high_kurtosis(posterior, about),
        # Dropping levels is no cure for differences that do not telescope.
        *(() if faults else _coarsest_too_coarse(sample_set)),
        *(_cost_disagrees(posterior, tracker) if tracker else ()),
    )


def on_axis(posterior: Posterior, direction: int) -> list[Index]:
    """The sampled indices along one direction, from the coarsest."""
    rows = 0, *posterior.axes[direction]
    return [posterior.hierarchy.index(posterior.terms[row]) for row in rows]


def _convergence(posterior: Posterior, about: Sequence[str], advice: Remedies) -> Iterator[Finding]:
    """What keeps the differences from shrinking fast enough: at most one cause for a direction."""
    unblamed = {i for i in endless(posterior.hierarchy.finest) if posterior.depths[i] > 1}
    for ray in posterior.trends.rays:  # the axes, and then the diagonals of two directions
        if not all(i in unblamed and posterior.matters(i) for i in ray.directions):
            continue
        i = ray.directions[0]
        subject = f"In direction {i} the differences{about[shrinking(posterior, i).argmax()]}"
        if level := rounding_onset(posterior, i):
            yield Finding(
                f"Beyond index {on_axis(posterior, i)[level]} the differences are the rounding of "
                f"{precision_name(posterior)}. A run leaves those out, and reports "
                "its bias. Compute in a higher precision to go further.",
                "rounding",
            )
        elif convergence.stalls(posterior, i):
            yield Finding(
                f"{subject} do not shrink. {convergence.NO_CONVERGENCE} If these levels are merely "
                "too coarse, raise max_index to see the later ones.",
                "no_convergence",
            )
        elif convergence.slows_down(posterior, i):
            yield Finding(
                f"{subject} shrink ever more slowly, so the levels do not seem to be geometric, "
                "and the error may be larger than is reported. Let each level multiply the "
                "resolution by the same factor, or give Problem the true cost.",
                "not_geometric",
            )
        elif ray.margin < LEAST_MARGIN:
            yield Finding(
                f"{convergence.describe_rates(ray)} {convergence.NO_MARGIN} UMIMC() will truncate, "
                f"and report its bias. {advice.on_margin(ray.rate, bool(posterior.sizes.jump))}",
                "no_unbiased_estimator",
            )
        else:
            continue
        unblamed.difference_update(ray.directions)


def _high_kurtosis(posterior: Posterior, about: Sequence[str]) -> Iterator[Finding]:
    seen = posterior.seen
    kurtoses = seen.kurtoses * (seen.variance > 0)
    row, component = divmod(int(kurtoses.argmax()), len(about))
    kurtosis, samples = kurtoses.max(), seen.samples[row]
    index = posterior.hierarchy.index(posterior.terms[row])
    # A covariance averages products, and the square of a normal variable has the kurtosis 15.
    high = _HIGH_KURTOSIS * (1 if posterior.order == 1 else 5)
    doubt = math.sqrt(max(kurtosis - 1, 0) / samples)
    # A sample of n cannot show a kurtosis above n, so with few samples half of that is as telling.
    if kurtosis > min(high, max(samples / 2, _HIGH_KURTOSIS / 4)) and doubt > _TOLERABLE_DOUBT:
        yield Finding(
            f"The kurtosis{about[component]} at index {index} is "
            f"{kurtosis:.0f}: a few samples carry its variance, which is uncertain by {doubt:.0%} "
            "or more, as are the rates fitted to it. Use more samples, or smooth the output if it "
            "has a threshold.",
            "high_kurtosis",
        )


def _coarsest_too_coarse(sample_set: SampleSet) -> Iterator[Finding]:
    posterior = sample_set.posterior()
    for i in range(posterior.hierarchy.ndim):
        if level := better_start(posterior, i, sample_set.evidence, sample_set.cost_of):
            start = on_axis(posterior, i)[level]
            yield Finding(
                f"The coarsest level is too coarse to help in direction {i}: the "
                f"levels before index {start} add more variance than they save work. A run finds "
                f"that out and starts there; Problem(…, coarsest={start}) spares it the search.",
                "coarsest_too_coarse",
            )


def _cost_disagrees(posterior: Posterior, tracker: CostTracker) -> Iterator[Finding]:
    clock = tracker.clock
    for i in range(posterior.hierarchy.ndim):
        indices = on_axis(posterior, i)
        measures = tracker.cost, clock.least_seconds, clock.quickest_call
        cost, by_sample, by_call = (growth_rate(list(map(x, indices))) for x in measures)
        # Deep batches are small, which raises the time of a sample and lowers that of a call.
        # So each measure is believed only in the direction that this cannot explain.
        time = by_call if by_sample > cost else by_sample
        seconds = clock.least_seconds(indices[-1]) * posterior.seen.samples[0]
        if (
            seconds > _SECONDS_TO_JUDGE
            and (time - cost) * np.sign(by_sample - cost) > _CLOCK_RATE_GAP
        ):
            yield Finding(
                f"cost disagrees with the clock in direction {i}: it grows at rate "
                f"{cost:.2f}, and the measured time at rate {time:.2f}. "
                "Samples are spread by cost, so give Problem a cost function that follows the "
                'time, or cost="time".',
                "cost_disagrees",
            )
