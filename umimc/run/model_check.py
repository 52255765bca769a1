"""Evaluating a stored sample again, to see whether the model is still the checkpoint's."""

import logging

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, ModelError, warn
from ..lattice.hierarchy import Hierarchy
from ..problem.precision import of_values
from ..store.checkpoint import Checkpoint
from ..store.witness import Witness
from .job import Task
from .replay import reaches
from .sampler import Sampler

log = logging.getLogger("umimc")

_OTHER_PROCESSOR = 1e-6  # the relative change that rounding elsewhere may make
_ROUNDINGS = 100
# Noise of the model's own explains a change of so many standard deviations of the repeats.
_DEVIATIONS, _MOST_REPEATS = 8, 8


def model_has_changed(store: Checkpoint, sampler: Sampler, lattice: Hierarchy) -> bool:
    """Warn, and say so, if the stored outputs differ by more than rounding and noise explain.

    A model that agrees is called once. One that does not is called again, to measure its noise.
    """
    witness = store.witness
    if not (witness and witness.can_be_repeated and reaches(lattice, witness.corner)):
        store.witness = None  # the next batch gives another
        return False
    stored, repeats = witness.outputs, []
    for _ in range(_MOST_REPEATS):
        if (found := _evaluate(witness, sampler)) is None:
            log.warning("The model now fails on a stored sample, so it could not be checked.")
            return False
        repeats.append(found)
        if found.shape != stored.shape:
            break
        rounding = max(_OTHER_PROCESSOR, _ROUNDINGS * of_values([np.concatenate(repeats)]))
        allowed = rounding * abs(stored).max() + _DEVIATIONS * np.std(repeats, axis=0)
        if (abs(np.mean(repeats, axis=0) - stored) <= allowed).all():
            return False
    before, now = (np.array2string(np.squeeze(y, 0), threshold=4) for y in (stored, repeats[-1]))
    warn(
        f"The model has changed since the checkpoint was begun: at index {witness.corner} a stored "
        f"sample gave {before}, and now gives {now}. The result has samples of the earlier model. "
        "Choose another path for the checkpoint, or undo the change.",
        AccuracyWarning,
    )
    return True


def _evaluate(witness: Witness, sampler: Sampler) -> Array | None:
    """The outputs now. The model may be able to run on the workers alone."""
    task = Task(witness.batch, records=witness.records, recorded=True, check=True)
    try:
        (done,) = sampler.job.run_on(sampler.workers, [task])
    except ModelError:
        return None
    return done.witness.outputs if done.witness else None
