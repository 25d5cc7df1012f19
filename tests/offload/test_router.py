"""The router against a stand-in server and no daemon. CI also runs this file on Python 3.6, without conftest.py."""

import gc
import gzip
import json
import os
import shutil
import ssl
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

from governor.client import Governor
from governor.offload import Router
from governor.offload.pacer import Pacer
from tests.offload.stand_ins import ROOMY_MS, Assigned, StandIn, assert_same, doubled, frame, run_until, warnings


@pytest.fixture
def server():
    with StandIn() as server:
        yield server


def routed(server, deadline_ms=ROOMY_MS, local=doubled, governor=None, **options):
    return Router("net", deadline_ms, local, server, governor=governor or Assigned(), **options)


def wait_for(condition):
    until_s = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < until_s
        time.sleep(0.01)


def test_frames_go_to_the_server_on_one_connection_with_the_token_and_past_any_proxy(server, monkeypatch, caplog):
    with StandIn() as proxy:
        monkeypatch.setenv("http_proxy", proxy.url)
        with routed(server.url + "/gate/", token="secret\n", server_model="net/versions/2") as router:
            assert router.last_ran is None
            for _ in range(5):
                run_until(router, "edge")
            assert router.link["request_bytes"] > router.link["reply_bytes"] > 0
        assert not proxy.requests
    seen = {(path, headers["Authorization"], client) for path, headers, client in server.requests}
    assert [each[:2] for each in seen] == [("/gate/v2/models/net/versions/2/infer", "Bearer secret")]
    assert not warnings(caplog)
    assert_same(router.infer(frame(1)), doubled(frame(1)))
    assert router.last_ran == "local"


def test_with_no_daemon_a_slow_model_moves_to_the_server(server):
    def slow(inputs):
        time.sleep(0.1)
        return doubled(inputs)

    with routed(server.url, local=slow, governor=Governor("/nonexistent")) as router:
        run_until(router, "edge")


def changed(**changes):
    return lambda handler, reply: handler.send(dict(reply, outputs=[dict(reply["outputs"][0], **changes)]))


def endless_chunks(handler, _reply):
    handler.send(b"", Content_Length=None, Transfer_Encoding="chunked")
    while True:
        handler.wfile.write(b"10000\r\n" + b" " * 0x10000 + b"\r\n")


def cut_short(handler, reply):
    handler.send(reply, Content_Length=5000)
    handler.close_connection = True


MISBEHAVIOURS = {
    "answered 503": lambda handler, _: handler.send(b"busy\x1b[2J", 503),
    "not followed": lambda handler, _: handler.send(b"", 307, Location="/elsewhere"),
    "malformed": lambda handler, _: handler.send(b"<html>Log in</html>"),
    "BadStatusLine": lambda handler, _: handler.wfile.write(b"SSH-2.0\r\n"),
    "another request": lambda handler, reply: handler.send(dict(reply, id="earlier")),
    "answers another": lambda handler, reply: handler.send({"outputs": reply["outputs"]}),  # after replies with ids
    "no output 'y'": changed(name="z"),
    "(2, 3) there": changed(shape=[2, 3]),
    "int32 (6,) there": changed(datatype="INT32", data=[1] * 6),
    "max_reply_bytes": endless_chunks,
    "larger than": lambda handler, reply: handler.send(json.dumps(reply).encode() + b" " * 2_000_000),
    "compressed": lambda handler, reply: handler.send(gzip.compress(b" " * 10**6), Content_Encoding="gzip"),
    "IncompleteRead": cut_short,
    "cannot be reached": lambda handler, _: setattr(handler, "close_connection", True),
}


@pytest.mark.parametrize("words", MISBEHAVIOURS)
def test_a_bad_reply_gives_the_local_result_and_one_warning(server, caplog, words):
    with routed(server.url) as router:
        run_until(router, "edge")
        server.answer = MISBEHAVIOURS[words]
        run_until(router, "local")
        wait_for(lambda: run_until(router, "local") and warnings(caplog))
    (warning,) = warnings(caplog)
    assert words in warning
    assert warning.isprintable()
    assert {path for path, _, _ in server.requests} == {"/v2/models/net/infer"}


def dripping(handler, reply):
    handler.send(b"", Content_Length=10_000)
    for _ in range(10_000):
        handler.wfile.write(b" ")
        time.sleep(0.05)


@pytest.mark.parametrize("drips", [False, True])
def test_a_late_reply_is_given_up_and_never_answers_a_later_frame(server, caplog, drips):
    released = threading.Event()

    def usual(handler, reply):
        handler.send({"outputs": reply["outputs"]})  # with no id to give a late one away

    def late(handler, reply):
        released.wait(60)
        usual(handler, reply)

    server.answer = usual
    with routed(server.url, deadline_ms=300) as router:
        run_until(router, "edge")
        server.answer = dripping if drips else late
        assert run_until(router, "local")[-1] < 30
        server.answer = usual
        released.set()
        run_until(router, "edge", lambda number: frame(1000 + number))
    assert len(warnings(caplog)) == 1


