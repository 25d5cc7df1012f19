"""The client against a scripted server. This file also runs on Python 3.6, without conftest.py."""

import contextlib
import json
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import threading
import time

import pytest

from governor import client
from governor.client import DaemonUnavailable, Governor, RequestError


class Server:
    def __init__(self, path):
        self.path = path
        self.messages = []
        self.refusal = None
        self.awake = threading.Event()
        self.awake.set()
        self.sockets = []

    def start(self):
        listener = socket.socket(socket.AF_UNIX)
        listener.bind(self.path)
        listener.listen(8)
        self.sockets = [listener]
        threading.Thread(target=self._accept, args=(listener,), daemon=True).start()
        return self

    def stop(self):
        for sock in self.sockets:
            with contextlib.suppress(OSError):
                sock.shutdown(socket.SHUT_RDWR)
            sock.close()
        self.awake.set()
        with contextlib.suppress(FileNotFoundError):
            os.unlink(self.path)

    def tell(self, **message):
        self.sockets[-1].sendall(json.dumps(message).encode() + b"\n")

    def got(self, method):
        return [message["params"] for message in self.messages if message["method"] == method]

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                self.sockets.append(listener.accept()[0])
                threading.Thread(target=self._serve, args=(self.sockets[-1],), daemon=True).start()

    def _serve(self, sock):
        with contextlib.suppress(OSError), sock.makefile("rb") as lines:
            for line in lines:
                self.awake.wait()
                message = json.loads(line.decode())
                self.messages.append(message)
                if "id" in message:
                    answer = (
                        {"error": self.refusal} if self.refusal else {"result": dict(message["params"], feasible=True)}
                    )
                    sock.sendall(json.dumps(dict(answer, id=message["id"])).encode() + b"\n")


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(client, "_UPKEEP_INTERVAL_S", 0.02)
    directory = tempfile.mkdtemp()
    server = Server(os.path.join(directory, "g.sock"))
    monkeypatch.setenv("GOVERNOR_SOCKET", server.path)
    yield server
    server.stop()
    shutil.rmtree(directory)


def infer_until(hold, predicate):
    until_s = time.monotonic() + 30
    while not predicate():
        assert time.monotonic() < until_s
        with hold.inference():
            time.sleep(0.002)


def patient(**options):
    return Governor(timeout_s=30, **options)


def test_a_hold_asks_reports_and_releases(server):
    server.start()
    with patient().hold("net", deadline_ms=250, period_ms=500) as hold:
        assert hold.plan["deadline_ms"] == 250
        with hold.inference():
            time.sleep(0.02)
        hold.report(12.5)
        assert hold.set_deadline(100)["deadline_ms"] == 100
    methods = [message["method"] for message in server.messages]
    assert methods == ["set_deadline", "report", "report", "set_deadline", "release"]
    assert server.got("set_deadline")[1] == {"model": "net", "deadline_ms": 100, "period_ms": 500, "learn": False}
    assert server.got("report")[0]["latency_ms"] >= 20
    assert server.got("report")[1] == {"latency_ms": 12.5}
    assert hold.plan is None


def test_failed_and_senseless_inferences_are_not_reported(server):
    server.start()
    with patient().hold("net", 250) as hold:
        with pytest.raises(ZeroDivisionError), hold.inference():
            raise ZeroDivisionError
        for latency_ms in (float("nan"), float("inf"), 0, -1):
            hold.report(latency_ms)
    assert server.got("report") == []


def test_without_a_daemon_it_warns_once_and_connects_when_one_appears(server, caplog):
    with patient().hold("net", 250) as hold:
        until_s = time.monotonic() + 0.1
        infer_until(hold, lambda: time.monotonic() > until_s)
        assert hold.set_deadline(200) is None
        server.start()
        infer_until(hold, lambda: hold.plan and server.got("report"))
        assert hold.plan["deadline_ms"] == 200
    assert len(caplog.records) == 1
    assert "No governor daemon is running" in caplog.text


