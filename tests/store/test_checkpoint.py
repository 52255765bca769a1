"""Resuming from a checkpoint, and refusing one that does not fit."""

import contextlib
import errno
import functools
import itertools
import shutil
import signal
import sqlite3
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
import pytest
from format_fixtures import DATA, fixed_run, growth
from long_run_tools import (
    CHECK,
    INPUTS,
    PATIENCE,
    RUNS,
    Metered,
    decay,
    decay_problem,
    fixed_plan,
    posix_only,
    run,
    script,
    wait_until,
)
from scipy import stats

import umimc
from umimc.store import checkpoint
from umimc.store.database import FORMAT, NOTES, Database


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


def small_run(path, problem=None, statistic=None, **options):
    options = {"budget": 1000, "rng": 1, "checkpoint": path, **options}
    return umimc.estimate(problem or decay_problem(), statistic or umimc.Mean(), **options)


def refused(path, reason, *arguments, **options):
    """Whether the folder is as it was after the call is refused for that reason."""
    before = {file: file.read_bytes() for file in path.parent.iterdir()}
    with pytest.raises(umimc.CheckpointError, match=reason) as caught:
        small_run(path, *arguments, **options)
    after = {file: file.read_bytes() for file in path.parent.iterdir()}
    return after == before and path.name in str(caught.value)


