"""The client against a scripted server. This file also runs on Python 3.6, without conftest.py."""

import asyncio
import contextlib
import json
import os
import pickle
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

ROOT = os.path.dirname(os.path.dirname(client.__file__))


class Server:
    def __init__(self, path):
        self.path = path
        self.messages = []
        self.refusal = None
        self.key = "k1"  # None plays the first release
        self.joinable = True
        self.closed = []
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

    def methods(self, connection):
        """Connections are numbered from 1."""
        return [message["method"] for message in self.messages if message["connection"] == connection]

    def _accept(self, listener):
        with contextlib.suppress(OSError):
            while True:
                self.sockets.append(listener.accept()[0])
                threading.Thread(target=self._serve, args=(self.sockets[-1],), daemon=True).start()

    def _serve(self, sock):
        connection = self.sockets.index(sock)
        with contextlib.suppress(OSError), sock.makefile("rb") as lines:
            for line in lines:
                self.awake.wait()
                message = dict(json.loads(line.decode()), connection=connection)
                self.messages.append(message)
                if "id" in message:
                    with contextlib.suppress(OSError):
                        sock.sendall(json.dumps(dict(self._answer(message), id=message["id"])).encode() + b"\n")
        self.closed.append(connection)

    def _answer(self, message):
        if self.refusal:
            return {"error": self.refusal}
        if message["method"] == "join" and not self.joinable:
            return {"error": {"code": -32003, "message": "The hold is gone."}}
        params = self.got("set_deadline")[-1]
        return {"result": dict(params, feasible=True, **({"key": self.key} if self.key else {}))}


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


def eventually(predicate):
    until_s = time.monotonic() + 30
    while not predicate():
        assert time.monotonic() < until_s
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
    assert methods == ["set_deadline", "begin", "report", "report", "set_deadline", "release"]
    assert server.got("set_deadline")[1] == {"model": "net", "deadline_ms": 100, "period_ms": 500, "learn": False}
    assert server.got("report")[0]["latency_ms"] >= 20
    assert server.got("report")[1] == {"latency_ms": 12.5}
    assert hold.plan is None


def assert_paired(server):
    """Each report follows the begin of its own frame. Returns the reports."""
    open_at_s = []
    for message in server.messages:
        params = message["params"]
        if message["method"] == "begin":
            open_at_s.append(params["at_s"])
        elif message["method"] == "report":
            start_s = params["end_s"] - params["latency_ms"] / 1000
            nearest_s = min(open_at_s, key=lambda at_s: abs(at_s - start_s))
            assert abs(nearest_s - start_s) < 2e-6
            open_at_s.remove(nearest_s)
    assert open_at_s == []
    return server.got("report")


def test_a_frame_has_a_start_an_end_and_a_size(server):
    server.start()
    before_s = time.monotonic()
    with patient().hold("net", 250, in_flight=2) as hold:
        assert "key" not in hold.plan
        with hold.inference(work=4):
            eventually(lambda: server.got("begin"))
        eventually(lambda: server.got("report"))
        (report,) = assert_paired(server)
        hold.report(3, end_s=before_s, work=1e-6)
    assert server.got("set_deadline")[0]["in_flight"] == 2
    assert (server.got("begin")[0]["work"], report["work"]) == (4, 4)
    assert before_s < report["end_s"] < time.monotonic()
    assert server.got("report")[1] == {"latency_ms": 3, "end_s": pytest.approx(before_s, abs=1e-6), "work": 1e-6}


@pytest.mark.parametrize("kind", [ZeroDivisionError, KeyboardInterrupt, GeneratorExit, asyncio.CancelledError])
def test_a_block_that_raises_is_abandoned(server, kind):
    server.start()
    error = kind()
    with patient().hold("net", 250) as hold, pytest.raises(kind) as raised, hold.inference():
        raise error
    assert raised.value is error
    assert [report["abandoned"] for report in assert_paired(server)] == [True]


def test_a_frame_can_end_in_another_thread_and_only_once(server):
    server.start()
    with patient().hold("net", 250) as hold:
        first, second = hold.begin(), hold.begin(work=2)
        thread = threading.Thread(target=second.end)
        thread.start()
        thread.join()
        first.abandon()
        first.end()
    assert [(each.get("work"), each.get("abandoned")) for each in assert_paired(server)] == [(2, None), (None, True)]