@pytest.mark.slow
def test_a_server_that_leaves_no_room_for_the_fallback_is_used_and_asked_first_if_it_lives(server):
    def slow(work, seconds, *arguments):
        time.sleep(seconds)
        return work(*arguments)

    server.answer = partial(slow, server.answer, 0.4)
    with routed(server.url, 1000, partial(slow, doubled, 0.7), percentile=50) as router:
        run_until(router, "edge")
        server.awake.clear()
        router.infer(frame(0))
        assert router.last_ran == "local"
        server.awake.set()
        sent = len(server.requests)
        time.sleep(0.2)
        assert len(server.requests) == sent, "the frame was not sent to the frozen server"


def test_chunked_replies_and_closed_connections_are_no_fault(server, caplog):
    def chunked(handler, reply):
        body = json.dumps(reply).encode()
        handler.send(b"%x\r\n%b\r\n0\r\n\r\n" % (len(body), body), Content_Length=None, Transfer_Encoding="chunked")
        handler.close_connection = True

    server.answer = chunked
    with routed(server.url) as router:
        for _ in range(10):
            run_until(router, "edge")
    assert not warnings(caplog)


def test_outputs_of_varying_length_are_no_fault(server, caplog):
    with routed(server.url) as router:
        run_until(router, "edge")
        for size in (7, 0, 9):
            run_until(router, "edge", lambda number, size=size: frame(number, size))
    assert not warnings(caplog)


def labelled(dtype):
    """As many labels as the frame's first value, which is how a detector's outputs vary."""
    return lambda inputs: {"y": np.array(["größe"] * int(inputs["x"][0]), dtype)}


@pytest.mark.parametrize("dtype", [object, str])
@pytest.mark.parametrize("counts", [(2, 0, 3), (0, 3)])
def test_text_stays_text_after_a_frame_with_none(server, dtype, counts):
    def answer(handler, reply):
        count = int(reply["outputs"][0]["data"][0] / 2)
        changed(datatype="BYTES", shape=[count], data=["größe"] * count)(handler, reply)

    server.answer = answer
    with routed(server.url, local=labelled(dtype)) as router:
        for count in counts:
            run_until(router, "edge", lambda _, count=count: frame(count), labelled(dtype))


def test_the_reply_limit_allows_for_long_strings(server):
    def local(_inputs):
        return {"y": np.array([b"a" * 1_200_000], object)}

    server.answer = changed(datatype="BYTES", shape=[1], data=["a" * 1_200_000])
    with routed(server.url, local=local) as router:
        run_until(router, "edge", model=local)


def test_a_refusal_that_quotes_the_token_is_logged_without_it(server, caplog):
    server.answer = lambda handler, _: handler.send(f"Bad {handler.headers['Authorization']}".encode(), 401)
    with routed(server.url, token="hunter2" * 100) as router:
        wait_for(lambda: run_until(router, "local") and warnings(caplog))
    assert "401 (Bad Bearer [token])" in warnings(caplog)[0]


def test_an_input_that_is_no_array_runs_here(server, caplog):
    class OnTheGpu:
        def __array__(self, *_, **__):
            raise RuntimeError("Copy it to the host first.")

    with routed(server.url) as router:
        wait_for(lambda: router.infer(dict(frame(0), state=OnTheGpu())) and warnings(caplog))
    assert "cannot be sent the input 'state'" in warnings(caplog)[0]


def test_bursts_are_scattered_and_a_new_pace_applies_at_once():
    pacer = Pacer()
    pacer.bytes_per_s = 1
    pacer.book(30_000, float("inf"))
    moments_s = {pacer.book(1, 0) - time.monotonic() for _ in range(100)}
    assert 0 < min(moments_s) < 15_000 < max(moments_s) < 30_000
    pacer.bytes_per_s = 1e6
    assert pacer.book(1, 0) < time.monotonic() + 1


def test_the_caller_and_the_local_model_may_overwrite_their_arrays(server):
    def in_place(inputs):
        outputs = doubled(inputs)
        inputs["x"][:] = -1
        return outputs

    received, usual = [], server.answer
    server.answer = lambda handler, reply: (received.extend(reply["outputs"][0]["data"]), usual(handler, reply))
    with routed(server.url, local=in_place) as router:
        wait_for(lambda: router.infer(frame(1))["y"].fill(0) or router.last_ran == "edge")
    assert min(received) == 2


def test_threads_get_their_own_results(server):
    def work(thread):
        for _ in range(10):
            run_until(router, "edge", lambda number: frame(1000 * thread + number))

    with routed(server.url) as router, ThreadPoolExecutor(6) as pool:
        list(pool.map(work, range(6)))


@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_has_its_own_connection(server):
    with routed(server.url) as router:
        run_until(router, "edge")
        pid = os.fork()
        if not pid:
            try:
                run_until(router, "edge")
                os._exit(0)
            finally:
                os._exit(1)
        assert os.waitpid(pid, 0)[1] == 0
        run_until(router, "edge")
    assert len({client for _, _, client in server.requests}) == 2