@pytest.mark.parametrize("name", RUNS)
def test_a_stopped_run_resumes_to_the_same_bits_and_repeats_no_batch(name, path):
    model = Metered()
    expected = run(name, model)
    calls = model.calls
    model.reset(interrupt_at=calls // 2 + 1)
    with pytest.raises(KeyboardInterrupt):
        run(name, model, checkpoint=path)
    model.reset()
    assert run(name, model, checkpoint=path) == expected
    assert model.calls <= calls - calls // 2 + 16  # only the batch that was cut short is lost
    assert model.calls < calls
    model.reset()
    assert run(name, model, checkpoint=path) == expected
    assert model.calls == CHECK


def test_a_run_on_workers_resumes_in_series(path):
    model = Metered()
    with ThreadPoolExecutor(4) as threads:
        expected = run("variance", model, checkpoint=path, workers=threads)
    model.reset()
    assert (run("variance", model, checkpoint=path), model.calls) == (expected, CHECK)


def test_sobol_indices_resume(path):
    model = Metered()
    options = {"tol": 0.05, "rng": 1, "checkpoint": path}
    first = umimc.sobol_indices(decay_problem(model), **options)
    model.reset()
    again = umimc.sobol_indices(decay_problem(model), **options)
    assert again.total_order.value.tolist() == first.total_order.value.tolist()
    assert model.calls == CHECK


@pytest.mark.parametrize("rng", [None, 5])
def test_the_checkpoint_holds_the_seed(rng, path):
    assert small_run(path, rng=rng) == small_run(path, rng=None)


def test_a_generator_in_the_same_state_is_the_same_seed(path):
    first, again = (small_run(path, rng=np.random.default_rng(3)) for _ in range(2))
    assert first == again


def test_no_other_file_is_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    small_run(None)
    assert not list(tmp_path.iterdir())
    small_run("run?mode=ro é.db")
    assert [file.name for file in tmp_path.iterdir()] == ["run?mode=ro é.db"]


def test_no_pickle_is_written_or_read(path, monkeypatch):
    for name in ("pickle.dumps", "pickle.loads", "pickle.load", "cloudpickle.dumps"):
        monkeypatch.setattr(name, None)
    assert small_run(path) == small_run(path)
    with contextlib.closing(sqlite3.connect(path)) as connection:
        entries = connection.execute(
            "SELECT data FROM entries UNION SELECT data FROM batches"
        ).fetchall()
    assert {data[:1] for (data,) in entries} <= {b"{", b"["}  # JSON


@posix_only
@pytest.mark.slow
def test_a_run_that_is_killed_again_and_again_ends_with_the_same_bits(tmp_path):
    body = """
    import itertools, threading
    umimc.store.checkpoint._SECONDS_BETWEEN_COMMITS = 0.004  # so that kills meet commits
    calls = itertools.count()

    def model(index, x):
        if next(calls) == 20:
            threading.Timer(float(sys.argv[1]), os.kill, (os.getpid(), signal.SIGKILL)).start()
        time.sleep(0.001)
        return decay(index, x)

    problem = umimc.Problem(model, INPUTS, batch_size=64)
    umimc.estimate(problem, tol=0.012, sampling="random", rng=1, checkpoint="run.db")
    """
    for delay in np.random.default_rng(0).uniform(0, 0.02, 3):
        with script(tmp_path, body, delay) as process:
            assert process.wait(PATIENCE) == -signal.SIGKILL
    model = Metered()
    model.__name__ = "model"
    problem = decay_problem(model, batch_size=64)
    resumed = umimc.estimate(problem, tol=0.012, sampling="random", checkpoint=tmp_path / "run.db")
    assert 0 < model.cost < resumed.cost
    assert resumed == umimc.estimate(problem, tol=0.012, sampling="random", rng=1)


@pytest.fixture
def commits(monkeypatch):
    """The number of batches in each commit that has succeeded."""
    sizes, write = [], Database.write

    def counted(self, changes):
        write(self, changes)
        if batches := [name for name in changes if not name.startswith(NOTES)]:
            sizes.append(len(batches))

    monkeypatch.setattr(Database, "write", counted)
    return sizes


def single_samples(path, model):
    problem = decay_problem(model, finest=0, vectorized=False, batch_size=1)
    return fixed_plan(problem, budget=40, checkpoint=path, keep_outputs=False)


@pytest.mark.parametrize(("interval", "expected"), [(PATIENCE, [1, 39]), (0, [1] * 40)])
def test_batches_share_a_commit_until_one_is_due(interval, expected, path, commits, monkeypatch):
    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_COMMITS", interval)
    monkeypatch.setattr("threading.Timer.run", lambda self: None)  # as under a model with the GIL
    model = Metered()
    first = single_samples(path, model)
    assert commits == expected
    assert (single_samples(path, model), model.calls) == (first, 40 + CHECK)


def test_one_commit_takes_more_batches_than_one_statement(path, monkeypatch):
    monkeypatch.setattr("umimc.store.database._ROWS_AT_ONCE", 7)
    model = Metered()
    assert single_samples(path, model) == single_samples(path, model)
    assert model.calls == 40 + CHECK


def test_batches_reach_the_disk_while_the_next_takes_its_time(path, commits):
    def slow(index, x):
        if model.calls == 20 and not copy.exists():
            wait_until(lambda: sum(commits) == 19)
            shutil.copyfile(path, copy)  # what a kill would leave
        return decay(index, x)

    model, copy = Metered(slow), path.with_name("killed.db")
    expected = single_samples(path, model)
    model.reset()
    assert (single_samples(copy, model), model.calls) == (expected, 40 - 19 + CHECK)


@pytest.mark.parametrize("stop", [KeyboardInterrupt, sqlite3.OperationalError])
@pytest.mark.parametrize("commit", [1, 2], ids=["mid-run", "last"])
def test_a_commit_that_is_cut_short_is_whole_or_absent(stop, commit, path, monkeypatch):
    calls, replace = itertools.count(), Database._replace

    def cut_short(self, table, rows):
        replace(self, table, rows)
        if next(calls) == commit:
            raise stop

    monkeypatch.setattr(checkpoint, "_SECONDS_BETWEEN_COMMITS", PATIENCE)
    monkeypatch.setattr(Database, "_replace", cut_short)
    model = Metered()
    with pytest.raises(stop):
        single_samples(path, model)
    assert single_samples(path, model) == single_samples(None, decay)
    assert model.calls - CHECK == (40 if stop is KeyboardInterrupt or commit == 1 else 79)


def test_a_run_with_measured_cost_resumes(path):
    model = Metered()
    problem = decay_problem(model, cost="time", finest=2)  # a busy machine's times have no rate
    options = {"method": umimc.MLMC(), "tol": 0.05, "checkpoint": path}
    first = umimc.estimate(problem, rng=1, **options)
    model.reset()
    assert umimc.estimate(problem, **options) == first
    assert model.calls == CHECK


def test_the_work_before_an_error_is_kept(path):
    def fragile(index, x):
        if model.calls > 20 and not recovered:
            raise OSError("disk full")
        return decay(index, x)

    model, recovered = Metered(fragile), False
    with pytest.raises(umimc.ModelError, match="disk full"):
        run("default", model, checkpoint=path)
    model.reset()
    recovered = True
    result = run("default", model, checkpoint=path)
    assert result == run("default")
    assert model.cost < result.cost


@pytest.mark.parametrize(
    ("reason", "problem"),
    [
        ("model=", decay_problem(lambda index, x: x[:, 0])),
        ("inputs=", umimc.Problem(decay, INPUTS | {"rate": stats.norm(-1, 0.26)})),
        ("inputs=", umimc.Problem(decay, list(INPUTS.values()))),
        ("batch_size=", decay_problem(batch_size=8)),
        ("vectorized=", decay_problem(vectorized=False)),
        ("", decay_problem(ndim=2)),
    ],
)
def test_another_problem_is_refused(reason, problem, path):
    small_run(path)
    assert refused(path, f"another problem: it has {reason}", problem)


def scaled(index, x, scale):
    return np.mean(scale) * decay(index, x)


@dataclass(frozen=True)
class Solver:
    scale: object

    def __call__(self, index, x):
        return scaled(index, x, self.scale)

    def solve(self, index, x):
        return self(index, x)


@pytest.mark.parametrize(
    "make",
    [
        lambda scale: functools.partial(scaled, scale=scale),
        lambda scale: functools.partial(scaled, scale=np.array([1, scale])),
        Solver,
        lambda scale: Solver(scale).solve,
    ],
    ids=["partial", "array", "dataclass", "method"],
)
def test_a_models_settings_are_recognised(make, path):
    assert small_run(path, decay_problem(make(2.0))) == small_run(path, decay_problem(make(2.0)))
    assert refused(path, "another problem", decay_problem(make(2.5)))


class Power(umimc.Statistic):
    def __init__(self, power):
        self.power = power

    def features(self, x, y):
        return y**self.power

    def __repr__(self):
        return f"Power({self.power})"


@pytest.mark.parametrize(
    ("stored", "other"),
    [
        (umimc.Mean(), umimc.Variance()),
        (umimc.PartialVariance(0), umimc.PartialVariance(1)),
        (Power(1), Power(2)),
    ],
    ids=repr,
)
def test_another_statistic_is_refused(stored, other, path):
    small_run(path, None, stored, method=umimc.MLMC())
    assert refused(path, "another statistic", None, other, method=umimc.MLMC())


@pytest.mark.parametrize(
    ("reason", "options"),
    [
        ("another method", {"method": umimc.MIMC()}),
        ("another method", {"method": umimc.MLMC(weights="optimal")}),
        ("another method", {"sampling": "qmc"}),
        ("another seed", {"rng": 2}),
    ],
)
def test_another_method_or_seed_is_refused(reason, options, path):
    expected = small_run(path, method=umimc.MLMC(), sampling="random")
    assert refused(path, reason, **{"method": umimc.MLMC(), **options})
    assert small_run(path, method=umimc.MLMC()) == expected


def execute(path, statement):
    with contextlib.closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(statement)


def test_a_newer_format_is_refused(path):
    small_run(path)
    execute(path, f"PRAGMA user_version = {FORMAT + 1}")
    assert refused(path, f"newer format {FORMAT + 1}.*Upgrade")


@pytest.mark.parametrize("content", [b"my notes\n", b"{}", b"\x80\x04N.", bytes(4096)])
def test_a_file_that_is_no_checkpoint_is_refused(content, path):
    path.write_bytes(content)
    assert refused(path, "not a umimc checkpoint")


def test_a_database_of_another_program_is_refused(path):
    execute(path, "CREATE TABLE entries (name, data, crc)")
    assert refused(path, "not a umimc checkpoint")


@pytest.mark.parametrize("length", [50, 100, 4096, 5000, -4096, -1])
def test_a_file_that_is_cut_short_is_refused(length, path):
    small_run(path)
    path.write_bytes(path.read_bytes()[:length])
    assert refused(path, "damaged")


def test_a_changed_number_is_refused(path):
    small_run(path)
    path.write_bytes(path.read_bytes().replace(b'"Moments": [', b'"Moments":[1'))
    assert refused(path, "damaged.*checksum")


def test_no_damaged_byte_changes_the_result(path):
    expected, sound = fixed_run("mean", path, rng=1), path.read_bytes()
    used = np.flatnonzero(np.frombuffer(sound, np.uint8))
    refusals = 0
    for position in [*range(16, 112), *np.random.default_rng(0).choice(used, 100)]:
        damaged = bytearray(sound)
        damaged[position] ^= 0x41
        path.write_bytes(damaged)
        try:
            assert fixed_run("mean", path) == expected
        except umimc.CheckpointError:
            refusals += 1
            assert path.read_bytes() == damaged
    assert refusals > 100


def test_a_path_that_cannot_hold_a_checkpoint_is_refused(tmp_path):
    with pytest.raises(umimc.CheckpointError, match="folder exist"):
        small_run(tmp_path / "missing" / "run.db")
    with pytest.raises(umimc.CheckpointError, match="is it a file"):
        small_run(tmp_path)
    with pytest.raises(TypeError, match="checkpoint must be a path"):
        small_run(True)


def test_a_file_without_work_is_taken_over(path):
    path.touch()
    with pytest.raises(ValueError, match="budget"):
        small_run(path, budget=1, rng=2)
    assert small_run(path) == small_run(None)


def test_a_file_whose_first_stage_gave_nothing_is_taken_over(path):
    with pytest.raises(umimc.ModelError):
        small_run(path, decay_problem(lambda index, x: 1 / 0), rng=2)
    assert small_run(path) == small_run(None)


@posix_only
@pytest.mark.parametrize("code", [errno.ENOLCK, errno.ENOSYS])
def test_a_file_system_without_locks_is_named_at_once(code, path, monkeypatch):
    def lockf(*arguments):
        raise OSError(code, "No locks available")

    monkeypatch.setattr("fcntl.lockf", lockf)
    monkeypatch.setattr("time.sleep", None)  # a campaign would otherwise wait for the file
    with pytest.raises(umimc.CheckpointError, match="file system without locks"):
        umimc.Campaign(path, decay_problem(), tol=0.1)


def test_a_file_that_this_process_has_open_is_refused(path):
    def nested(index, x):
        with pytest.raises(umimc.CheckpointError, match="in use"):
            small_run(path)
        return decay(index, x)

    assert small_run(path, decay_problem(nested)) == small_run(None)


def test_a_file_that_another_process_has_open_is_refused(tmp_path, path):
    body = """
    solve = decay

    def decay(index, x):
        if index == (0,):
            Path("running").touch()
            time.sleep(1000)
        return solve(index, x)

    umimc.estimate(umimc.Problem(decay, INPUTS), budget=1000, rng=1, checkpoint="run.db")
    """
    with script(tmp_path, body) as process:
        wait_until((tmp_path / "running").exists, process)
        assert refused(path, "in use by another run")
    assert small_run(path) == small_run(None)


STORED = {
    (1, "mean"): [1.7615110766265258, 0.563074558487425],
    (2, "mean"): [1.6051543983334997, 0.46464011302627595],
    (2, "covariance"): [
        [0.21346905748910952, 0.13033204964445294],
        [0.13033204964445294, 0.0920185490738077],
    ],
    (1, "covariance"): [
        [0.2444360348063711, 0.13156669660250148],
        [0.13156669660250148, 0.08507765330788854],
    ],
}


@pytest.mark.parametrize(("version", "name"), STORED)
def test_a_checkpoint_of_each_format_resumes_without_the_model(version, name, path):
    shutil.copyfile(DATA / f"checkpoint-{version}-{name}.sqlite", path)
    model = Metered(growth)
    result = fixed_run(name, path, model)
    assert (model.calls, result.cost) == (0, 400)
    np.testing.assert_allclose(result.value, STORED[version, name], rtol=1e-12)
    assert fixed_run(name, path, model, rng=2024) == result
    assert not result.unbiased
    assert "earlier release" in result.notes[0]


def test_a_checkpoint_of_format_1_keeps_its_work_when_it_gains_more(path):
    shutil.copyfile(DATA / "checkpoint-1-mean.sqlite", path)
    model = Metered(growth)
    longer = fixed_run("mean", path, model, budget=4000)
    assert model.cost == longer.cost - 400
    model.reset()
    assert fixed_run("mean", path, model, budget=4000) == longer
    assert model.calls == CHECK
