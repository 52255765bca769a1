"""A table of earlier runs for a combination, as a user would have made one."""

from typing import Any

import numpy as np
from fake_clock import FakeClock

import umimc
from umimc.problem.problem import inputs_of

from .choices import UNNAMED_INPUTS, Combination
from .models import Model, draw_three, problem_of

_LEVELS, _FEWEST_ROWS = 5, 12


def earlier_runs(case: Combination, samples: int) -> Any:
    """Evaluations along the diagonal, where each level refines a third of the rows before."""
    model, rng = Model(case, FakeClock(case.seed)), np.random.default_rng(case.seed)
    indices = [(level,) * case.ndim for level in range(_LEVELS)]
    if case.inputs in UNNAMED_INPUTS:
        draws = [draw_three(rng, samples, ())] * _LEVELS
    else:
        laws = inputs_of(problem_of(case, model))
        draws = laws.at_corners(laws.draw(rng, samples, indices[-1]), indices[-1], indices)
    tables = []
    for level, (index, x) in enumerate(zip(indices, draws, strict=True)):
        count = max(samples // 3**level, _FEWEST_ROWS)
        table = {"case": np.arange(count), "level": np.tile(index, (count, 1))}
        table["y"] = model.outputs(index, x)[:count]
        named = x if isinstance(x, dict) else {f"x{i}": own for i, own in enumerate(x.T)}
        # Paths and fields differ in size from level to level, and a table does not hold them.
        inputs = [name for name in named if name != "draws" and (name != "b" or _is_fixed(case))]
        tables.append(table | {name: named[name][:count] for name in inputs})
    return umimc.read_evaluations(tables, index="level", inputs=inputs, outputs="y", sample="case")


def _is_fixed(case: Combination) -> bool:
    return not case.inputs.endswith(("path", "field"))
