"""The private names that checkpoints hold. Changing one loses stored work, often in silence."""

import dataclasses

from umimc.planning.goal import Goal, Goals
from umimc.store.names import STORED_NAMES
from umimc.umbridge import _UMBridge

PINNED = {
    "Finished": "summaries features failures reason evaluations seconds output_shape "
    "precision output_names repeats",
    "Summary": "size magnitude influence replicates products",
    "Moments": "size mean scatter third fourth",
    "Products": "signs first second comoment pooled",
    "Powers": "signs orders mean sums",
    "Members": "summaries group",
    "Witness": "corner cut inputs outputs numpy",
    "dict": "",
    "Bundle": "names members settings",
    "SobolStatistic": "inputs closed interactions constants",
    "SeparateSobolStatistic": "inputs closed interactions constants",
    "AggregatedSobolStatistic": "inputs closed interactions constants",
    "AggregatedSeparateSobolStatistic": "inputs closed interactions constants",
    "LevelFunction": "function",
    "no_inputs": "",
    "Chances": "shape nodes widths floors",
    "_Distribution": "shape nodes widths floors axes_of_points given",
    "_Quantiles": "shape nodes widths floors atoms",
    "_LeanQuantiles": "shape nodes widths floors atoms",
    "_Excesses": "shape nodes atoms",
    "Placing": "shape probabilities outlines centres scales moving lean",
    "Outline": "",
    "MovingAtom": "output values radius",
    "Goal": "tol rtol budget ceiling calibration subject",
    "Goals": "tol rtol budget ceiling calibration subject members",
    "_UMBridge": "name configs",
}


def stored_fields(kind):
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind) if field.compare]
    return list(getattr(kind, "_fields", ()))


def test_stored_classes_keep_their_names_and_the_order_of_their_fields():
    names = STORED_NAMES | {kind: kind.__name__ for kind in (Goal, Goals, _UMBridge)}
    found = {name: stored_fields(kind) for kind, name in names.items()}
    assert found.keys() == PINNED.keys()
    for name, fields in PINNED.items():
        assert found[name][: len(fields.split())] == fields.split(), name
