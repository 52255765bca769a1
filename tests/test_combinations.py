"""Random combinations of options end soundly, or say that they may not have."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from combinations import FAULTS, choose, judge, runs
from combinations.choices import OPTIONS

import umimc

NEVER = ("crash", "gave up", "NumPy warning", "refused")
# This limit on a run's CPU time only ends an endless one. The benchmark counts the slow ones.
ENDLESS = 240.0


def is_slow_to_drive(case):
    """A campaign that starts on unstable levels can take minutes. The benchmark counts those."""
    return case.entry == "Campaign" and case.first_levels != "regular"


def is_quick(case):
    return case.ndim <= 2 and case.tail > 0.01 and not is_slow_to_drive(case)


QUICK = [case for case in map(choose, range(60)) if is_quick(case)]


def assert_sound_enough(verdicts):
    """About four standard errors round 0.3% of misses, 95% coverage and 5% of warnings."""
    n, kinds = len(verdicts), Counter(verdict.kind for verdict in verdicts)
    assert [own.details for own in verdicts if own.kind in (*NEVER, "stall")] == []
    assert kinds["silent miss"] <= 1 + 0.003 * n + 4 * np.sqrt(0.003 * n)
    assert kinds["warned"] <= 0.05 * n + 4 * np.sqrt(0.05 * n)
    held = [own.covered for own in verdicts if own.kind != "warned" and own.covered is not None]
    assert np.mean(held) >= 0.95 - 4 * np.sqrt(0.05 / len(held))


@pytest.mark.parametrize("half", [0, 1])
def test_a_few_quick_combinations(half):
    assert_sound_enough([judge(case, ENDLESS) for case in QUICK[half::2]])


@pytest.mark.slow
@pytest.mark.parametrize("first", range(1000, 1200, 50))
def test_many_combinations(first):
    cases = (case for case in map(choose, range(first, first + 50)) if not is_slow_to_drive(case))
    assert_sound_enough([judge(case, ENDLESS) for case in cases if case.ndim <= 3])


def test_a_flat_stretch_of_a_tail_survives_rounding():
    assert judge(choose(1536), ENDLESS).kind not in NEVER


def test_every_option_is_drawn():
    cases = list(map(choose, range(1000)))
    for name, values in OPTIONS.items():
        assert set(values) <= {getattr(case, name) for case in cases}


PLAIN = replace(
    choose(0), entry="estimate", statistic="mean", method="UMIMC", inputs="three", shape="linear",
    goal="tol", cost="loop time", sampling="auto", vectorized=True, checkpoint="none", ndim=1,
)  # fmt: skip


def test_measured_costs_are_repeatable():
    assert judge(PLAIN) == judge(PLAIN)


def off_by_one(*arguments, estimate=umimc.estimate, **options):
    result = estimate(*arguments, **options)
    return replace(result, value=result.value + 100 * result.standard_error, status="tolerance")


def divides_by_zero(*arguments, estimate=umimc.estimate, **options):
    np.log(0.0)
    return estimate(*arguments, **options)


def never_ends(*arguments, **options):
    while True:
        pass


def gives_up(problem, *arguments, estimate=umimc.estimate, **options):
    noise = umimc.Problem(lambda index, x: x[:, 0] * (-1) ** index[0], problem.inputs)
    return estimate(noise, tol=0.1, rng=0)


@pytest.mark.parametrize(
    ("fault", "estimate"),
    list(zip(FAULTS, [lambda: 0, gives_up, divides_by_zero, never_ends, off_by_one], strict=True)),
)
def test_each_kind_of_fault_is_found(fault, estimate, monkeypatch):
    monkeypatch.setattr(runs.umimc, "estimate", estimate)
    assert judge(PLAIN, patience=0.1 if fault == "stall" else ENDLESS).kind == fault
