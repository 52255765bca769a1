"""Local processes, threads and the standard library's process pool."""

import multiprocessing
import os
import threading
import time
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from long_run_tools import (
    PATIENCE,
    RUNS,
    Inline,
    decay,
    decay_problem,
    logging_loads,
    posix_only,
    run,
    script,
    wait_until,
)

import umimc
from umimc.workers.pool import choose_workers


@pytest.mark.parametrize("name", RUNS)
@pytest.mark.slow
def test_threads_and_a_process_pool_give_the_bits_of_a_serial_run(name, pool):
    expected = run(name)
    with ThreadPoolExecutor(8) as threads:
        assert run(name, workers=threads) == expected
    assert run(name, workers=pool) == expected
    assert run(name, rng=8).value != expected.value


@pytest.mark.slow
def test_three_local_processes_give_the_bits_of_a_serial_run_and_then_end():
    before = set(multiprocessing.active_children())
    assert run("default", workers=3) == run("default")
    assert set(multiprocessing.active_children()) <= before


@pytest.mark.slow
def test_there_may_be_fewer_samples_than_processes():
    class TwoSamples(umimc.Method):
        def plan(self, run):
            yield from run.sample({(0,): 2})
            return run.finish("budget")

    problem = decay_problem(finest=0, vectorized=False)
    options = {"method": TwoSamples(), "budget": 2, "rng": 1}
    assert umimc.estimate(problem, workers=3, **options) == umimc.estimate(problem, **options)


def test_the_order_in_which_batches_finish_does_not_matter():
    def erratic(index, x):
        time.sleep(0.003 * (x[0, 0] % 1))
        return decay(index, x)

    with ThreadPoolExecutor(16) as threads:
        assert run("variance", erratic, workers=threads) == run("variance")


def test_an_inputs_function_gives_the_same_bits_on_workers(pool):
    def noise(rng, n, index):
        return rng.normal([10, -1], [2, 0.25], (n, 2))

    problem = umimc.Problem(decay, noise)
    serial, parallel = (umimc.estimate(problem, tol=0.05, rng=1, workers=w) for w in (1, pool))
    assert parallel == serial


@pytest.mark.slow
def test_a_script_needs_no_main_guard_and_its_workers_limit_their_threads(tmp_path):
    body = """
    import loky, threadpoolctl
    print("started")
    scale = 2.0

    def model(index, x):
        threads = max([pool["num_threads"] for pool in threadpoolctl.threadpool_info()] + [1])
        Path(f"{os.getpid()}.worker").write_text(f"{threads} {os.environ['OMP_NUM_THREADS']}")
        return scale * decay(index, x)

    problem = umimc.Problem(lambda index, x: model(index, x), INPUTS)
    umimc.estimate(problem, tol=0.2, rng=1, workers=2).save("result.json")
    print(max(loky.cpu_count() // 2, 1))
    """
    with script(tmp_path, body) as process:
        output, errors = process.communicate(timeout=PATIENCE)
    started, share = output.split()
    assert (started, errors) == ("started", "")
    limits = [n for file in tmp_path.glob("*.worker") for n in file.read_text().split()]
    assert max(map(int, limits)) <= int(share)
    assert not (tmp_path / f"{process.pid}.worker").exists()
    expected = umimc.estimate(decay_problem(lambda i, x: 2 * decay(i, x)), tol=0.2, rng=1)
    assert umimc.Result.load(tmp_path / "result.json") == expected


@pytest.mark.slow
def test_the_problem_is_pickled_once_and_loaded_once_by_each_worker(tmp_path, pool):
    log = tmp_path / "loads"
    model, pickled = logging_loads(log)
    for workers in (pool, 2):
        assert run("default", model, workers=workers) == run("default")
        loads = log.read_text().split()
        assert len(loads) == len(set(loads)) <= 2
        log.unlink()
    assert len(pickled) == 2


