"""What `diagnose` can find wrong with a model, in plain words."""

import math
from collections.abc import Callable, Iterator, Mapping

import numpy as np
from scipy.special import stdtrit

from ..arrays import diagonal
from ..constants import LEAST_MARGIN
from ..inference import convergence
from ..inference.posterior import Posterior
from ..inference.rates import slope
from ..inference.term_samples import TermSamples
from ..lattice.hierarchy import endless
from ..lattice.indices import Index, alone, step
from ..planning.context import Context
from ..run.costs import CostTracker

Corners = Mapping[Index, Mapping[Index, TermSamples]]

_FALSE_ALARMS = 1e-4
_HIGH_KURTOSIS = 100.0
_TOLERABLE_DOUBT = 0.2
_CLOCK_RATE_GAP = 0.75
_SECONDS_TO_JUDGE = 0.02


class Finding(str):
    """A sentence or two on what is wrong with a model and what to do.

    Attributes:
        kind: `"no_convergence"`, `"no_unbiased_estimator"`, `"inconsistent_corners"`,
            `"high_kurtosis"`, `"coarsest_too_coarse"`, `"not_geometric"`, `"rounding"` or
            `"cost_disagrees"`.
    """

    kind: str

    def __new__(cls, text: str, kind: str = "") -> "Finding":
        finding = super().__new__(cls, text)
        finding.kind = kind
        return finding


def find(
    posterior: Posterior, corners: Corners, context: Context, tracker: CostTracker
) -> tuple[Finding, ...]:
    """All findings, given each difference's corners by themselves."""
    return (
        *_rates(posterior),
        *_inconsistent_corners(corners),
        *_high_kurtosis(posterior),
        *_coarsest_too_coarse(posterior, corners, context),
        *(() if context.timed else _cost_disagrees(posterior, tracker)),
    )


def _rates(posterior: Posterior) -> Iterator[Finding]:
    hierarchy, blamed = posterior.hierarchy, set()
    for i in endless(hierarchy.finest):
        if (level := convergence.rounding_onset(posterior, i)) is not None:
            text = (
                f"Beyond index {hierarchy.index(step(hierarchy.root, i, level))} the differences "
                f"are the rounding of {convergence.precision_name(posterior)}. A run stops there, "
                "and reports its bias. Compute in a higher precision to go further."
            )
            yield Finding(text, "rounding")
        elif posterior.depths[i] > 1 and convergence.stalls(posterior, i):
            text = (
                f"The differences do not shrink in direction {i}. {convergence.NO_CONVERGENCE} If "
                "these levels are merely too coarse, raise max_index to see the later ones."
            )
            yield Finding(text, "no_convergence")
        elif convergence.not_geometric(posterior, i)[0]:
            yield Finding(convergence.describe_slowing(i), "not_geometric")
        else:
            continue
        blamed.add(i)
    for margin in convergence.margins(posterior, hierarchy.finest):
        directions = margin.ray.directions
        shown = min(posterior.depths[i] for i in directions) > 1
        if shown and margin.value < LEAST_MARGIN and blamed.isdisjoint(directions):
            blamed.update(directions)
            text = f"{margin} {convergence.NO_MARGIN} UMIMC() will truncate, and report its bias."
            yield Finding(f"{text} {convergence.RAISE_THE_RATE}", "no_unbiased_estimator")


def _inconsistent_corners(corners: Corners) -> Iterator[Finding]:
    """Compare each index as a difference's finest corner with itself as a coarser one.

    Only the statistic's own value must agree. An antithetic coupling changes a corner's spread,
    and is right for a mean.
    """
    pairs = [(low, top) for top, group in corners.items() for low in group if low != top]
    worst, where = 1.0, None
    for low, top in pairs:
        own, other = corners[low][low], corners[top][low]
        error = np.sqrt(diagonal(own.error + other.error))
        rounding = 1e-9 * (own.pointwise.magnitude + other.pointwise.magnitude)
        chance = _FALSE_ALARMS / (2 * len(pairs) * error.size)
        limit = -stdtrit(own.pointwise.size - 1, chance) * error + rounding
        gap = abs(own.estimate - other.estimate) / np.maximum(limit, np.finfo(float).tiny)
        if gap.max() > worst:
            place = np.argmax(gap)
            worst, where = (
                gap.max(),
                (low, top, own.estimate.flat[place], other.estimate.flat[place]),
            )
    if where:
        low, top, own_value, other_value = where
        yield Finding(
            f"The law of the corner {low} depends on which index the noise was drawn for: it "
            f"gives {own_value:.4g} on its own noise, but {other_value:.4g} on that of {top}. The "
            "differences then do not telescope, and every method is biased. Make coarsened noise "
            "have the law of noise drawn for the coarse index; sum Brownian increments, for "
            "example, rather than averaging or skipping them.",
            "inconsistent_corners",
        )


