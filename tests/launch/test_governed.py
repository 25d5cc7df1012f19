"""`governor run` against a real daemon on a simulated board."""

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
import queue, threading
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


def test_a_frames_energy_includes_that_of_its_other_stages(without_a_daemon, monkeypatch):
    measured = {"energy_mj": 10.0, "stock": {"frames": 40, "misses": 0, "energy_mj": 12.0}}
    monkeypatch.setattr(RelayedHold, "status", lambda hold: {"receipt": measured})
    governed = without_a_daemon()
    for index in range(90):
        governed.sighted(Ended(5, index / 60, stream="classifier" if index % 3 else "detector"))
    receipt = governed.receipt()
    assert (receipt["frames"], receipt["energy_mj"], receipt["stock"]["energy_mj"]) == (30, 30, 36)