def test_only_the_first_tasks_carry_the_problem():
    executor = Inline()
    assert run("default", workers=executor) == run("default")
    carrying = [any(isinstance(a, bytes) for a in arguments) for arguments in executor.arguments]
    assert len(carrying) > 2 * Inline.num_workers
    assert sum(carrying) == executor.num_workers


def test_tasks_in_flight_are_bounded():
    futures, waiting = [], []

    class Watched(ThreadPoolExecutor):
        def submit(self, *arguments):
            futures.append(super().submit(*arguments))
            waiting.append(sum(not future.done() for future in futures))
            return futures[-1]

    def slow(index, x):
        time.sleep(0.002)
        return decay(index, x)

    problem = decay_problem(slow, finest=0, vectorized=False)
    with Watched(3) as threads:
        umimc.estimate(problem, method=umimc.MC(0), budget=200, workers=threads)
    assert len(futures) > 100
    assert 3 <= max(waiting) <= 6


def test_workers_that_join_get_work_while_tasks_keep_finishing():
    class Growing(Inline):
        def submit(self, function, /, *arguments):
            in_flight.append(len(self.arguments) + 1 - len(finished))
            self.num_workers = 2 if len(finished) < 10 else 20
            return super().submit(function, *arguments)

    in_flight, finished = [], []
    tasks = ((None, task) for task in range(200))
    choose_workers(Growing()).run(abs, tasks, lambda *reply: finished.append(reply), None)
    assert (max(in_flight[:10]), len(finished)) == (4, 200)
    assert 4 < max(in_flight) <= 40


class OneStage(umimc.Method):
    def plan(self, run):
        yield from run.sample({(0,): 8, (2,): 8, (1,): 8})
        return run.finish("budget")


def test_the_dearest_batches_start_first():
    seen = []

    def model(index, x):
        seen.append(index[0])
        return decay(index, x)

    with ThreadPoolExecutor(1) as thread:
        umimc.estimate(decay_problem(model, finest=2), method=OneStage(), budget=99, workers=thread)
    assert (set(seen[:2]), set(seen[2:4]), seen[4:]) == ({2, 1}, {1, 0}, [0])


def meeting_of(threads):
    """A model whose first call on each thread waits for that many, and the threads that came."""
    barrier, met = threading.Barrier(threads), set()

    def model(index, x):
        if threading.get_ident() not in met:
            met.add(threading.get_ident())
            barrier.wait(PATIENCE)
        return decay(index, x)

    return model, met


def test_all_indices_of_a_stage_run_together():
    model, met = meeting_of(3)
    with ThreadPoolExecutor(3) as threads:
        problem = decay_problem(model, finest=2)
        umimc.estimate(problem, method=OneStage(), budget=99, workers=threads)
    assert len(met) == 3


def test_the_repeats_of_compare_run_in_parallel_with_the_same_bits(pool):
    meeting, met = meeting_of(2)

    def results(model, workers):
        options = {"budgets": [2000], "repeats": 4, "reference": 3.8, "rng": 1}
        methods = {"MLMC": umimc.MLMC()}
        return umimc.compare(decay_problem(model), methods, workers=workers, **options).results

    with ThreadPoolExecutor(2) as threads:
        assert results(meeting, threads) == results(decay, pool) == results(decay, 1)
    assert len(met) == 2


def test_an_error_on_a_worker_keeps_its_details_and_leaves_the_executor_open(pool):
    def model(index, x):
        raise FileNotFoundError(2, "No such file", "mesh.msh")

    with pytest.raises(umimc.ModelError, match=r"start=.*mesh\.msh") as caught:
        run("default", model, workers=pool)
    assert len(caught.value.index) == 1
    assert caught.value.inputs.shape == (2,)
    assert isinstance(caught.value.__cause__, FileNotFoundError)
    assert "in model" in caught.value.__cause__.__notes__[0]
    assert pool.submit(abs, -1).result(PATIENCE) == 1


def test_an_error_that_cannot_be_pickled_still_arrives(pool):
    def model(index, x):
        raise RuntimeError("no licence", threading.Lock())

    with pytest.raises(umimc.ModelError, match="no licence"):
        run("default", model, workers=pool)


