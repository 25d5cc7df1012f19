"""The client against a real daemon, with real forks, threads and asyncio."""

import asyncio
import json
import multiprocessing
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from governor.base.connection import call
from governor.client import Governor
from tests.processes import wait_until

# Prints the pids, then lets the child run one frame for each line of input while the parent waits to be killed.
FAMILY = """
import os, sys, time
if sys.argv[1:]:
    vars(os).pop("register_at_fork", None)
from governor.client import Governor
hold = Governor(timeout_s=60).hold("resnet152", 400)
if os.fork():
    time.sleep(300)
print(os.getpid(), flush=True)
for line in sys.stdin:
    with hold.inference():
        time.sleep(0.001)
    print(flush=True)
"""


@pytest.fixture
def daemon(start_daemon):
    return start_daemon("--sim", "tx1")


@pytest.fixture
def holds(daemon, socket_path):
    """holds("pid", "reports") gives those values of each hold."""
    return lambda *keys: [tuple(hold[key] for key in keys) for hold in call(socket_path, "status")["holds"]]


@pytest.fixture
def hold(daemon):
    with Governor(strict=True, timeout_s=60).hold("resnet152", 60_000, in_flight=4) as hold:
        yield hold


def work(hold, frames=25):
    for _ in range(frames):
        with hold.inference():
            time.sleep(0.001)


def work_and_leave(hold):
    with hold:
        work(hold)


def test_every_kind_of_frame_is_counted(hold, holds, caplog):
    with hold.inference(work=4):
        pass
    hold.report(100, end_s=time.monotonic(), work=1e-6)
    hold.report(100, end_s=time.time(), work="many")
    hold.begin().abandon()
    hold.report(70_000)
    wait_until(lambda: holds("reports") == [(5,)])
    assert holds("misses")[0][0] >= 1
    assert "older than this client" not in caplog.text


@pytest.mark.parametrize("method", ["fork", "spawn"])
def test_workers_count_towards_one_hold_and_leave_their_parent_its_replies(hold, holds, method):
    context = multiprocessing.get_context(method)
    workers = [context.Process(target=work_and_leave, args=(hold,)) for _ in range(3)]
    for worker in workers:
        worker.start()
    for deadline_ms in range(50_000, 50_020):
        assert hold.set_deadline(deadline_ms)["deadline_ms"] == deadline_ms
        work(hold, 1)
    for worker in workers:
        worker.join()
    assert [worker.exitcode for worker in workers] == [0, 0, 0]
    wait_until(lambda: holds("reports", "deadline_ms") == [(95, 50_019)])


def test_a_worker_that_exits_straight_after_its_frame_is_counted(hold, holds, daemon):
    daemon.send_signal(signal.SIGSTOP)  # so that the worker has gone before its join is answered
    worker = multiprocessing.get_context("fork").Process(target=work, args=(hold, 50))
    worker.start()
    worker.join()
    daemon.send_signal(signal.SIGCONT)
    wait_until(lambda: holds("reports") == [(50,)])


def test_a_worker_changes_the_shared_deadline(hold, holds):
    worker = multiprocessing.get_context("fork").Process(target=hold.set_deadline, args=(500,))
    worker.start()
    worker.join()
    assert holds("deadline_ms") == [(500,)]


@pytest.mark.parametrize(
    ("joined", "args"), [(False, []), (True, []), (False, ["no hook"])], ids=["idle", "joined", "idle on 3.6"]
)
def test_a_dead_parents_hold_ends_and_its_child_makes_its_own(spawn, holds, joined, args):
    def frame():
        print(file=parent.stdin, flush=True)
        return parent.stdout.readline()

    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    parent = spawn(sys.executable, "-c", FAMILY, *args, text=True, **pipes)
    child_pid = json.loads(parent.stdout.readline())
    if joined:
        frame()
        wait_until(lambda: holds("pid", "reports") == [(parent.pid, 1)])
    parent.kill()
    parent.wait()
    wait_until(lambda: not holds())
    wait_until(
        lambda: frame() and [(pid, bool(count)) for pid, count in holds("pid", "reports")] == [(child_pid, True)]
    )
    assert parent.communicate()[1] == ""


def test_threads_share_a_hold(hold, holds):
    with ThreadPoolExecutor(4) as pool:
        running = [pool.submit(work, hold, 100) for _ in range(4)]
        assert hold.set_deadline(50_000)["deadline_ms"] == 50_000
        for each in running:
            each.result()
    wait_until(lambda: hold.plan and holds("reports", "misses") == [(400, 0)])


def test_an_event_loop_runs_on_while_the_daemon_is_frozen(daemon, holds):
    async def frame(hold, duration_s):
        async with hold.inference():
            await asyncio.sleep(duration_s)

    async def main():
        daemon.send_signal(signal.SIGSTOP)
        # Any wait for the daemon would outlast the test's time limit.
        async with Governor(strict=True, timeout_s=3600).hold("resnet152", 400, in_flight=4, wait=False) as hold:
            hold.set_deadline(60_000, wait=False)
            await asyncio.gather(*(frame(hold, 0.001) for _ in range(400)))
            with pytest.raises(asyncio.TimeoutError):
                await asyncio.wait_for(frame(hold, 1000), 0.2)
            daemon.send_signal(signal.SIGCONT)
            wait_until(lambda: hold.plan and holds("reports", "deadline_ms") == [(401, 60_000)])

    asyncio.run(main())
    wait_until(lambda: not holds())
