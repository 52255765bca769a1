"""A model behind a UM-Bridge server, which is the test's own and listens on loopback."""

import base64
import contextlib
import itertools
import json
import logging
import socket
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from long_run_tools import INPUTS, PATIENCE, decay, decay_problem, fixed_plan, hasty

import umimc
from umimc.umbridge import client, http

pytest.importorskip("httpx")

SAMPLE = np.array([10.0, -1.0])
SMALL = {"method": umimc.MLMC(), "budget": 100, "rng": 1}


class Handler(BaseHTTPRequestHandler):
    """Version 1.0 of the protocol. `server.faults` may replace the handling of a route."""

    def do_GET(self):
        self.route({})

    def do_POST(self):
        self.route(json.loads(self.rfile.read(int(self.headers["Content-Length"]))))

    def route(self, question):
        self.server.questions.append((self.path, question))
        self.server.passwords.add(self.headers["Authorization"])
        with contextlib.suppress(ConnectionError):
            self.server.faults.get(self.path, Handler.answer)(self, question)

    def answer(self, question):
        replies = {
            ("GET", "/Info"): lambda: {"protocolVersion": 1.0, "models": ["decay", "other"]},
            ("POST", "/ModelInfo"): lambda: {"support": {"Evaluate": True, "Gradient": False}},
            ("POST", "/InputSizes"): lambda: {"inputSizes": [1, 1]},
            ("POST", "/OutputSizes"): lambda: {"outputSizes": [1]},
            ("POST", "/Evaluate"): lambda: {"output": [[self.evaluate(question)]]},
        }
        self.send(replies[self.command, self.path]())

    def evaluate(self, question):
        (start,), (rate,) = question["input"]
        level = int(np.sum(question["config"].get("level", 0)))
        return float(decay((level,), np.array([start, rate])))

    def send(self, reply, status=200, **headers):
        content = reply if isinstance(reply, bytes) else json.dumps(reply).encode()
        self.send_response(status)
        self.send_header("Content-Length", str(len(content)))
        for name, value in headers.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(content)

    def log_message(self, *arguments):
        pass


class Server(ThreadingHTTPServer):
    request_queue_size = 64

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.passwords = set()
        self.questions, self.faults, self.stopped = [], {}, threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def stop(self):
        self.stopped.set()
        self.shutdown()
        self.server_close()

    def problem(self, name="decay", inputs=INPUTS, **options):
        return umimc.umbridge.problem(self.url, name, inputs, **options)

    def reply(self, route, content, status=200):
        self.faults[route] = lambda handler, question: handler.send(content, status)


@pytest.fixture
def server():
    started = Server()
    yield started
    started.stop()


def test_a_served_model_gives_the_bits_of_a_local_one_on_any_workers(server):
    expected = umimc.estimate(decay_problem(vectorized=False), **SMALL)
    with ThreadPoolExecutor(4) as threads:
        for workers in (1, threads, 2):
            assert umimc.estimate(server.problem(), workers=workers, **SMALL) == expected


@pytest.mark.parametrize(
    ("options", "index", "config"),
    [
        ({}, (3,), {"level": 3}),
        ({"config": {"nu": np.int64(2)}, "index_key": "mesh"}, (3,), {"nu": 2, "mesh": 3}),
        ({"ndim": 2}, (1, 2), {"level": [1, 2]}),
        ({"ndim": 2, "index_key": ["space", "time"]}, (1, 2), {"space": 1, "time": 2}),
        ({"config": lambda index: {"steps": 2 ** index[0]}}, (3,), {"steps": 8}),
    ],
)
def test_the_index_travels_in_the_config(options, index, config, server):
    server.problem(**options).model(index, SAMPLE)
    question = {"name": "decay", "input": [[10.0], [-1.0]], "config": config}
    assert server.questions[-1] == ("/Evaluate", question)


def test_the_problem_has_the_given_settings(server):
    server.url += "/"
    problem = server.problem(ndim=2, cost="time", finest=(0, 4), batch_size=3)
    settings = problem.ndim, problem.cost, problem.finest, problem.batch_size, problem.vectorized
    assert settings == (2, "time", (0, 4), 3, False)


def test_output_vectors_are_joined_and_null_is_nan(server):
    server.reply("/OutputSizes", {"outputSizes": [2, 1]})
    server.reply("/Evaluate", {"output": [[1, 2.5], [None]]})
    np.testing.assert_array_equal(server.problem().model((0,), SAMPLE), [1, 2.5, np.nan])


def test_an_inputs_function_draws_a_row_for_each_sample(server):
    def problem(columns):
        return server.problem(inputs=lambda rng, n, index: rng.normal(-1, 0.1, (n, columns)))

    assert umimc.estimate(problem(2), **SMALL).value == pytest.approx(-0.37, abs=0.1)
    with pytest.raises(umimc.ModelError, match="2 numbers, but inputs gives 3"):
        umimc.estimate(problem(3), on_failure="skip", **SMALL)


