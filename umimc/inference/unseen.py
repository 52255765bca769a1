"""Outputs in which nothing has happened, or nearly nothing.

n samples that are all the same do not rule out an event of probability up to 3/n.
"""

import numpy as np

from ..arrays import Array, Mask
from ..constants import FEW_SAMPLES, RARE_KURTOSIS
from .posterior import Posterior

# With more rare values than this, an error bar is wide enough through its few degrees of freedom.
_FEWEST_CARRIERS = 2.0

_STEERING = 'For one rare Probability, sampling="importance" steers the samples toward it.'


def unseen_events(posterior: Posterior) -> Mask:
    """A mask of the components that look like those of an event which never occurred.

    They are 0 or 1 in every sample. Beside components that vary, as in a field that is fixed on its
    boundary, that is suspect only if those are indicators too.
    """
    seen, projection = posterior.seen, posterior.projection
    value, root_mean = projection.value.ravel(), seen.mean[0]
    varies = np.asarray(seen.variance.any(axis=0))
    root_variance = seen.variance[0] * (1 - 1 / seen.samples[0])
    is_indicator = varies & np.isclose(root_variance, root_mean * (1 - root_mean), atol=0)
    is_suspect = np.zeros(value.size, dtype=bool) | projection.chances
    for own in projection.sections:
        is_suspect[own] |= is_indicator[own].any() or not varies[own].any()
    is_still = ~varies & ~seen.mean[1:].any(axis=0) & np.isin(value, (0, 1))
    return is_still & is_suspect & projection.controlled & projection.events


def unseen_variance(posterior: Posterior) -> Array:
    """What makes the 95% interval of an event that n samples all missed reach up to 3/n."""
    return unseen_events(posterior) * (1.5 / posterior.seen.samples[0]) ** 2


def unseen_event_doubt(posterior: Posterior) -> str:
    """The warning for an event that never occurred; or empty."""
    unseen = np.flatnonzero(unseen_events(posterior) & posterior.projection.asked)
    if not unseen.size:
        return ""
    which, samples = (
        posterior.projection.called(int(unseen[0]), "The output"),
        posterior.seen.samples[0],
    )
    return (
        f"{which} was the same in all {samples:,.0f} samples. If it marks an event, none was seen, "
        f"and its probability may be up to {3 / samples:.1g}. A smaller tol or a larger budget "
        f"looks further. {_STEERING}"
    )


def rare_values_doubt(posterior: Posterior) -> str:
    """The warning that a few samples carry the largest variance of any term; or empty.

    With a kurtosis of κ, about one sample in κ does. So few understate it in most runs, and those
    are the runs whose value is too low as well.
    """
    seen = posterior.seen
    if posterior.projection.unsettled:
        return ""  # the statistic says so itself
    row = int(np.argmax(posterior.sizes.variance * (seen.samples >= FEW_SAMPLES)))
    kurtosis, samples = seen.observed_kurtosis[row], seen.samples[row]
    if kurtosis < RARE_KURTOSIS or samples > _FEWEST_CARRIERS * kurtosis:
        return ""
    index = posterior.hierarchy.index(posterior.terms[row])
    is_event = np.any(posterior.projection.chances)
    return (
        f"About {max(samples / kurtosis, 1):.0f} of the {samples:,.0f} samples at index {index} "
        "carry its variance, so the error may be far larger than is reported. A smaller tol or a "
        "larger budget would meet more of those rare values." + f" {_STEERING}" * bool(is_event)
    )
