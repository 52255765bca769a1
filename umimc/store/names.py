"""The private classes and functions whose names are part of the checkpoint format.

A file holds the name on the right, whatever the thing is called in the code. The names and the
order of its fields are stored too: a field may be added only at the end, and with a default.
`_UMBridge`, `Goal` and `Goals` are stored under their own names too. They lie above this layer, so
tests/store/test_names.py pins them.
"""

import hashlib
from typing import Any

from ..problem.levels import LevelFunction, no_inputs
from ..sampling.batch_result import BatchResult
from ..sampling.request import Batch
from ..statistics import sobol
from ..statistics.bundle import Bundle
from ..statistics.distribution import probability, quantile
from ..statistics.distribution.grid import Placing
from ..statistics.distribution.moving_atoms import MovingAtom
from ..statistics.distribution.pilot_law import Outline
from ..statistics.summaries.h_statistics import Powers
from ..statistics.summaries.moments import Moments
from ..statistics.summaries.summary import Members, Products, Summary
from .witness import Witness

STORED_NAMES: dict[Any, str] = {
    # The records of a stored batch.
    BatchResult: "Finished",
    Summary: "Summary",
    Moments: "Moments",
    Products: "Products",
    Powers: "Powers",
    Members: "Members",
    # The sample by which the model is checked, whose inputs may come by name.
    Witness: "Witness",
    dict: "dict",
    # The description by which a file recognises its run.
    Bundle: "Bundle",
    sobol.SobolStatistic: "SobolStatistic",
    sobol.SeparateSobolStatistic: "SeparateSobolStatistic",
    sobol.AggregatedSobolStatistic: "AggregatedSobolStatistic",
    sobol.AggregatedSeparateSobolStatistic: "AggregatedSeparateSobolStatistic",
    LevelFunction: "LevelFunction",
    no_inputs: "no_inputs",
    # Statistics with their thresholds, whose descriptions are hashed into the names of batches.
    # A journal holds them whole, by the names of their attributes.
    probability.Chances: "Chances",
    probability._Distribution: "_Distribution",
    quantile._Quantiles: "_Quantiles",
    quantile._LeanQuantiles: "_LeanQuantiles",
    quantile._Excesses: "_Excesses",
    Placing: "Placing",
    Outline: "Outline",
    MovingAtom: "MovingAtom",
}


def batch_name(batch: Batch) -> str:
    """The name of a batch's record. The digest of a fitted statistic is appended to it."""
    description = repr((*batch.cut, batch.request.stencils, batch.request.keep))
    return hashlib.blake2b(description.encode(), digest_size=16).hexdigest()
