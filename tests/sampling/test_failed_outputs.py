"""The ways in which a solver gives up without raising."""

import re
import signal
import sys

import numpy as np
import pytest
from scipy import stats

import umimc


def whole(x):
    return np.multiply.outer(x[..., 0], [1, 2])


def one_by_one(failed):
    return lambda index, x: failed() if x[0] > 0.9 else whole(x)


def all_or_nothing(failed):
    return lambda index, x: failed() if x.max() > 0.9 else whole(x)


def row_by_row(failed):
    return lambda index, x: [one_by_one(failed)(index, row) for row in x]


def as_table(index, x):
    table = pytest.importorskip("pandas").DataFrame(whole(x), columns=["u", "v"], dtype="Float64")
    return table.mask(table > [0.9, 2])


FAILED = {
    "None": lambda: None,
    "nan": lambda: np.nan,
    "inf": lambda: [np.inf],
    "empty": lambda: [],
    "masked": lambda: np.ma.masked,
    "NaT": lambda: np.timedelta64("NaT", "s"),
    "NaT of pandas": lambda: pytest.importorskip("pandas").NaT,
    "fill value": lambda: [1.0, -1e30],
    "exit": lambda: sys.exit(3),
}
MODELS = {
    **{f"{name}, singly": (one_by_one(failed), False) for name, failed in FAILED.items()},
    **{f"{name}, for all": (all_or_nothing(failed), True) for name, failed in FAILED.items()},
    **{f"{name}, in a list": (row_by_row(failed), True) for name, failed in FAILED.items()},
    "masked item": (one_by_one(lambda: [1.0, np.ma.masked]), False),
    "masked row": (row_by_row(lambda: np.ma.array([1, 2], mask=[0, 1])), True),
    "masked array": (lambda i, x: np.ma.masked_greater(whole(x), 1.8), True),
    "missing in a table": (as_table, True),
    "named": (lambda i, x: {"u": x[0], "v": None if x[0] > 0.9 else 2 * x[0]}, False),
}


class Hundred(umimc.Method):
    def plan(self, run):
        yield from run.sample({(0,): 100})
        return run.finish("budget", unbiased=True)


def run(model, vectorized, on_failure):
    problem = umimc.Problem(model, {"u": stats.uniform()}, finest=0, vectorized=vectorized)
    return umimc.estimate(problem, method=Hundred(), budget=1e4, rng=0, on_failure=on_failure)


@pytest.mark.parametrize("name", MODELS)
def test_each_is_one_failed_sample_with_its_inputs(name):
    model, vectorized = MODELS[name]
    drawn = []
    run(lambda index, x: drawn.extend(x.ravel()) or whole(x), vectorized, "raise")
    good = [u for u in drawn if u <= 0.9]
    with pytest.warns(umimc.FailureWarning):
        result = run(model, vectorized, "skip")
    assert (result.failures, result.unbiased) == (100 - len(good), False)
    assert result.value == pytest.approx(np.mean(good) * np.array([1, 2]))
    assert float(re.search(r"u=([\d.]+)", result.warnings[0])[1]) > 0.9
    with pytest.raises(umimc.ModelError, match="on_failure") as caught:
        run(model, vectorized, "raise")
    assert caught.value.inputs[0] > 0.9


@pytest.mark.parametrize("failed", [*FAILED.values(), lambda: [1, [2, 3]]])
def test_in_every_sample_it_is_an_error(failed):
    with pytest.raises(umimc.ModelError, match="Most samples fail") as caught:
        run(lambda index, x: failed(), False, "skip")
    assert "max_index" not in str(caught.value)


@pytest.mark.parametrize("kind", ["m8[s]", "M8[s]", "Series"])
def test_a_missing_time_is_a_failed_sample(kind):
    def model(index, x):
        times = np.where(x[:, 0] > 0.9, np.timedelta64("NaT", "s"), np.timedelta64(7, "s"))
        return pytest.importorskip("pandas").Series(times) if kind == "Series" else times.view(kind)

    with pytest.warns(umimc.FailureWarning):
        assert run(model, True, "skip").value == 7


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("fill", [-1e30, 1e20, 9.969209968386869e36, np.finfo(np.float32).min])
def test_a_fill_value_is_a_failed_sample_and_is_shown(fill, dtype, vectorized):
    def model(index, x):
        return np.where(x[..., 0] > 0.9, float(fill), 20).astype(dtype)[()]

    with pytest.raises(umimc.ModelError, match=re.escape(f"returned {fill:g}, a common fill")):
        run(model, vectorized, "raise")
    with pytest.warns(umimc.FailureWarning):
        assert run(model, vectorized, "skip").value == 20
    in_other_units = run(lambda index, x: model(index, x) / 1e20, vectorized, "raise")
    assert not in_other_units.failures


def test_an_exit_from_a_signal_handler_still_ends_the_program():
    before = signal.signal(signal.SIGTERM, lambda number, frame: sys.exit(143))
    try:
        with pytest.raises(SystemExit, match="143"):
            run(one_by_one(lambda: signal.raise_signal(signal.SIGTERM)), False, "skip")
    finally:
        signal.signal(signal.SIGTERM, before)