def _high_kurtosis(posterior: Posterior) -> Iterator[Finding]:
    seen = posterior.seen
    row = int(np.argmax(seen.kurtoses.max(axis=1)))
    index = posterior.hierarchy.index(posterior.terms[row])
    kurtosis, samples = seen.kurtoses[row].max(), seen.samples[row]
    # A covariance averages products, and the square of a normal variable has the kurtosis 15.
    high = _HIGH_KURTOSIS * (1 if posterior.order == 1 else 5)
    doubt = math.sqrt(max(kurtosis - 1, 0) / samples)
    # A sample of n cannot show a kurtosis above n, so with few samples half of that is as telling.
    if kurtosis > min(high, max(samples / 2, _HIGH_KURTOSIS / 4)) and doubt > _TOLERABLE_DOUBT:
        yield Finding(
            f"The kurtosis at index {index} is {kurtosis:.0f}: a few samples carry its variance, "
            f"which is uncertain by {doubt:.0%} or more, as are the rates fitted to it. Use more "
            "samples, or smooth the output if it has a threshold.",
            "high_kurtosis",
        )


def _coarsest_too_coarse(
    posterior: Posterior, corners: Corners, context: Context
) -> Iterator[Finding]:
    hierarchy = posterior.hierarchy
    evidence = {alone(index): group[index] for index, group in corners.items()}
    evidence |= {hierarchy.stencil(term): seen for term, seen in posterior.evidence.items()}
    for i in range(hierarchy.ndim):
        if skip := convergence.better_start(posterior, i, evidence, context.cost_of):
            start = hierarchy.index(step(hierarchy.root, i, skip))
            yield Finding(
                f"The coarsest level is too coarse to help in direction {i}: the levels before "
                f"index {start} add more variance than they save work. A run finds that out and "
                f"starts there; Problem(…, coarsest={start}) spares it the search.",
                "coarsest_too_coarse",
            )


def _cost_disagrees(posterior: Posterior, tracker: CostTracker) -> Iterator[Finding]:
    hierarchy = posterior.hierarchy
    clock = tracker.clock

    def excess(seconds: Callable[[Index], float], i: int) -> float:
        """How much faster than cost the time grows over the last levels of a direction."""
        deep = {
            t: hierarchy.index(t) for t in posterior.evidence if t[i] >= posterior.depths[i] - 2
        }
        return slope({term: seconds(at) / tracker.cost(at) for term, at in deep.items()}, i)

    for i, depth in enumerate(posterior.depths):
        # Deep batches are small, which raises the time of a sample and lowers that of a call.
        # So each measure is believed only in the direction that this cannot explain.
        by_sample, by_call = excess(clock.least_seconds, i), excess(clock.quickest_call, i)
        gap = by_call if by_sample > 0 else by_sample
        last = step(posterior.hierarchy.root, i, depth)
        seconds = clock.least_seconds(hierarchy.index(last)) * posterior.evidence[last].samples
        if seconds > _SECONDS_TO_JUDGE and gap * np.sign(by_sample) > _CLOCK_RATE_GAP:
            declared = posterior.growth[i]
            yield Finding(
                f"cost disagrees with the clock in direction {i}: it grows at rate {declared:.2f}, "
                f"and the measured time at rate {declared + gap:.2f}. Samples are spread by "
                'cost, so give Problem a cost function that follows the time, or cost="time".',
                "cost_disagrees",
            )
