"""`status` and its live screen, on statuses written here. test_holding.py has them with a daemon."""

import contextlib
import fcntl
import io
import os
import pty
import re
import signal
import struct
import sys
import termios

import pytest

from governor.base.connection import NoDaemonError, call
from governor.cli import status as command
from governor.cli.render.status_screen import Screen
from governor.cli.render.terminal import Terminal, cut
from tests.processes import GOVERNOR

BARS = "12345678"
CLOCKS = {"emc_mhz": 800, "gpu_mhz": 250, "cpu_mhz": None}
RECEIPT = {
    "energy_mj": 150.0,
    "stock": {"frames": 90, "misses": 0, "energy_mj": 200.0},
    "saving_percent": 25.0,
    "saving_interval_percent": [21.04, 28.96],
    "verdict": "It used less energy than stock.",
}


def hold(id=1, **changes):
    """Without the keys that an older daemon lacks."""
    owner = {"id": id, "uid": 0, "pid": 9, "persist": False, "model": f"net{id}", "state": "active", "reason": "why"}
    goal = {"deadline_ms": 40, "period_ms": 50, "percentile": 99, "policy": "auto", "feasible": True, "notes": []}
    plan = {"clocks": CLOCKS, "latency_ms": 30, "power_w": 4, "energy_mj": 160, "lemma1": None, "origin": "learned"}
    frames = {"reports": 100, "misses": 0, "p50_ms": 30, "p99_ms": 35, "advice": None, "simulated": True}
    return {**owner, **goal, **plan, **frames, **changes}


def status(*holds, **changes):
    board = {"pid": 7, "board": "tx1", "simulated": True, "release": "R32.7.6", "power_mode": "MAXN", "notes": []}
    steps = {"emc_mhz": [400, 800, 1600], "gpu_mhz": [250, 1000], "cpu_mhz": []}
    clocks = {"clocks": CLOCKS, "steps": steps, "pinned": True, "reason": "why", "throttled": []}
    sensors = {"power_w": 4.0, "power_source": "ina3221", "temperature_c": 41.2}
    return {**board, **clocks, **sensors, "holds": list(holds), **changes}


def screen_of(*statuses, size=(79, 24)):
    screen = Screen(BARS)
    for each in statuses:
        screen.add(each) if each else screen.add_gap()
    return "\n".join(screen.lines(*size))


@pytest.fixture
def answers(monkeypatch):
    """What the daemon says to each call, after which the user presses Ctrl-C."""
    queue = []

    def answer(*_):
        found = queue.pop(0) if queue else KeyboardInterrupt()
        if isinstance(found, BaseException):
            raise found
        return found

    monkeypatch.setattr(command, "call", answer)
    monkeypatch.setattr(command, "_WATCH_INTERVAL_S", 1e-4)
    return queue


@pytest.mark.parametrize("size", [(79, 24), (39, 10), (199, 60), (1, 1)], ids=str)
@pytest.mark.parametrize("count", [0, 1, 2, 3, 11, 12, 13, 14, 256])
def test_the_screen_fits_and_accounts_for_every_hold(count, size):
    long = {"model": "m" * 64, "advice": "word " * 80, "receipt": RECEIPT, "recent_ms": 86_400_000}
    each = status(*(hold(id, **long) for id in range(count)), notes=["note " * 40] * 5, throttled=["gpu"])
    text = screen_of(each, each, size=size)
    assert max(map(len, text.splitlines())) <= size[0]
    assert len(text.splitlines()) <= size[1]
    if size[1] >= 24:
        left_out = re.search(r"(\d+) more holds? ", text)
        assert len(re.findall(r"^(Hold )?\d+:? mmm", text, re.MULTILINE)) + int(left_out[1] if left_out else 0) == count


def test_latency_is_charted_against_the_deadline_of_its_time():
    changes = [{"recent_ms": 10}, {"recent_ms": 40}, {"recent_ms": 41}, {}, {"recent_ms": 20, "misses": 1}]
    changes.append({"recent_ms": 40, "misses": 1, "deadline_ms": 80})
    assert " 28! !4  40.00 ms of 80 ms" in screen_of(*(status(hold(**each)) for each in changes))


def test_power_and_clocks_are_charted_from_zero_with_gaps():
    text = screen_of(status(power_w=8.0), None, status(power_w=2.0, clocks={**CLOCKS, "gpu_mhz": 1000}))
    for expected in (" 8 2  2.00 W, peak 8.00 W", " 4 4  800 of 1600 MHz", " 2 8  1000 of 1000 MHz"):
        assert expected in text
    assert "CPU" not in text