def test_array_inputs_are_flattened_in_order(server):
    served = server.problem(inputs={"both": umimc.Empirical([[10, -1]])}, finest=0)
    umimc.estimate(served, method=umimc.MC(0), budget=32, sampling="random", rng=0)
    assert server.questions[-1][1]["input"] == [[10.0], [-1.0]]
    with pytest.raises(ValueError, match="2 numbers, but inputs gives 4"):
        server.problem(inputs={"W": umimc.BrownianMotion(lambda index: 2 * 2 ** index[0])})


def test_a_checkpoint_knows_the_name_and_config_but_lets_the_server_move(server, tmp_path):
    options = {**SMALL, "checkpoint": tmp_path / "run.db"}
    expected = umimc.estimate(server.problem(config={"nu": 1}), **options)
    for other in (
        server.problem("other", config={"nu": 1}),
        server.problem(config={"nu": 2}),
        server.problem(config={"nu": 1}, index_key="mesh"),
        server.problem(config=lambda index: {"nu": 1, "level": 2 * index[0]}),
    ):
        with pytest.raises(umimc.CheckpointError, match="another problem"):
            umimc.estimate(other, **options)
    moved = Server()
    problem = moved.problem(config={"nu": 1}, timeout=5)
    moved.stop()
    assert umimc.estimate(problem, **options) == expected


def test_a_server_that_is_down_is_reported_without_its_password():
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(umimc.ModelError, match=f"http://{address} cannot be reached"):
            umimc.umbridge.problem(f"http://me:secret@{address}", "decay", INPUTS)


def test_a_server_that_goes_down_ends_even_a_run_that_skips(server):
    problem = server.problem()
    server.stop()
    with socket.socket() as reserved:  # keeps the port from passing to another program
        reserved.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        reserved.bind(server.server_address)
        with pytest.raises(umimc.ModelError, match=r"could not run.*cannot be reached"):
            umimc.estimate(problem, on_failure="skip", **SMALL)


@pytest.mark.parametrize(
    ("start", "drip"),
    [
        (b"", b""),
        (b"HTTP/1.0 200 OK\r\nPadding: ", b"x"),
        (b"HTTP/1.0 200 OK\r\nContent-Length: 1000000\r\n\r\n", b" "),
    ],
    ids=["silent", "slow-headers", "slow-body"],
)
def test_the_time_limit_holds_for_the_whole_request(start, drip, server):
    def dawdle(handler, question):
        handler.wfile.write(start)
        for _ in range(PATIENCE * 20):
            if server.stopped.wait(0.05):
                return
            handler.wfile.write(drip)

    server.faults["/Info"] = dawdle
    with pytest.raises(umimc.ModelError, match=r"did not answer /Info within 0\.5 seconds"):
        server.problem(timeout=0.5)


def test_a_slow_evaluation_names_its_sample(server):
    problem = hasty(server.problem(), 0.2)
    server.faults["/Evaluate"] = lambda handler, question: server.stopped.wait(PATIENCE)
    with pytest.raises(umimc.ModelError, match=r"start=.*/Evaluate within 0\.2 seconds.*timeout"):
        umimc.estimate(problem, **SMALL)


@pytest.mark.parametrize(
    ("content", "status", "reason"),
    [
        ({"error": {"type": "InvalidInput", "message": "no"}}, 400, "error InvalidInput: no"),
        ({"error": {"type": "InvalidOutput", "message": "no"}}, 200, "error InvalidOutput: no"),
        (b"Server got itself in trouble", 500, "HTTP status 500.*in trouble"),
        (b"<html>", 200, "invalid JSON: '<html>'"),
        (b'{"output": [[nan]]}', 200, "not finite"),
        (b'{"output": [[-inf]]}', 200, "-inf.*not finite"),
        (b'{"output": [[nano]]}', 200, "invalid JSON"),
        (b"\xff\xfe\x00", 200, "invalid JSON"),
        ([1], 200, 'no "output"'),
        ({"output": [1.0]}, 200, "not vectors of numbers"),
        ({"output": [["1"]]}, 200, "not vectors of numbers"),
        ({"output": [[1, 2]]}, 200, r"sizes \[1\]"),
        ({"output": [[None]]}, 200, "not finite"),
    ],
)
def test_a_bad_reply_is_a_model_error(content, status, reason, server):
    server.reply("/Evaluate", content, status)
    with pytest.raises(umimc.ModelError, match=f"At index.*{reason}"):
        umimc.estimate(server.problem(), **SMALL)


