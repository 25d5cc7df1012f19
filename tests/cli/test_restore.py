"""`governor restore` on the mounted fake, after real processes have been killed."""

import json
import os
import signal
import subprocess
import sys

import pytest

from governor.base.connection import call
from governor.base.names import BOARD_NAMES
from governor.base.timebase import RealTime
from governor.board import recovery
from governor.board.board import Board
from governor.board.kernel_files import RealFiles
from governor.board.undo.lock import StateLock
from governor.sim.mount import remote
from tests.processes import wait_until

# Each line that it reads forks a child that pins and restores, so a kill costs no new interpreter.
PINNER = """
import os, sys
from pathlib import Path
from governor.board.board import Board
from governor.board.kernel_files import RealFiles
from governor.board.undo.lock import StateLock
from governor.base.timebase import RealTime

root, state_dir = map(Path, sys.argv[1:])
while sys.stdin.readline():
    child = os.fork()
    if child == 0:
        with StateLock(state_dir):
            board = Board(RealFiles(root), RealTime(), state_dir, power_source="none")
            board.pin(board.steps().bottom)
            board.restore()
        os._exit(0)
    print(child, flush=True)
    print(os.waitpid(child, 0)[1], flush=True)
"""


def leave_pinned(root, state_dir):
    board = Board(RealFiles(root), RealTime(), state_dir)
    board.pin(board.steps().bottom)


def test_it_works_twice_with_no_daemon_and_a_broken_config(governor, root, state_dir, tmp_path, monkeypatch):
    before = remote.settings(root)
    leave_pinned(root, state_dir)
    (tmp_path / "governor.toml").write_text("[[[")
    monkeypatch.setenv("GOVERNOR_CONFIG", str(tmp_path / "governor.toml"))
    first, second, third = governor("restore"), governor("restore"), governor("restore", "--after-stop")
    assert remote.settings(root) == before
    assert (first.exit_code, first.stdout.splitlines()[1]) == (0, "Restored gpu: free from 76.8 to 998.4 MHz.")
    assert (second.exit_code, second.stdout) == (0, "Nothing to restore.\n")
    assert (third.exit_code, third.stdout, third.stderr) == (0, "", "")


def test_a_live_daemon_is_asked_and_a_killed_one_is_restored_after(governor, root, start_daemon, socket_path):
    before, daemon = remote.settings(root), start_daemon()

    def hold():
        call(socket_path, "set_deadline", model="resnet152", deadline_ms=400, persist=True)
        assert remote.settings(root) != before

    hold()
    assert (governor("restore", "--after-stop").stdout, len(call(socket_path, "status")["holds"])) == ("", 1)
    assert "already running" in governor("restore", "--reset").stderr
    assert "The daemon ended its holds (resnet152)" in governor("restore").stdout
    assert (remote.settings(root), call(socket_path, "status")["holds"]) == (before, [])
    hold()
    daemon.kill()
    daemon.wait()
    report = json.loads(governor("restore", "--after-stop", "--json").stdout)
    assert (report["daemon"], list(report["restored"])) == (False, ["emc-bwmgr", "gpu", "cpu0"])
    assert remote.settings(root) == before


def test_it_never_writes_while_another_process_holds_the_lock(governor, root, state_dir, monkeypatch):
    leave_pinned(root, state_dir)
    pinned = remote.settings(root)
    monkeypatch.setattr(recovery, "_PATIENCE_S", 0)
    with StateLock(state_dir):
        result = governor("restore")
    assert (result.exit_code, remote.settings(root)) == (1, pinned)
    assert "nothing answers" in result.stderr


def test_a_damaged_state_names_the_way_out_and_that_works(governor, root, state_dir):
    before = remote.settings(root)
    leave_pinned(root, state_dir)
    for path in (state_dir / "clocks").iterdir():
        path.write_text("{")
    refused = governor("restore")
    assert (refused.exit_code, refused.stderr.count("\n")) == (1, 1)
    assert "governor restore --reset" in refused.stderr
    assert governor("restore", "--reset").exit_code == 0
    assert remote.settings(root) == before


def test_a_state_saved_under_another_root_is_pointed_to_and_not_written(governor, root, mounted_fake, state_dir):
    leave_pinned(root, state_dir)
    other = mounted_fake("tx1")
    result = governor("restore", "--sysfs-root", other)
    assert (result.stdout, (other / "sim/writes").read_text()) == ("Nothing to restore.\n", "")
    assert f"--sysfs-root {root}" in result.stderr


def test_with_no_jetson_a_person_gets_one_message_and_the_service_none(governor):
    for _ in range(2):
        result = governor("restore")
        assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
        assert "No Jetson found" in result.stderr
    result = governor("restore", "--after-stop")
    assert (result.exit_code, result.stdout, result.stderr) == (0, "", "")


def test_a_killed_simulating_daemon_leaves_nothing_to_restore(governor, start_daemon, socket_path):
    daemon = start_daemon("--sim", "tx1")
    call(socket_path, "set_deadline", model="resnet152", deadline_ms=400, persist=True)
    daemon.kill()
    daemon.wait()
    result = governor("restore")
    assert (result.exit_code, result.stdout) == (0, "Nothing to restore.\n")


def test_without_root_there_is_one_message(governor, root, monkeypatch):
    monkeypatch.setattr(RealFiles, "is_writable", lambda self, path: False)
    result = governor("restore")
    assert (result.exit_code, result.stderr.count("\n")) == (1, 1)
    assert "Run with sudo" in result.stderr


@pytest.mark.parametrize("board", BOARD_NAMES)
def test_a_real_sigkill_after_a_write_is_undone(governor, mounted_fake, spawn, state_dir, board):
    """After every write on the TX1, and every fifth on the others; the in-process fakes cover all of theirs."""
    root = mounted_fake(board)
    before = remote.settings(root)
    pinner = spawn(sys.executable, "-c", PINNER, root, state_dir, stdin=subprocess.PIPE, stdout=subprocess.PIPE)

    def start_child():
        pinner.stdin.write(b"\n")
        pinner.stdin.flush()
        return int(pinner.stdout.readline())

    start_child()
    assert int(pinner.stdout.readline()) == 0
    writes, changed = (root / "sim/writes").read_text().count("\n"), 0
    for nth in range(1, writes, 1 if board == "tx1" else 5):
        (root / "sim/fault").write_text(f"{nth} stall")
        child = start_child()
        wait_until(lambda: (root / "sim/stalled").read_text() == "1\n")
        os.kill(child, signal.SIGKILL)
        (root / "sim/fault").write_text("clear")
        assert int(pinner.stdout.readline()) == signal.SIGKILL
        changed += remote.settings(root) != before
        assert governor("restore", "--after-stop", "--sysfs-root", root).exit_code == 0
        assert remote.settings(root) == before, f"write {nth}"
    assert changed == len(range(1, writes, 1 if board == "tx1" else 5)) > 0
