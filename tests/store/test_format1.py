"""Checkpoints of format 1, whose batches may come from a wrong copy of scipy's new normal."""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from format_fixtures import DATA, angle_run, normal_run
from long_run_tools import CHECK, decay_problem, normal_problem
from scipy import stats

import umimc
from umimc.problem.inputs import normal_pickling
from umimc.sampling.streams import generator, root_key
from umimc.store import format1

evaluated = []


def first(index, x):
    evaluated.append(len(x))
    return x[:, 0]


def resume(path, model=first, **options):
    """The value, and how many of the 100 batches were evaluated."""
    evaluated.clear()
    return normal_run(path, wrap=lambda _: model, **options).value, len(evaluated)


@pytest.fixture
def released(tmp_path):
    return lambda name: shutil.copy(DATA / f"checkpoint-1-normal-{name}.sqlite", tmp_path)


@pytest.fixture(scope="module")
def right():
    """The mean of the first release's 100 batches, had they been drawn rightly."""
    places = (f"((0,),)x1@{start}" for start in range(0, 1600, 16))
    draws = [generator(root_key(2024), place).normal(10, 2, 16) for place in places]
    return pytest.approx(np.mean(draws), rel=1e-9)


def test_a_sound_file_is_checked_in_a_few_places_once(released, right):
    path = released("sound")
    value, checks = resume(path)
    assert value == right
    assert 0 < checks <= 13
    assert resume(path) == (right, CHECK)


def test_the_last_digits_of_another_processor_do_not_condemn_a_file(released, right):
    def first(index, x):
        evaluated.append(len(x))
        return x[:, 0] * (1 + 1e-12)

    value, checks = resume(released("sound"), first)
    assert (value, checks <= 13) == (right, True)


@pytest.mark.parametrize("threads", [1, 4])
def test_wrong_batches_are_replaced(threads, released, right):
    path = released("wrong")
    with ThreadPoolExecutor(threads) as workers:
        assert resume(path, workers=workers) == (right, 100)
    assert resume(path) == (right, CHECK)


def test_wrong_batches_among_sound_ones_are_found_and_the_sound_ones_kept(released, right):
    path = released("mixed")
    with pytest.raises(umimc.CheckpointError, match=r"drew from N\(0, 1\).*Call again"):
        resume(path)
    checks = len(evaluated)
    value, more = resume(path)
    assert value == right
    assert 30 <= checks + more <= 45  # 30 batches are wrong


def test_without_the_audit_those_files_give_wrong_values(released, monkeypatch):
    monkeypatch.setattr(normal_pickling, "travels_with", lambda value: False)
    values = [resume(released(name))[0] for name in ("wrong", "mixed")]
    np.testing.assert_allclose(values, [0, 7], atol=0.2)


def test_released_batches_of_a_law_that_was_wrapped_are_replaced(tmp_path, monkeypatch, caplog):
    path = shutil.copy(DATA / "checkpoint-1-angle-random.sqlite", tmp_path)
    with monkeypatch.context() as unaware:
        unaware.setattr(format1, "is_misdrawn", lambda law: False)
        assert angle_run(shutil.copy(path, tmp_path / "copy")).value < 2
    assert angle_run(path).value == pytest.approx(3, abs=0.11)
    assert "evaluated again" in caplog.text
    evaluated.clear()
    angle_run(path, model=first)
    assert evaluated == [1]


def test_only_a_run_that_could_send_such_a_normal_is_suspect():
    assert all(
        normal_pickling.travels_with(normal_problem(p)) for p in ("inputs", "function", "model")
    )
    assert normal_pickling.travels_with(
        stats.Mixture([stats.exp(stats.Normal(mu=1)), stats.Normal()])
    )
    assert not normal_pickling.travels_with((decay_problem(), 2 * stats.Normal()))
    assert not normal_pickling.travels_with((normal_problem("inputs"), threading.Lock()))