def test_the_text_of_a_cpp_models_exception_is_in_the_error(server):
    thrown = {"EXCEPTION_WHAT": "Newton did not converge"}
    server.faults["/Evaluate"] = lambda handler, question: handler.send(b"", 500, **thrown)
    with pytest.raises(umimc.ModelError, match="HTTP status 500: 'Newton did not converge'"):
        umimc.estimate(server.problem(), **SMALL)


def single(server, **options):
    """The problem at its coarsest index, a request to a batch."""
    return server.problem(finest=0, batch_size=1, **options)


def test_a_stalled_solve_fails_while_the_server_answers_others(server):
    def stalls(handler, question):
        if question["input"][0][0] > 100:
            server.stopped.wait(PATIENCE)
        handler.answer(question)

    server.faults["/Evaluate"] = stalls
    model = hasty(server.problem(), 0.3).model
    for _ in range(2):  # the second might be waiting behind the first, until a probe gets past
        with pytest.raises(TimeoutError):
            model((1,), [101, -1])
    probe = {"name": "decay", "input": [[10.0], [-1.0]], "config": {"level": 0}}
    assert server.questions[-1] == ("/Evaluate", probe)


def test_a_server_that_answers_nothing_more_ends_even_a_run_that_skips(server):
    problem = hasty(single(server), 0.1)
    server.faults["/Evaluate"] = lambda handler, question: server.stopped.wait(PATIENCE)
    with pytest.raises(umimc.ModelError, match=r"could not run.*restart the server"):
        fixed_plan(problem, budget=20, on_failure="skip")


@pytest.mark.parametrize("status", [429, 502, 503])
def test_a_short_outage_costs_no_sample_and_a_long_one_ends_the_run(status, server, monkeypatch):
    def flickers(handler, question):
        return handler.send(b"away", status) if next(calls) in (2, 3) else handler.answer(question)

    expected, calls = fixed_plan(single(server), budget=8), itertools.count()
    monkeypatch.setattr(client, "_FIRST_PAUSE", 0.01)
    server.faults["/Evaluate"] = flickers
    assert fixed_plan(single(server), budget=8) == expected
    monkeypatch.setattr(client, "_SECONDS_OF_RETRIES", 0.05)
    server.reply("/Evaluate", b"away", status)
    with pytest.raises(umimc.ModelError, match=f"could not run.*status {status} for"):
        fixed_plan(single(server), budget=8, on_failure="skip")


@pytest.mark.parametrize(
    ("content", "status"), [(b"", 401), (b"", 404), ({"error": {"type": "ModelNotFound"}}, 400)]
)
def test_no_sample_is_blamed_for_a_server_that_has_changed(content, status, server):
    server.reply("/Evaluate", content, status)
    with pytest.raises(umimc.ModelError, match="could not run"):
        fixed_plan(single(server), budget=8, on_failure="skip")


def test_a_request_that_was_cut_off_among_others_is_sent_again(server):
    both, calls = threading.Barrier(2), itertools.count()
    expected = fixed_plan(single(server), budget=8)
    server.faults["/Evaluate"] = lambda handler, question: (
        both.wait(PATIENCE) if next(calls) < 2 else handler.answer(question)
    )
    with ThreadPoolExecutor(2) as threads:
        assert fixed_plan(single(server), budget=8, workers=threads) == expected


def redirect(server, target, status):
    for route in ("/Info", "/ModelInfo", "/InputSizes", "/OutputSizes", "/Evaluate"):
        server.faults[f"/old{route}"] = lambda handler, question, route=route: handler.send(
            b"", status, Location=target + route
        )
    server.url = server.url.replace("//", "//me:made%40up@") + "/old"


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_keeps_the_question_and_no_log_has_the_password(status, server, caplog):
    caplog.set_level(logging.DEBUG)
    redirect(server, "", status)
    problem = server.problem()
    assert problem.model((2,), SAMPLE) == decay((2,), SAMPLE)
    assert server.passwords == {"Basic " + base64.b64encode(b"me:made@up").decode()}
    assert "/old/Evaluate" in caplog.text
    assert "made" not in caplog.text + repr(vars(problem.model))


def test_a_password_does_not_follow_a_redirect_to_another_server(server):
    other = Server()
    redirect(server, other.url, 307)
    assert server.problem().model((2,), SAMPLE) == decay((2,), SAMPLE)
    other.stop()
    assert other.passwords == {None}


def test_endless_redirects_are_refused(server):
    redirect(server, "/old", 307)
    with pytest.raises(umimc.ModelError, match="redirects without end"):
        server.problem()


@pytest.mark.parametrize("url", ["me:secret@localhost", "http://me:secret/1@localhost"])
def test_a_bad_address_is_shown_without_its_password(url):
    with pytest.raises(ValueError, match="…@localhost") as caught:
        umimc.umbridge.problem(url, "decay", INPUTS)
    assert "secret" not in str(caught.value)


