"""Runs a program under the Python probe, as `governor run` does, and keeps what both sides saw."""

import json
import os
import select
import statistics
import subprocess
import sys
import textwrap
import time
from dataclasses import dataclass, field

import pytest

from governor.probes.probe import Began, Ended
from governor.probes.python import PythonProbe

# A program's own stopwatch, which knows nothing of governor.
STOPWATCH = """\
import contextlib, json, os, sys, time

@contextlib.contextmanager
def frame():
    times = [time.monotonic(), 0]
    yield
    times[1] = time.monotonic()
    with open("own-times", "a") as file:
        file.write(json.dumps(times) + "\\n")

"""


def interpreter(variable):
    if not os.environ.get(variable):
        pytest.skip(f"set {variable} to a Python that has this runtime")
    return os.environ[variable]


def plain_environment(**more):
    return {**{name: value for name, value in os.environ.items() if name != "PYTHONPATH"}, **more}


@dataclass
class Watched:
    sightings: list = field(default_factory=list)
    first_source: object = None
    source: object = None
    remarks: list = field(default_factory=list)
    tried: str = ""
    status: int = 0
    stdout: str = ""
    stderr: str = ""
    own: list = field(default_factory=list)

    @property
    def ended(self):
        return sorted((each for each in self.sightings if isinstance(each, Ended)), key=lambda each: each.end_s)

    def assert_matches_own_times(self, skip=0, tolerance_ms=0.2):
        """Each frame lies within the program's own, which holds however busy the machine is."""
        assert self.status == 0, self.stderr
        assert not self.remarks, self.remarks
        ended = self.ended[skip:]
        assert len(ended) == len(self.own) > 0, (len(ended), len(self.own))
        assert sum(isinstance(each, Began) for each in self.sightings) == len(self.ended)
        shortfalls = []
        for each, (start_s, end_s) in zip(ended, sorted(self.own, key=lambda times: times[1])):
            assert not each.abandoned
            assert start_s - 1e-5 <= each.end_s - each.latency_ms / 1000 < each.end_s <= end_s + 1e-5
            own_ms = 1000 * (end_s - start_s)
            shortfalls.append((own_ms - each.latency_ms) / max(tolerance_ms, 0.02 * own_ms))
        # Whatever else runs between the two stopwatches only adds, so the lower frames show the probe's own error.
        assert statistics.quantiles(shortfalls, n=10, method="inclusive")[0] < 1


def watch(folder, program, python=sys.executable, flags=(), only=None, on_sighting=None, **variables):
    (folder / "program.py").write_text(STOPWATCH + textwrap.dedent(program))
    (folder / "own-times").write_text("")
    probe, seen, environment = PythonProbe(only), Watched(), plain_environment(**variables)
    probe.prepare(environment)
    with open(folder / "out", "w") as out, open(folder / "err", "w") as err:
        child = subprocess.Popen([python, *flags, "program.py"], cwd=folder, env=environment, stdout=out, stderr=err)
    try:
        status = None
        while status is None:
            select.select(probe.filenos(), [], [], 0.05)
            status = child.poll()
            for sighting in (probe.read if status is None else probe.finish)(time.monotonic()):
                seen.first_source = seen.first_source or probe.source()
                seen.sightings.append(sighting)
                if on_sighting:
                    on_sighting(sighting)
        seen.source, seen.remarks, seen.tried = probe.source(), probe.take_remarks(), probe.tried()
    finally:
        child.kill()
        child.wait()
        probe.close()
    seen.status, seen.stdout, seen.stderr = status, (folder / "out").read_text(), (folder / "err").read_text()
    seen.own = [json.loads(line) for line in (folder / "own-times").read_text().splitlines()]
    return seen
