"""Random combinations of the library's options, on ordinary models with known answers.

A seed chooses a `Combination` (choices.py). That gives a problem (models.py), a statistic with its
true value (targets.py) and a way to run them (runs.py), whose outcome gets a verdict (verdicts.py).
A new option of the library needs an entry in choices.py, and a few lines where it takes effect.
"""

from .choices import Combination, choose
from .verdicts import FAULTS, Verdict, judge

__all__ = ["FAULTS", "Combination", "Verdict", "choose", "judge"]