def test_senseless_values_warn_once_and_are_left_out(server, caplog):
    server.start()
    senseless = float("nan"), float("inf"), 0, -1, time.time(), 10**400, "many", [1, 2], object()
    with patient(strict=True).hold("net", 250) as hold:
        for value in senseless:
            hold.report(5, end_s=value or -1e9, work=value)
            hold.report(value)
            with hold.inference(work=value):
                pass
    reports = server.got("report")
    assert reports[0::2] == [{"latency_ms": 5}] * len(senseless)
    assert [set(report) for report in reports[1::2]] == [{"latency_ms", "end_s"}] * len(senseless)
    assert len(caplog.records) == 3


def test_the_first_releases_daemon_is_told_only_what_it_accepts(server, caplog):
    server.start().key = None
    with patient().hold("net", 250) as hold:
        hold.report(5, end_s=time.monotonic(), work=2)
        hold.begin().abandon()
        hold.begin().end()
    assert server.methods(1) == ["set_deadline", "report", "report", "release"]
    assert [list(report) for report in server.got("report")] == [["latency_ms"]] * 2
    assert "older than this client" in caplog.text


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


def test_strict_runs_the_inference_first_and_never_hides_its_exception(server):
    server.start()
    hold = patient(strict=True).hold("net", 250)
    server.stop()
    with pytest.raises(ZeroDivisionError), hold.inference():
        raise ZeroDivisionError
    ran = []
    with pytest.raises(DaemonUnavailable), hold.inference():
        ran.append(True)
    assert ran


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


def test_a_warning_gives_the_true_cause_and_returns_after_a_recovery(server, caplog):
    def warnings_after(feasible, *notes, deadline_ms=250):
        caplog.clear()
        plan = {"model": "net", "deadline_ms": deadline_ms, "feasible": feasible, "notes": list(notes)}
        server.tell(method="plan_changed", params=plan)
        assert hold.plan == plan
        return caplog.text

    server.start()
    with patient().hold("net", 250) as hold:
        assert "is not in effect: a calibration" in warnings_after(False, "Other.", "Not in effect: a calibration.")
        assert "it is at 95 C" in warnings_after(False, "Not in effect: it is at 95 C.")
        assert not warnings_after(False, "Not in effect: it is at 96.5 C.")
        assert not warnings_after(True)
        assert "it is at 95 C" in warnings_after(False, "Not in effect: it is at 95 C.")
        assert "cannot be kept" in warnings_after(False)
        assert not warnings_after(True, deadline_ms=900)
        assert not warnings_after(False), "a looser deadline was no recovery"
        assert not warnings_after(True)
        assert "cannot be kept" in warnings_after(False)


def test_something_that_is_not_a_daemon(server):
    server.start()
    with patient().hold("net", 250) as hold:
        server.sockets[-1].sendall(b"\xff\xfeHTTP/1.1 400\n")
        infer_until(hold, lambda: len(server.got("set_deadline")) == 2 and hold.plan)


def test_threads_share_a_hold_and_each_begin_precedes_its_report(server):
    def work():
        for frame in range(200):
            with hold.inference():
                pass
            if frame % 50 == 0:
                hold.set_deadline(250 + frame)

    server.start()
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with patient().hold("net", 250) as hold:
            threads = [threading.Thread(target=work) for _ in range(4)]
            for thread in threads:
                thread.start()
            for thread in threads:
                thread.join()
    finally:
        sys.setswitchinterval(interval_s)
    assert len(assert_paired(server)) == 800


def test_no_frame_waits_for_a_thread_that_waits_for_the_daemon(server):
    server.start()
    with patient().hold("net", 250) as hold:
        server.awake.clear()
        waiter = threading.Thread(target=hold.set_deadline, args=(200,))
        waiter.start()
        eventually(lambda: hold._timed_out)
        hold.begin().end()
        hold.set_deadline(100, wait=False)
        assert waiter.is_alive()
        server.awake.set()
        waiter.join()
        eventually(lambda: server.got("report") and server.got("set_deadline")[-1]["deadline_ms"] == 100)


def test_asyncio_tasks_overlap_and_nothing_waits_for_a_frozen_daemon(server, monkeypatch):
    async def frame(hold, duration_s):
        async with hold.inference():
            await asyncio.sleep(duration_s)

    async def main():
        async with patient().hold("net", 250, wait=False) as hold:
            assert hold.set_deadline(200, wait=False) is None
            stuck = asyncio.ensure_future(frame(hold, 1000))
            await asyncio.gather(frame(hold, 0.02), frame(hold, 0.01))
            stuck.cancel()
            await asyncio.wait([stuck])

    server.start().awake.clear()
    monkeypatch.setattr(client._Channel, "wait", lambda self, until_s: pytest.fail("waited"))
    with contextlib.closing(asyncio.new_event_loop()) as loop:
        loop.run_until_complete(main())
    server.awake.set()
    eventually(lambda: server.closed)
    assert server.methods(1) == ["set_deadline"] * 2 + ["begin"] * 3 + ["report"] * 3
    assert [report.get("abandoned") for report in assert_paired(server)] == [None, None, True]