@pytest.mark.skipif(not shutil.which("openssl"), reason="making a certificate needs openssl")
def test_tls_is_checked(tmp_path, caplog):
    pem = str(tmp_path / "edge.pem")
    make = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=edge -addext"
    subprocess.run([*make.split(), "subjectAltName=IP:127.0.0.1", "-keyout", pem, "-out", pem], check=True)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(pem)
    with StandIn(context) as server:
        with routed(server.url, token="secret") as router:
            wait_for(lambda: run_until(router, "local") and warnings(caplog))
        assert not server.requests
        with routed(server.url, tls=ssl.create_default_context(cafile=pem)) as router:
            for _ in range(3):
                run_until(router, "edge", lambda number: frame(number, 20_000))
    (warning,) = warnings(caplog)
    assert "TLS" in warning


def test_a_dead_server_gives_way_to_the_next(server):
    with StandIn() as dead:
        pass
    with routed([dead.url, server.url]) as router:
        run_until(router, "edge")


def test_an_assignment_names_the_server_and_paces_uploads(server):
    governor = Assigned(server=server.url, rate_mbit_s=8)
    with routed(None, governor=governor) as router:
        took_s = run_until(router, "edge", lambda number: frame(number, 30_000))[-1]
        assert took_s > (router.link["request_bytes"] - 66_000) / 1e6 > 0.1
        governor.part = dict(governor.part, offload=False)
        run_until(router, "local")


@pytest.mark.parametrize("part", [{"model": "other"}, {"expires_unix_s": 1.0}])
def test_an_assignment_for_another_model_or_time_is_ignored(server, part):
    with routed(None, governor=Assigned(server=server.url, **part)) as router:
        run_until(router, "local")
        assert router.link["server"] is None


def test_an_assignment_cannot_add_a_server(server, caplog):
    with StandIn() as other, routed(server.url, governor=Assigned(server=other.url)) as router:
        wait_for(lambda: router.infer(frame(0)) and server.requests)
        assert not other.requests
    assert "does not list" in warnings(caplog)[0]


def test_only_the_local_models_own_errors_pass(server, caplog):
    with routed(server.url) as router:
        with pytest.raises(KeyError):
            router.infer({})
        run_until(router, "edge")
        odd = {"x": np.ones(6, np.complex64)}
        assert_same(router.infer(odd), doubled(odd))
    assert "cannot be sent the input 'x'" in warnings(caplog)[0]
    with routed(None, local=lambda inputs: [1]) as router, pytest.raises(TypeError, match="by name"):
        router.infer(frame(0))
    with routed(None) as router, pytest.raises(TypeError, match="by name"):
        router.infer(frame(0)["x"])


def test_a_frame_is_not_lost_when_its_trial_gets_no_thread(server, monkeypatch):
    def refuse(_thread):
        raise RuntimeError("can't start new thread")

    with routed(server.url) as router:
        with monkeypatch.context() as patch:
            patch.setattr(threading.Thread, "start", refuse)
            run_until(router, "local")
        run_until(router, "edge")


def test_an_output_that_only_some_frames_have_is_not_dropped(server):
    def local(inputs):
        return dict(doubled(inputs), **({"z": inputs["x"] * 2} if inputs["x"][0] else {}))

    def both(handler, reply):
        handler.send(dict(reply, outputs=[dict(reply["outputs"][0], name=name) for name in "yz"]))

    server.answer = both
    with routed(server.url, local=local) as router:
        router.infer(frame(1))
        wait_for(lambda: router.infer(frame(0)) and router.last_ran == "edge")
        run_until(router, "edge", lambda _: frame(1), local)


def test_json_that_takes_too_long_to_write_is_not_blamed_on_the_server(server, caplog):
    with routed(server.url, deadline_ms=1) as router:
        wait_for(lambda: router.infer(frame(0, 1_000_000)) and warnings(caplog))
    assert "writing 'x'" in warnings(caplog)[0]


@pytest.mark.parametrize(
    "options",
    [
        *({"server": url} for url in ("", "grpc://edge", "http://me:hidden@edge", "http://edge:port", "http://a b")),
        *({"deadline_ms": value} for value in (0, float("nan"))),
        {"token": "hidden\r\nHost: x"},
        {"local": None},
        {"radio_power_w": -1},
        {"server": "http://127.0.0.1:1", "tls": ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)},
    ],
)
def test_senseless_arguments_are_refused_at_once(options):
    with pytest.raises(ValueError, match=r"^(?!.*hidden)"):
        routed(**dict({"server": None}, **options))


def test_a_dropped_router_leaves_no_thread():
    before = set(threading.enumerate())
    routed(None).infer(frame(0))
    gc.collect()
    wait_for(lambda: set(threading.enumerate()) <= before)


def test_it_needs_only_the_client_and_numpy():
    program = "import sys, governor.offload; print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", program]).decode().split()
    assert {name.split(".")[1] for name in modules if name.startswith("governor.")} == {"client", "offload"}
    assert not {"pydantic", "scipy", "click", "psutil"} & set(modules)
