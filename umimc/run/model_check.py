"""Evaluating a stored sample again, to see whether the model is still the checkpoint's."""

import logging
from contextlib import suppress

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, ModelError, warn
from ..problem.precision import of_values
from ..store.witness import Witness
from ..workers.pool import Workers
from .job import Job, Task

log = logging.getLogger("umimc")

_OTHER_PROCESSOR = 1e-6  # the relative change that rounding elsewhere may make
_ROUNDINGS = 100
# Noise of the model's own explains a change of so many standard deviations of the repeats.
_DEVIATIONS, _MOST_REPEATS = 8, 8


def model_has_changed(witness: Witness, job: Job, workers: Workers) -> bool:
    """Warn, and say so, if the stored outputs differ by more than rounding and noise explain.

    A model that agrees is called once. One that does not is called again, to measure its noise.
    """
    stored, repeats = witness.outputs, []
    for _ in range(_MOST_REPEATS):
        if (found := _evaluate(witness, job, workers)) is None:
            log.warning("The model now fails on a stored sample, so it could not be checked.")
            return False
        if found.shape != stored.shape:
            break
        repeats.append(found)
        rounding = max(_OTHER_PROCESSOR, _ROUNDINGS * of_values([np.stack(repeats)]))
        allowed = rounding * abs(stored).max() + _DEVIATIONS * np.std(repeats, axis=0)
        if (abs(np.mean(repeats, axis=0) - stored) <= allowed).all():
            return False
    before, now = (np.array2string(np.asarray(y), threshold=4) for y in (stored, found))
    warn(
        f"The model has changed since the checkpoint was begun: at index {witness.corner} a stored "
        f"sample gave {before}, and now gives {now}. The result has samples of the earlier model. "
        "Choose another path for the checkpoint, or undo the change.",
        AccuracyWarning,
    )
    return True


def _evaluate(witness: Witness, job: Job, workers: Workers) -> Array | None:
    """The outputs now. The model may be able to run on the workers alone."""
    task = Task(witness.batch, call_records=witness.call_records, recorded=True, check=True)
    found: list[Witness | None] = [None]
    with suppress(ModelError):
        workers.run(
            job,
            [(None, task)],
            lambda *done: found.append(done[2].witness),
            lambda _: witness.corner,
        )
    return found[-1].outputs if found[-1] else None