def test_the_hold_comes_back_after_a_restart(server, caplog):
    server.start()
    with patient().hold("net", 250) as hold:
        server.stop()
        infer_until(hold, lambda: caplog.records)
        assert hold.plan is None
        server.start()
        infer_until(hold, lambda: hold.plan)
    assert len(server.got("set_deadline")) == 2
    assert len(caplog.records) == 1


def test_an_unknown_model_is_asked_for_until_it_has_a_profile(server, caplog):
    server.start().refusal = {"code": -32001, "message": "No profile."}
    with patient().hold("net", 250) as hold:
        infer_until(hold, lambda: len(server.got("set_deadline")) > 2)
        assert server.got("report"), "calibration needs these"
        server.refusal = None
        infer_until(hold, lambda: hold.plan)
    assert caplog.text.count("No profile.") == 1


def test_strict_raises(server):
    with pytest.raises(DaemonUnavailable, match="systemctl start"):
        patient(strict=True).hold("net", 250)
    with pytest.raises(DaemonUnavailable):
        patient(strict=True).status()
    server.start()
    hold = patient(strict=True).hold("net", 250)
    server.refusal = {"code": -32602, "message": "Bad deadline."}
    with pytest.raises(RequestError, match="Bad deadline") as refusal:
        hold.set_deadline(-1)
    assert refusal.value.code == -32602
    server.stop()
    with pytest.raises(DaemonUnavailable):
        infer_until(hold, lambda: False)
    hold.release()


def test_status_without_a_daemon_is_none(server):
    assert Governor().status() is None
    assert Governor().assignment() is None


def test_a_frozen_daemon_is_waited_for_once_and_gets_only_whole_lines(server, monkeypatch):
    server.start()
    hold = patient().hold("net", 250)
    server.awake.clear()
    hold._channel.timeout_s = 0.05
    assert hold.set_deadline(240) is None
    monkeypatch.setattr(hold._channel, "wait", lambda until_s: pytest.fail("waited again"))
    for frame in range(20000):
        hold.report(1.0)
        if frame % 1000 == 0:
            hold.set_deadline(230)
    assert len(hold._channel.unsent) < 2 * client._MAX_UNSENT_BYTES
    server.awake.set()
    # The server's thread would die on a torn line, and this would never come.
    infer_until(hold, lambda: hold.plan and hold.plan["deadline_ms"] == 230)


def test_news_from_the_daemon(server, caplog):
    server.start()
    with patient().hold("net", 250) as hold:
        server.tell(method="plan_changed", params={"model": "net", "deadline_ms": 250, "feasible": False})
        assert hold.plan["feasible"] is False
        server.tell(method="released", params={"id": 1})
        assert hold.plan is None
    assert "cannot be kept within 250 ms" in caplog.text
    assert len(server.got("set_deadline")) == 1


def test_something_that_is_not_a_daemon(server):
    server.start()
    with patient().hold("net", 250) as hold:
        server.sockets[-1].sendall(b"\xff\xfeHTTP/1.1 400\n")
        infer_until(hold, lambda: len(server.got("set_deadline")) == 2 and hold.plan)


def test_threads_can_share_a_hold(server):
    server.start()
    with patient().hold("net", 250) as hold:
        threads = [threading.Thread(target=lambda: [hold.report(1.0) for _ in range(200)]) for _ in range(4)]
        for thread in threads:
            thread.start()
        for thread in threads:
            thread.join()
    assert len(server.got("report")) == 800


def run_python(code):
    root = os.path.dirname(os.path.dirname(client.__file__))
    return subprocess.check_output([sys.executable, "-S", "-W", "error", "-c", code], cwd=root).decode()


def test_a_forked_child_leaves_its_parents_hold_alone(server):
    server.start()
    run_python(
        "import os\nfrom governor.client import Governor\n"
        "with Governor(timeout_s=30).hold('net', 250):\n"
        "    if os.fork(): os.wait()\n"
    )
    assert len(server.got("release")) == 1


def test_it_needs_only_the_standard_library_and_survives_fatal_warnings(server):
    assert run_python("from governor.client import Governor; print(Governor().hold('net', 250).plan)") == "None\n"
