"""Finding noise of the model's own, which pick-and-freeze would take for an effect of the inputs.

Differences between levels show such noise only where the hierarchy has no end. So a few samples
are evaluated twice, at its start and at its end.
"""

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, ModelError, warn
from ..lattice.indices import Index
from ..problem.models import at
from ..problem.outputs import OutputSpec, labels
from ..problem.problem import Problem
from .request import Batch

REPEATED_SAMPLES = 8
_SHARE_TO_REFUSE = 1e-2
_SHARE_TO_WARN = 1e-4
_ROUNDINGS = 64


def _is_first_of_its_kind(batch: Batch) -> bool:
    """Whether a batch is of random samples, or of the first net of its round."""
    return batch.net <= 1


def is_checked(batch: Batch) -> bool:
    """Whether a batch is one of the few on which the outputs get their slower checks."""
    return len(batch.request.corners) == 1 and batch.start == 0 and _is_first_of_its_kind(batch)


def samples_to_repeat(problem: Problem, batch: Batch) -> int:
    """How many of a batch's samples are evaluated twice."""
    at_an_end = len(batch.request.corners) == 1 or batch.request.finest == problem.finest
    if at_an_end and _is_first_of_its_kind(batch):
        return min(max(REPEATED_SAMPLES - batch.start, 0), batch.size)
    return 0


def judge_noise(repeats: Array, index: Index, form: OutputSpec, epsilon: float) -> bool:
    """Refuse a noisy model, or warn of a slightly noisy one and say so.

    Args:
        repeats: For each sample its flat outputs, those of a second call, and another design's.
        index: Where they were evaluated.
        form: What the outputs look like.
        epsilon: Their precision.
    """
    change = repeats[:, 0] - repeats[:, 1]
    # An output such as a residual is all rounding, on the scale of the other outputs.
    change[abs(change) <= _ROUNDINGS * epsilon * abs(repeats).max(initial=0)] = 0
    if not change.any():
        return False
    noise = (change**2).mean(axis=0) / 2
    total = np.maximum(repeats.var(axis=(0, 1), ddof=1), noise)
    shares = noise / np.where(total > 0, total, 1)
    worst = int(np.argmax(shares))
    which = f"output {labels(form)[worst]}" if form.shape else "the output"
    message = (
        f"{at(index)} the model gives other outputs when it is called again on the same "
        f"inputs. That noise is about {100 * shares[worst]:.2g}% of the variance of {which}, and "
        "cannot be told from the inputs' effects. Take all randomness from x: add "
        "scipy.stats.randint(0, 2**31) as an input, and give each sample its own "
        "np.random.default_rng(int(seed)). No sample may depend on the others of its call."
    )
    if shares[worst] > _SHARE_TO_REFUSE:
        raise ModelError(message, index)
    if is_noisy := bool(shares[worst] > _SHARE_TO_WARN):
        warn(message, AccuracyWarning)
    return is_noisy
