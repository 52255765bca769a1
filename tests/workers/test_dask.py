"""A real Dask cluster of worker processes on loopback."""

import ctypes
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from long_run_tools import (
    PATIENCE,
    decay,
    decay_problem,
    fixed_plan,
    logging_loads,
    normal_problem,
    posix_only,
    run,
    wait_until,
)

import umimc
from umimc.workers import dask as dask_backend

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")


def on_loopback(folder, **options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=folder,
        silence_logs=50,
        **options,
    )


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    # Dask counts a task's dead workers up to this before it gives the task up.
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 1}),
        on_loopback(tmp_path_factory.mktemp("dask"), n_workers=2, threads_per_worker=3) as started,
    ):
        yield started


@pytest.fixture
def client(cluster):
    with distributed.Client(cluster, set_as_default=False) as connected:
        connected.wait_for_workers(2, timeout=PATIENCE)
        yield connected


@pytest.mark.parametrize("name", ["qmc", "partial-variance", "few-samples"])
def test_a_cluster_gives_the_bits_of_a_serial_run(name, client):
    assert run(name, workers=client) == run(name)
    assert client.submit(abs, -1).result(PATIENCE) == 1


def test_a_normal_keeps_its_parameters(client):
    problem = normal_problem("inputs")
    assert fixed_plan(problem, workers=client) == fixed_plan(problem)


def test_a_model_too_large_to_go_with_each_task_arrives(client):
    table = np.random.default_rng(0).random(2**16)
    problem = decay_problem(lambda index, x: x[:, 0] * table.sum(), finest=0)
    assert fixed_plan(problem, workers=client) == fixed_plan(problem)


def test_each_worker_loads_the_problem_once(client, tmp_path):
    log = tmp_path / "loads"
    model, _ = logging_loads(log)
    assert run("variance", model, workers=client) == run("variance")
    loads = log.read_text().split()
    assert len(loads) == len(set(loads)) <= 2
    assert str(os.getpid()) not in loads


def test_a_model_error_arrives_with_its_cause(client):
    with pytest.raises(umimc.ModelError, match="ZeroDivisionError") as caught:
        run("default", lambda index, x: 1 / 0, workers=client)
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def test_a_client_that_is_closed_mid_run_ends_the_run(client, tmp_path):
    running, released = tmp_path / "running", tmp_path / "released"

    def stuck(index, x):
        running.touch()
        while not released.exists():
            time.sleep(0.01)

    def close():
        deadline = time.monotonic() + PATIENCE
        while not running.exists() and time.monotonic() < deadline:
            time.sleep(0.01)
        client.close()

    closer = threading.Thread(target=close)
    closer.start()
    try:
        with pytest.raises(umimc.UmimcError, match=r"closed|cancelled"):
            run("default", stuck, workers=client)
    finally:
        released.touch()
        closer.join()
    with pytest.raises(umimc.UmimcError, match="closed"):
        run("default", workers=client)


@posix_only
def test_a_worker_that_is_killed_mid_run_changes_no_bit(client, tmp_path):
    ticket, calls, model = tmp_path / "ticket", [], decay
    ticket.touch()

    def killed_once(index, x):
        calls.append(index)
        if len(calls) == 15:
            try:
                ticket.unlink()
            except FileNotFoundError:
                return model(index, x)
            os.kill(os.getpid(), signal.SIGKILL)
        return model(index, x)

    assert run("default", killed_once, workers=client) == run("default")
    assert not ticket.exists()


@pytest.mark.slow
def test_an_index_that_always_kills_its_worker_is_named(client):
    model = decay

    class OneStage(umimc.Method):
        def plan(self, run):
            yield from run.sample({(0,): 8, (1,): 8})
            return run.finish("budget")

    problem = decay_problem(lambda index, x: os._exit(1) if index[0] else model(index, x), finest=1)
    with pytest.raises(umimc.ModelError, match=r"died each time.*index \(1,\)"):
        umimc.estimate(problem, method=OneStage(), budget=99, workers=client)


@pytest.mark.slow
def test_an_adaptive_cluster_grows_from_one_thread_and_uses_them_all(tmp_path):
    threads, running, stop = 5, tmp_path / "running", tmp_path / "stop"
    running.mkdir()

    def model(index, x):
        (mark := running / str(threading.get_ident())).touch()
        time.sleep(0.2)
        if len(list(running.iterdir())) >= threads:
            stop.touch()
        mark.unlink()
        if stop.exists():
            raise RuntimeError("enough")
        return x[0]

    options = {"n_workers": 1, "threads_per_worker": 1, "processes": False, "memory_limit": 0}
    with (
        on_loopback(tmp_path, protocol="tcp://", **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
        ThreadPoolExecutor(1) as thread,
    ):
        problem = decay_problem(model, finest=0, vectorized=False, batch_size=1)
        ending = thread.submit(fixed_plan, problem, budget=1e5, workers=client)
        try:
            wait_until(lambda: ending.done() or cluster.scheduler.n_tasks > 8)
            cluster.adapt(minimum=1, maximum=threads, interval=0.1)
            wait_until(ending.done)
        finally:
            stop.touch()
    assert "enough" in str(ending.exception())


@pytest.fixture
def impatient(cluster, monkeypatch):
    """Has the scheduler, which is in this process, end at once a worker silent for 1.5 seconds."""
    monkeypatch.setattr("distributed.scheduler.heartbeat_interval", lambda workers: 0.1)
    monkeypatch.setattr(cluster.scheduler, "worker_ttl", 1.5)
    monkeypatch.setattr(cluster.scheduler, "allowed_failures", 0)
    return lambda: cluster.sync(cluster.scheduler.check_worker_ttl)


def hold_the_gil(client, folder, check):
    """Run a batch that holds the GIL until the scheduler has looked for silent workers."""
    os.mkfifo(gate := folder / "gate")

    def model(index, x):
        if not (folder / "started").exists():
            (folder / "started").touch()
            ctypes.PyDLL(None).open(bytes(gate), os.O_RDONLY)
        return x[:, 0]

    with ThreadPoolExecutor(1) as thread:
        ending = thread.submit(fixed_plan, decay_problem(model, finest=0), budget=8, workers=client)
        wait_until((folder / "started").exists)
        try:
            time.sleep(1.7)
            check()
        finally:
            opened = os.open(gate, os.O_RDWR)
        try:
            return ending.result(PATIENCE)
        finally:
            os.close(opened)


@posix_only
@pytest.mark.slow
def test_a_solver_may_hold_the_gil_beyond_the_workers_time_to_live(client, impatient, tmp_path):
    expected = fixed_plan(decay_problem(lambda index, x: x[:, 0], finest=0), budget=8)
    assert hold_the_gil(client, tmp_path, impatient) == expected


@posix_only
@pytest.mark.slow
def test_a_scheduler_that_keeps_its_time_to_live_is_named(
    cluster, client, impatient, tmp_path, monkeypatch
):
    if excuse := cluster.scheduler.periodic_callbacks.pop(dask_backend._PREFIX, None):
        cluster.loop.add_callback(excuse.stop)
    monkeypatch.setattr(client, "run_on_scheduler", None)
    with pytest.raises(umimc.UmimcError, match=r"silent for 1\.5 seconds.*GIL.*worker-ttl"):
        hold_the_gil(client, tmp_path, impatient)
