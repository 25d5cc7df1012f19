"""`governor run` against a real daemon on a simulated board."""

import itertools
import json
import subprocess
import sys

import pytest

from governor.launch.governed import Governed
from governor.launch.relay import RelayedHold
from governor.probes.probe import Ended, Source
from tests.probes.inside.networks import LOADING, write_network
from tests.probes.inside.watching import STOPWATCH
from tests.processes import GOVERNOR

GOAL = {**dict.fromkeys(("tokens_per_s", "deadline_ms", "period_ms", "power_w")), "fps": 20}

PIPELINE = """
import queue, subprocess, threading
detector, classifier, pictures = load("detector.onnx"), load("classifier.onnx"), queue.Queue()

def classify():
    while pictures.get():
        classifier.run(None, feed)

thread = threading.Thread(target=classify)
thread.start()
for _ in range(30):
    time.sleep(0.04)
    with frame():
        detector.run(None, feed)
    pictures.put(True)
pictures.put(False)
thread.join()
with open("status.json", "w") as status:
    time.sleep(0.5)
    subprocess.run([sys.executable, "-m", "governor", "status", "--json"], stdout=status)
print("done")
sys.exit(3)
"""


def test_the_summary_of_a_real_onnx_runtime_pipeline_has_the_programs_own_figures(start_daemon, tmp_path):
    start_daemon("--sim", "tx1")
    write_network(tmp_path / "detector.onnx", layers=8)
    write_network(tmp_path / "classifier.onnx")
    (tmp_path / "app.py").write_text(STOPWATCH + LOADING + PIPELINE)
    command = [*GOVERNOR, "run", "--fps", "40", "--summary", "s.json", "--", sys.executable, "app.py"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stdout) == (3, "done\n"), done.stderr
    summary = json.loads((tmp_path / "s.json").read_text())
    assert (summary["model"], summary["probe"], summary["simulated"]) == ("app-detector", "onnxruntime", True)
    [other] = summary["other_models"]
    assert (summary["frames"], other["model"], other["frames"]) == (30, "classifier", 30)
    # One hold has heard of each picture once, give or take those around a stall.
    [hold] = json.loads((tmp_path / "status.json").read_text())["holds"]
    assert 20 < hold["reports"] < 45
    # Each frame lies within the program's own, however busy the machine is.
    own = [json.loads(line) for line in (tmp_path / "own-times").read_text().splitlines()]
    own_ms = sorted(1000 * (end_s - start_s) for start_s, end_s in own)
    assert 0 < summary["p50_ms"] <= own_ms[14] * 1.001
    assert summary["p50_ms"] < summary["p99_ms"] <= own_ms[-1] * 1.001
    first, *between, last = own[summary["warm_up_frames"] :]
    assert last[0] - first[1] - 1e-3 <= (len(between) + 1) / summary["fps"] <= last[1] - first[0] + 1e-3
    assert "below the goal of 40 a second" in done.stderr


@pytest.fixture
def without_a_daemon(socket_path):
    def start(**goal):
        governed = Governed(socket_path, ("./app",), None, {**GOAL, **goal}, compare=False)
        governed.start(may_learn=True, or_stock=True)
        assert "runs under stock" in governed.take_remarks()[0]
        governed.found(Source("gstreamer", ""))
        return governed

    return start


@pytest.mark.parametrize(
    ("goal", "first_overlapping", "deadline_ms", "misses"),
    [({}, 0, 150, 0), ({"deadline_ms": 60}, 0, 60, 100), ({}, 70, 50, 30)],
)
def test_only_a_bare_rate_allows_for_overlap_and_only_from_the_start(
    without_a_daemon, goal, first_overlapping, deadline_ms, misses
):
    governed = without_a_daemon(**goal)
    for index in range(100):
        governed.sighted(Ended(110 if index >= first_overlapping else 10, index / 20))
    receipt = governed.receipt()
    assert (receipt["deadline_ms"], receipt["misses"], receipt["fps"]) == (deadline_ms, misses, 20)
    assert (receipt["energy_mj"], receipt["verdict"]) == (None, "The daemon measured nothing.")
    assert len(governed.take_remarks()) == (deadline_ms == 150)


def test_the_daemon_hears_one_frame_for_each_that_the_receipt_counts(without_a_daemon, monkeypatch):
    heard = []
    monkeypatch.setattr(RelayedHold, "relay", lambda hold, sighting: heard.append(sighting))
    governed = without_a_daemon()
    for index in range(90):
        governed.sighted(Ended(5, index / 60, stream="classifier" if index % 3 else "detector"))
    receipt = governed.receipt()
    assert (receipt["frames"], receipt["other_models"][0]["frames"], len(heard)) == (30, 60, 30)
    assert heard[-1].latency_ms == pytest.approx(15)
    assert receipt["advice"] == "The goal was applied to the frames of detector."


def test_there_is_no_rate_if_frames_were_overwritten_while_run_was_stopped(start_daemon, tmp_path):
    start_daemon("--sim", "tx1")
    write_network(tmp_path / "net.onnx", layers=1)
    program = """
import os, signal
net, feed = load("net.onnx"), {"x": feed["x"][:1]}
os.kill(os.getppid(), signal.SIGSTOP)
for _ in range(9000):
    net.run(None, feed)
os.kill(os.getppid(), signal.SIGCONT)
"""
    command = [*GOVERNOR, "run", "--fps", "40", "--summary", "s.json", "--", sys.executable, "-c", LOADING + program]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    summary = json.loads((tmp_path / "s.json").read_text())
    assert (summary["fps"], summary["energy_mj"], summary["saving_percent"]) == (None, None, None)
    assert summary["verdict"].startswith("Some frames were not counted")


def from_a_file(intervals_s, queued=40):
    """The source fills the queue at once, and then adds a frame as each one leaves."""
    ends_s = list(itertools.accumulate(intervals_s))
    starts_s = [index / 1000 for index in range(queued)] + ends_s
    return [Ended(1000 * (end_s - start_s), end_s) for start_s, end_s in zip(starts_s, ends_s)]


@pytest.mark.parametrize(
    ("intervals_s", "goal", "misses"),
    [
        ([0.02] * 200, {}, range(1)),
        ([0.048, 0.052] * 100, {}, range(1)),
        ([0.02] * 100 + [0.06] * 100, {}, range(90, 100)),
        ([0.02] * 200, {"deadline_ms": 50}, range(198, 199)),
    ],
    ids=["faster", "played in time", "falls behind", "with a deadline"],
)
def test_frames_that_were_read_ahead_miss_only_if_the_rate_is_not_kept(without_a_daemon, intervals_s, goal, misses):
    governed, frames = without_a_daemon(**goal), from_a_file(intervals_s)
    for frame in frames:
        governed.sighted(frame)
    receipt = governed.receipt()
    assert receipt["misses"] in misses
    assert receipt["p50_ms"] == pytest.approx(sorted(frame.latency_ms for frame in frames)[99], rel=1e-3)
