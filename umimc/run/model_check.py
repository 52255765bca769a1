"""Evaluating a stored sample again, to see whether the model is still the checkpoint's.

A change counts from about one part in a million. These calls do not count in `cost`. Where the
inputs are not arrays, as with `from_levels`, the sample's whole batch runs again.
"""

import logging

import numpy as np

from ..arrays import Array
from ..errors import AccuracyWarning, ModelError, warn
from ..lattice.hierarchy import Hierarchy
from ..problem.models import at, named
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
    """Warn, and say so, if the model or any model of an ensemble is not the checkpoint's."""
    # The next batches give others for those that cannot be used.
    store.witnesses = {
        name: witness
        for name, witness in store.witnesses.items()
        if witness.can_be_repeated and reaches(lattice, witness.corner)
    }
    return any(_differs(witness, sampler) for witness in store.witnesses.values())


def _differs(witness: Witness, sampler: Sampler) -> bool:
    """Warn, and say so, if the stored outputs differ by more than rounding and noise explain.

    A model that agrees is called once. One that does not is called again, to measure its noise.
    """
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
    where = at(named(sampler.job.problem.models, witness.corner))
    warn(
        f"The model has changed since the checkpoint was begun. {where} a stored sample gave "
        f"{before}, and now gives {now}. The result has samples of the earlier model. Choose "
        "another path for the checkpoint, or undo the change.",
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
    return done.witnesses[0].outputs if done.witnesses else None