def test_a_model_that_cannot_be_pickled_needs_threads():
    lock = threading.Lock()

    def model(index, x):
        with lock:
            return decay(index, x)

    with pytest.raises(TypeError, match="ThreadPoolExecutor"):
        run("default", model, workers=2)
    with ThreadPoolExecutor(2) as threads:
        assert run("default", model, workers=threads) == run("default")


def test_a_model_that_workers_cannot_import_says_so(pool):
    class Model:
        def __call__(self, index, x):
            return x[:, 0]

        def __reduce__(self):
            return __import__, ("a_module_that_workers_lack",)

    with pytest.raises(umimc.UmimcError, match=r"cannot load.*a_module_that_workers_lack"):
        run("default", Model(), workers=pool)


def test_an_executor_that_is_shut_down_mid_run_ends_the_run():
    class Closing(Inline):
        def submit(self, function, /, *arguments):
            future = Future()
            future.cancel()  # as shutdown(cancel_futures=True) does, which wakes nobody
            return future

    with pytest.raises(umimc.UmimcError, match="cancelled a task"):
        run("default", workers=Closing())


@pytest.mark.slow
def test_the_batches_of_a_worker_that_dies_run_again(tmp_path, caplog):
    ticket, model = tmp_path / "ticket", decay
    ticket.touch()

    def dies_once(index, x):
        try:
            ticket.unlink()
        except FileNotFoundError:
            return model(index, x)
        os._exit(1)

    assert run("qmc", dies_once, workers=2) == run("qmc")
    assert caplog.text.count("A worker died") == 1


@pytest.mark.slow
def test_an_index_that_always_kills_its_worker_is_named(tmp_path):
    log, model = tmp_path / "deaths", decay

    def crashes(index, x):
        if index == (2,):
            with log.open("a") as file:
                file.write("x")
            os._exit(1)
        return model(index, x)

    problem = decay_problem(crashes, finest=2)
    with pytest.raises(umimc.ModelError, match=r"died each time.*index \(2,\)") as caught:
        umimc.estimate(problem, method=OneStage(), budget=99, workers=2)
    assert caught.value.index == (2,)
    assert log.read_text() == "xxxx"


@pytest.mark.slow
def test_a_pool_that_cannot_replace_its_dead_worker_ends_the_run():
    with ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn")) as broken:
        problem = decay_problem(lambda index, x: os._exit(1), finest=2)
        with pytest.raises(umimc.ModelError, match=r"index \(2,\).*cannot replace"):
            umimc.estimate(problem, method=OneStage(), budget=99, workers=broken)
        with pytest.raises(umimc.UmimcError, match="executor is broken"):
            run("default", workers=broken)


@posix_only
@pytest.mark.slow
def test_workers_do_not_outlive_a_parent_that_is_killed(tmp_path):
    body = """
    def stuck(index, x):
        Path("running").touch()
        time.sleep(1000)

    umimc.estimate(umimc.Problem(stuck, INPUTS), tol=0.1, workers=2)
    """
    with script(tmp_path, body) as process:
        wait_until((tmp_path / "running").exists, process)
        process.kill()
        process.communicate(timeout=PATIENCE)  # the workers hold the pipes until they exit
    assert process.returncode < 0


@pytest.mark.parametrize(
    ("workers", "error"),
    [(0, ValueError), (-2, ValueError), (2.0, TypeError), (True, TypeError), (None, TypeError)],
)
def test_bad_workers_are_refused_before_the_model_runs(workers, error):
    with pytest.raises(error, match="workers"):
        run("default", lambda index, x: 1 / 0, workers=workers)


@pytest.mark.slow
def test_a_finished_checkpoint_starts_no_process(tmp_path, monkeypatch):
    expected = run("default", checkpoint=tmp_path / "run.db")
    monkeypatch.setattr("loky.ProcessPoolExecutor", None)
    for workers in (-1, np.int64(2)):
        assert run("default", checkpoint=tmp_path / "run.db", workers=workers) == expected