@pytest.mark.parametrize("what", ["input", "output"])
def test_sizes_that_change_at_a_deep_index_end_even_a_run_that_skips(what, server):
    def grows(handler, question):
        if question["config"]["level"] < 2:
            return handler.answer(question)
        return handler.send({f"{what}Sizes": [5]})

    server.faults[f"/{what.title()}Sizes"] = grows
    options = {"budget": 16, "rng": 1, "on_failure": "skip"}
    with pytest.raises(umimc.ModelError, match=rf"could not run.*{what}s .* \[5\] at index \(2,"):
        umimc.estimate(server.problem(finest=2), method=umimc.MC(2), **options)
    assert not umimc.estimate(server.problem(finest=1), method=umimc.MC(1), **options).failures


def test_each_index_may_cut_the_same_numbers_into_other_vectors(server):
    server.faults["/InputSizes"] = lambda handler, question: handler.send(
        {"inputSizes": [2] if question["config"]["level"] else [1, 1]}
    )
    server.reply("/Evaluate", {"output": [[1]]})
    server.problem().model((3,), SAMPLE)
    assert server.questions[-1][1]["input"] == [[10, -1]]


def test_nothing_is_asked_below_the_coarsest_index(server):
    assert server.problem(coarsest=3).coarsest == (3,)
    assert {q["config"]["level"] for _, q in server.questions if "config" in q} == {3, 4}


def test_a_server_that_hangs_up_is_reported(server):
    server.faults["/Evaluate"] = lambda handler, question: None
    with pytest.raises(umimc.ModelError, match="may have crashed"):
        umimc.estimate(server.problem(), **SMALL)


def test_a_sample_that_the_server_refuses_can_be_skipped(server):
    def fussy(handler, question):
        if question["input"][0][0] < 12:
            return handler.answer(question)
        return handler.send({"error": {"type": "InvalidInput", "message": "too large"}}, 400)

    server.faults["/Evaluate"] = fussy
    with pytest.warns(umimc.FailureWarning, match="too large"):
        result = umimc.estimate(server.problem(), on_failure="skip", **SMALL)
    assert result.failures


@pytest.mark.parametrize(
    ("route", "content", "error", "reason"),
    [
        ("/Info", {"protocolVersion": 1.0, "models": ["a"]}, ValueError, r"no model.*\['a'\]"),
        ("/Info", {"protocolVersion": 2.0, "models": []}, umimc.ModelError, "version 2.0"),
        ("/Info", b"It works!", umimc.ModelError, "invalid JSON"),
        ("/ModelInfo", {"support": {"Evaluate": False}}, ValueError, "not support Evaluate"),
        ("/InputSizes", {"inputSizes": [2, 1]}, ValueError, "3 numbers, but inputs gives 2"),
        ("/InputSizes", {"inputSizes": 2}, umimc.ModelError, "not a list of sizes"),
    ],
)
def test_a_server_that_does_not_fit_is_refused_at_once(route, content, error, reason, server):
    server.reply(route, content)
    with pytest.raises(error, match=reason):
        server.problem()


@pytest.mark.parametrize(
    ("options", "error", "reason"),
    [
        ({"timeout": 0}, ValueError, "timeout"),
        ({"timeout": None}, TypeError, "timeout"),
        ({"name": None}, TypeError, "name"),
        ({"ndim": 0}, ValueError, "ndim"),
        ({"config": 3}, TypeError, "config"),
        ({"config": {"level": 2}}, ValueError, "where the index goes"),
        ({"config": {"mesh": object()}}, TypeError, "JSON"),
        ({"config": lambda index: 3}, TypeError, "must be a dict"),
        ({"config": lambda index: {}, "index_key": "mesh"}, ValueError, "index_key"),
        ({"index_key": ["a", "b"]}, ValueError, "index_key"),
        ({"index_key": 0}, TypeError, "index_key"),
    ],
)
def test_arguments_are_checked_before_any_request(options, error, reason, server):
    with pytest.raises(error, match=reason):
        server.problem(**options)
    assert not server.questions


def test_an_address_needs_its_scheme(server):
    server.url = server.url.removeprefix("http://")
    with pytest.raises(ValueError, match="http://localhost"):
        server.problem()


def test_a_proxy_is_not_used_for_loopback(server, monkeypatch):
    proxy = Server()
    monkeypatch.setenv("http_proxy", proxy.url)
    monkeypatch.setenv("no_proxy", "")
    http._client.cache_clear()
    server.problem()
    proxy.stop()
    assert not proxy.questions


def test_a_missing_httpx_names_the_extra(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "httpx", None)
    with pytest.raises(ImportError, match=r"umimc\[umbridge\].*pip install httpx"):
        server.problem()


def test_importing_umimc_loads_nothing_that_only_long_runs_need():
    code = "import sys, umimc; print({'httpx', 'distributed', 'loky', 'tqdm'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
