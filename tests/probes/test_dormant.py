import subprocess
import sys
import time

import pytest

from governor.probes.dormant import Dormant
from governor.probes.probe import Ended, Probe


class Stopwatch(Probe):
    source = tried = None

    def prepare(self, environment):
        self.began_s = time.monotonic()

    def hear(self, line, at_s):
        return [Ended(1000 * (at_s - self.began_s), at_s)]


def test_a_probe_that_is_loaded_late_still_knows_when_the_program_began(monkeypatch):
    probe = Dormant("", Stopwatch)
    monkeypatch.setattr(time, "monotonic", lambda: 100.0)
    probe.prepare({})
    monkeypatch.setattr(time, "monotonic", lambda: 107.0)
    [frame] = probe.hear("", 102.0)
    assert (frame.latency_ms, frame.end_s) == pytest.approx((2000, 102))


def test_run_loads_nothing_slow_before_the_program():
    script = "import sys, governor.cli.main, governor.cli.run; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    slow = "ctypes governor.probes.printed hashlib numpy psutil pydantic rich shutil statistics subprocess"
    assert not loaded & set(slow.split())
