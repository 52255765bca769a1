"""What came of a combination: a sound result, a warning, a refusal or a fault."""

import signal
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, NoReturn

import umimc

from .choices import Combination
from .runs import Outcome, Session
from .targets import target_of

FAULTS = ("crash", "gave up", "NumPy warning", "stall", "silent miss")
PATIENCE = 20.0
"""The CPU seconds after which a run has stalled."""

# The share of the spread by which a true value may be off, through its quadrature.
_QUADRATURE_ERROR = 1e-4


class Verdict(NamedTuple):
    """The judgement of one run.

    Attributes:
        kind: `"sound"`; `"warned"` of its accuracy; `"refused"` before any work; or a fault. A
            silent miss is off by twice the half-width of its interval, with no such warning.
        covered: Whether the interval held the truth, if there is one.
        details: The report and the warnings, or the traceback.
    """

    kind: str
    covered: bool | None
    details: str


class _Stalled(BaseException):
    """It is no `Exception`, which the library would report as the model's own."""


def judge(case: Combination, patience: float = PATIENCE) -> Verdict:
    """Run a combination, and compare what it gives with the truth."""
    target = target_of(case)
    session = Session(case, target)
    try:
        with _cpu_limit(patience), warnings.catch_warnings(record=True, action="always") as caught:
            outcome = session.run()
    except _Stalled:
        return Verdict("stall", None, traceback.format_exc())
    except Exception as error:
        return Verdict(_kind_of_error(error, session.model.calls), None, traceback.format_exc())
    categories = {warning.category for warning in caught}
    messages = [f"{warning.category.__name__}: {warning.message}" for warning in caught]
    details = "\n".join([f"truth {target.truth:.6g}", str(outcome and outcome.result), *messages])
    covered = None if outcome is None else bool(outcome.low <= target.truth <= outcome.high)
    if RuntimeWarning in categories:
        return Verdict("NumPy warning", covered, details)
    if outcome is None:
        return Verdict("sound", None, details)
    doubts = {str(own.message) for own in caught if own.category is umimc.AccuracyWarning}
    if _says_so(outcome, doubts):
        return Verdict("warned", covered, details)
    allowed = outcome.high - outcome.low + _QUADRATURE_ERROR * target.spread
    if not abs(outcome.value - target.truth) <= allowed:
        return Verdict("silent miss", covered, details)
    return Verdict("sound", covered, details)


def _says_so(outcome: Outcome, doubts: set[str]) -> bool:
    """Whether the judged result warns of its accuracy. An earlier call's warning does not count."""
    own = getattr(outcome.result, "warnings", doubts)
    has_warned = any(text in doubt for text in own for doubt in doubts)  # `compare` quotes them
    return has_warned or getattr(outcome.result, "status", "") == "missed"


def _kind_of_error(error: Exception, model_calls: int) -> str:
    """An error that the library worded is a refusal, unless work was spent on the way to it."""
    last = traceback.extract_tb(error.__traceback__)[-1]
    if not ("umimc" in last.filename and (last.line or "").startswith("raise")):
        return "crash"
    return "gave up" if model_calls or isinstance(error, umimc.UmimcError) else "refused"


@contextmanager
def _cpu_limit(seconds: float) -> Iterator[None]:
    def stall(*_: object) -> NoReturn:
        raise _Stalled

    before = signal.signal(signal.SIGPROF, stall)
    signal.setitimer(signal.ITIMER_PROF, seconds)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, before)