def test_a_change_that_was_not_waited_for_does_not_stop_the_next_from_waiting(server):
    server.start()
    with patient().hold("net", 250) as hold:
        hold.set_deadline(200, wait=False)
        assert hold.set_deadline(100)["deadline_ms"] == 100


def test_a_pickled_copy_joins_and_can_change_the_deadline(server):
    server.start()
    with patient().hold("net", 250) as hold:
        with pickle.loads(pickle.dumps(hold)) as copy:
            assert copy.set_deadline(100)["deadline_ms"] == 100
            copy.report(5)
        assert server.got("join") == [{"key": "k1"}]
        assert server.methods(2) == ["join", "set_deadline", "report", "release"]


def test_a_copy_whose_hold_is_gone_makes_its_own_and_sends_its_frames_again(server, caplog):
    server.start().joinable = False
    with patient().hold("net", 250) as hold, pickle.loads(pickle.dumps(hold)) as copy:
        server.awake.clear()
        copy.begin().end()
        server.awake.set()
        eventually(lambda: copy.plan and len(server.methods(2)) >= 6)
        assert server.methods(2) == ["join", "begin", "report", "set_deadline", "begin", "report"]
    assert not caplog.records


def test_an_orphaned_copy_silently_holds_the_latest_deadline(server, caplog):
    server.start()
    with patient().hold("net", 250) as hold, pickle.loads(pickle.dumps(hold)) as copy:
        eventually(lambda: copy.plan and not copy._awaiting_reply)
        server.tell(method="plan_changed", params={"model": "net", "deadline_ms": 90, "feasible": True})
        server.tell(method="released", params={"id": 1, "orphaned": True})
        infer_until(copy, lambda: "set_deadline" in server.methods(2))
        assert server.got("set_deadline")[-1]["deadline_ms"] == 90
    assert not caplog.records


def run_python(code):
    return subprocess.check_output([sys.executable, "-S", "-W", "error", "-c", code], cwd=ROOT).decode()


def test_a_forked_child_leaves_its_parents_hold_alone(server):
    server.start()
    run_python(
        "import os\nfrom governor.client import Governor\n"
        "with Governor(timeout_s=30).hold('net', 250):\n"
        "    if os.fork(): os.wait()\n"
    )
    assert len(server.got("release")) == 1


@pytest.mark.parametrize("prelude", ["", "vars(os).pop('register_at_fork', None)"], ids=["hook", "no hook"])
def test_a_forked_child_inherits_no_lock_no_line_and_no_frame(server, prelude):
    server.start()
    run_python(
        "import os\n" + prelude + "\nfrom governor.client import Governor\n"
        "with Governor(timeout_s=30, strict=True).hold('net', 250) as hold:\n"
        "    hold._lock.acquire()\n"
        '    hold._backlog.append(b\'{"method":"mine","params":{}}\\n\')\n'
        "    with hold.inference():\n"
        "        child = os.fork()\n"
        "    if child:\n"
        "        assert os.wait()[1] == 0\n"
        "        hold._lock.release()\n"
        "    else:\n"
        "        assert hold.plan['deadline_ms'] == 250\n"
        "        hold.begin().end()\n"
    )
    assert server.methods(1) == ["set_deadline", "mine", "begin", "report", "release"]
    assert server.methods(2) == ["join", "begin", "report", "release"]


@pytest.mark.skipif(not hasattr(os, "register_at_fork"), reason="on Python 3.6 this is left to the daemon")
def test_an_idle_child_does_not_keep_a_dead_parents_connection(server):
    server.start()
    code = "import os\nfrom governor.client import Governor\nhold = Governor(timeout_s=30).hold('net', 250)\n"
    code += "os.fork() or os.read(0, 1)\nos._exit(0)"
    with subprocess.Popen([sys.executable, "-c", code], cwd=ROOT, stdin=subprocess.PIPE):
        eventually(lambda: server.closed == [1])


def test_it_needs_only_the_standard_library_and_survives_fatal_warnings(server):
    assert run_python("from governor.client import Governor; print(Governor().hold('net', 250).plan)") == "None\n"
