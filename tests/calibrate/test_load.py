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


def test_the_busiest_strangers_are_named(monkeypatch):
    readings = iter([{(7, "apt"): 5.0, (8, "sshd"): 9.0}, {(7, "apt"): 5.3, (8, "sshd"): 9.0, (os.getpid(), "us"): 1}])
    monkeypatch.setattr(load, "_cpu_s_by_process", lambda: next(readings))
    assert LoadWatch().busiest() == ["'apt', pid 7"]


def test_a_process_in_another_container_is_not_visible():
    assert is_visible(os.getpid())
    assert not is_visible(0)
