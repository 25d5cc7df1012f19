import os
import sys
import time
from types import SimpleNamespace

import psutil
import pytest

from governor.calibrate import load
from governor.calibrate.load import LoadWatch, is_visible
from tests.processes import wait_until


def cpu_s(process):
    return sum(process.cpu_times()[:4])


@pytest.fixture
def spinner(spawn, monkeypatch):
    """A busy child, on a machine that seems to run only it and this test."""
    process = psutil.Process(spawn(sys.executable, "-S", "-c", "while True: pass").pid)
    monkeypatch.setattr(load, "_kernel_threads_cpu_s", dict)
    watched = [psutil.Process(), process]
    monkeypatch.setattr(psutil, "cpu_times", lambda: SimpleNamespace(user=sum(map(cpu_s, watched)), nice=0, system=0))
    return process


def others_s(watch, spinner):
    began_s, used_s = time.monotonic(), cpu_s(spinner)
    wait_until(lambda: cpu_s(spinner) > used_s + 0.4)
    return watch.other_cores() * (time.monotonic() - began_s)


def test_the_workloads_own_processes_are_not_other_load(spinner):
    assert others_s(LoadWatch(), spinner) < 0.15


def test_a_stranger_is_other_load_unless_it_is_the_live_application(spinner, monkeypatch):
    monkeypatch.setattr(psutil.Process, "children", lambda *_, **__: [])
    assert others_s(LoadWatch(), spinner) > 0.25
    assert others_s(LoadWatch([spinner.pid]), spinner) < 0.15


def test_kernel_threads_are_not_other_load(spinner, monkeypatch):
    monkeypatch.setattr(psutil.Process, "children", lambda *_, **__: [])
    monkeypatch.setattr(load, "_kernel_threads_cpu_s", lambda: {spinner.pid: cpu_s(spinner)})
    assert others_s(LoadWatch(), spinner) < 0.15


def test_the_busiest_strangers_are_named(monkeypatch):
    def listed(*rows):
        keys = "pid", "create_time", "name", "cpu_times"
        return [SimpleNamespace(info=dict(zip(keys, (*row, (used_s, 0))))) for *row, used_s in rows]

    before = listed((7, 1, "apt", 5.0), (8, 1, "kworker/0:1-events", 9.0), (9, 1, "sshd", 4.0))
    after = listed((7, 1, "apt", 5.3), (8, 1, "kworker/0:1-mm", 9.0), (9, 2, "cc1", 0.2), (os.getpid(), 1, "us", 1))
    after += listed((10, 1, "irq/68-gk20a", 50.0))
    monkeypatch.setattr(load, "_kernel_threads_cpu_s", lambda: {10: 50.0})
    readings = iter([before, after])
    monkeypatch.setattr(psutil, "process_iter", lambda _: next(readings))
    assert LoadWatch().busiest() == ["'apt', pid 7", "'cc1', pid 9"]


def test_a_process_in_another_container_is_not_visible():
    assert is_visible(os.getpid())
    assert not is_visible(0)