def test_a_restarted_daemons_hold_does_not_inherit_a_history():
    assert "  2  10.00 ms" in screen_of(status(hold(recent_ms=99)), status(hold(recent_ms=10, misses=5), pid=8))


def test_holds_in_trouble_come_first_when_not_all_fit():
    holds = [*(hold(id, recent_ms=10) for id in range(50)), hold(50, recent_ms=99), hold(51, feasible=False)]
    assert re.search(r"^51 net51 +CANNOT.*\n50 net50 +active +! +99.00/40.00", screen_of(status(*holds)), re.MULTILINE)


@pytest.mark.parametrize("watch", [(), ("--watch",)])
@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"receipt": RECEIPT}, ["25.0% (21.0 to 29.0)", "150.0 mJ a frame, stock 200.0 mJ", "less energy"]),
        ({"receipt": {**dict.fromkeys(RECEIPT), "verdict": "No sensor."}, "state": "stock"}, ["No sensor.", "(stock"]),
        ({"receipt": {**RECEIPT, "saving_percent": 0.0, "saving_interval_percent": None}}, ["0.0%; 150"]),
        ({"deadline_ms": None, "period_ms": None, "power_limit_w": 7, "recent_ms": 12}, ["as 7 W allows", "12.00 ms"]),
        ({"unit": "token", "receipt": RECEIPT, "fps": 20}, ["a token every 50 ms", "mJ a token", "20.00"]),
    ],
)
def test_goals_and_receipts_are_shown(governor, answers, watch, changes, expected):
    answers.append(status(hold(**changes)))
    printed = governor("status", *watch).stdout
    assert [part for part in expected if part not in printed] == []
    assert "None" not in printed


def test_a_paced_assignment_has_no_radio(governor, answers):
    part = {"device": "gate", "model": "net", "deadline_ms": 40, "offload": True, "bandwidth_mhz": 0, "tx_power_w": 0}
    answers.append(status(assignment={**part, "rate_mbit_s": 8, "server": "http://edge:8000"}))
    assert "within 40 ms to http://edge:8000, paced to 8.00 Mbit/s\n" in governor("status").stdout


def test_off_a_terminal_screens_follow_each_other_through_a_restart(governor, answers):
    answers.extend([status(hold()), NoDaemonError("It went."), status(power_source=None, power_w=None)])
    result = governor("status", "--watch")
    assert (result.exit_code, "\x1b" in result.stdout) == (0, False)
    assert re.search(r"not measured.*Waiting for the daemon. It went.*no sensor.*No holds", result.stdout, re.DOTALL)


@pytest.mark.parametrize(
    ("encoding", "codeset", "term", "blocks"),
    [
        ("utf-8", "UTF-8", "xterm", True),
        ("ascii", "UTF-8", "xterm", False),
        ("utf-8", "ANSI_X3.4-1968", "xterm", False),
        ("utf-8", "UTF-8", "vt220", False),
    ],
)
def test_blocks_are_used_only_where_they_can_be_shown(monkeypatch, encoding, codeset, term, blocks):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), encoding))
    monkeypatch.setattr("locale.nl_langinfo", lambda _: codeset)
    monkeypatch.setenv("TERM", term)
    assert Terminal().bars.isascii() != blocks


def test_a_line_is_cut_by_its_width_and_cannot_drive_the_terminal():
    assert [cut("門のカメラ", 10), cut("門のカメラ", 9), cut("a\x1b[2J\nb", 9)] == [
        "門のカメラ",
        "門のカ...",
        "a [2J b",
    ]


def test_a_terminal_is_redrawn_in_place_within_its_size(start_daemon, spawn, socket_path):
    start_daemon("--sim", "tx1")
    call(socket_path, "set_deadline", model="resnet152", deadline_ms=320, persist=True)
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    environment = {**os.environ, "TERM": "xterm", "PYTHONIOENCODING": "latin-1", "COLUMNS": "200"}
    watcher = spawn(*GOVERNOR, "status", "--watch", stdout=theirs, env=environment)
    os.close(theirs)
    with contextlib.closing(open(ours, "rb", buffering=0)) as terminal:
        printed = ""
        while printed.count("\x1b[J") < 2:
            printed += terminal.read(4096).decode("ascii")
        watcher.send_signal(signal.SIGINT)
        assert watcher.wait() == 0
    assert set(re.findall(r"\x1b\[[^a-zA-Z]*.", printed)) == {"\x1b[H", "\x1b[K", "\x1b[J"}, "nothing clears it"
    lines = printed.split("\x1b[H")[2].partition("\x1b[J")[0].split("\x1b[K\r\n")
    assert "Hold 1: resnet152" in "".join(lines)
    assert len(lines) <= 24
    assert max(map(len, lines)) < 80
