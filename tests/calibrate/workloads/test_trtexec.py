"""trtexec cannot run without a GPU, so a stand-in replays what the real one printed and exported."""

import ast
import json
import os
import statistics
import sys
import time
from pathlib import Path

import pytest

from governor.base.errors import GovernorError, InputError
from governor.calibrate.workloads import trtexec
from governor.calibrate.workloads.base import span_s, start_s
from governor.calibrate.workloads.trtexec import TrtexecWorkload
from governor.calibrate.workloads.trtexec_output import parse_summary, parse_times, parse_version

STAND_IN = """#!{python} -S
import sys, time
flags = dict(arg.partition("=")[::2] for arg in sys.argv[1:])
print(flags, file=open({calls!r}, "a"))
time.sleep({loading_s})
if {running_s} is not None:
    print("[I] Starting inference")
    time.sleep({running_s})
print({log!r})
if {times!r}:
    open(flags["--exportTimes"], "w").write({times!r})
time.sleep({unloading_s})
sys.exit({status})
"""
LOG = "[I] Warmup completed 1 queries over 200 ms\n&&&& PASSED TensorRT.trtexec [TensorRT v{}]"
TIMES = json.dumps([{"startComputeMs": 190 + 10 * n, "computeMs": 9, "latencyMs": 10 if n else 80} for n in range(6)])


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Puts a trtexec on PATH, and returns a function that gives the flags of its last call."""

    def install(log, times="", loading_s=0, running_s=None, unloading_s=0, status=0):
        monkeypatch.chdir(tmp_path)
        Path("net.engine").write_bytes(b"plan")
        calls = str(tmp_path / "calls")
        (tmp_path / "trtexec").write_text(STAND_IN.format(python=sys.executable, **locals()))
        (tmp_path / "trtexec").chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        return lambda: ast.literal_eval(Path(calls).read_text().splitlines()[-1])

    return install


@pytest.mark.parametrize(
    ("name", "version", "quantiles_ms"),
    [
        ("trt7-summary-partial", None, (1.64058, 1.65601, 6.2915)),
        ("trt8.2-summary", "8.2", (13.7075, 13.7999, 14.8861)),
        ("trt8.4-xavier-summary", "8.4", (0.387207, 0.401947, 0.447357)),
        ("trt8.5-orin-nano-summary", "8.5", (10.642, 10.7972, 10.9861)),
        ("trt10.3-summary", "10.3", (3.12671, 3.14062, 3.15479)),
    ],
)
def test_every_posted_summary_gives_its_latencies(shared_data, install, name, version, quantiles_ms):
    log = (shared_data / "trtexec" / f"{name}.txt").read_text()
    assert parse_version(log) == version
    install(log)
    workload = TrtexecWorkload(Path("net.engine"), {})
    (stretch,) = workload.stretches(10, 1.5)
    latencies_ms = [inference.latency_ms for inference in stretch]
    assert (min(latencies_ms), statistics.median(latencies_ms), max(latencies_ms)) == pytest.approx(quantiles_ms, 1e-3)
    assert span_s(stretch) == pytest.approx(3, abs=0.05)
    assert "interpolated from its summaries" in workload.runtime


def test_the_latency_is_used_when_throughput_is_zero_and_end_to_end_is_double():
    log = """[I] Host Latency
[I] min: 4.9 ms (end to end 9.7 ms)
[I] max: 5.4 ms (end to end 10.9 ms)
[I] mean: 5.02 ms (end to end 10.1 ms)
[I] median: 5 ms (end to end 10 ms)
[I] percentile: 5.2 ms at 99% (end to end 10.5 ms at 99%)
[I] throughput: 0 qps
[I] walltime: 1.004 s
[I] GPU Compute
[I] min: 4 ms"""
    latencies_ms = [inference.latency_ms for inference in parse_summary(log)]
    assert len(latencies_ms) == 200
    assert (min(latencies_ms), statistics.median(latencies_ms), max(latencies_ms)) == pytest.approx((4.9, 5, 5.4), 1e-3)


def test_the_posted_export_loses_its_warm_up_rows(shared_data):
    text = (shared_data / "trtexec" / "export-times-with-warmup.json").read_text()
    rows = json.loads(text)
    inferences = parse_times(text, 200)
    assert len(inferences) == len(rows) - 15
    assert [inference.latency_ms for inference in inferences] == [row["latencyMs"] for row in rows[15:]]


@pytest.mark.parametrize("text", ["", "[{", "{}", "[1]", '[{"latencyMs": 3}]'])
def test_an_unreadable_export_gives_nothing(text):
    assert parse_times(text, 200) == []


@pytest.mark.slow
def test_loading_warm_up_and_unloading_are_outside_the_times_returned(install):
    install(LOG.format(8201), TIMES, loading_s=0.3, unloading_s=0.5)
    workload = TrtexecWorkload(Path("net.engine"), {})
    began_s = time.monotonic()
    inferences = workload.run(5)
    assert [inference.latency_ms for inference in inferences] == [10] * 5
    assert start_s(inferences[0]) >= began_s + 0.24
    assert inferences[-1].end_s <= time.monotonic() - 0.1
    assert workload.runtime == "TensorRT 8.2 trtexec, net.engine (4 bytes)"


@pytest.mark.slow
def test_the_engine_loads_before_the_clocks_are_lowered(install, tmp_path):
    install(LOG.format(8201), TIMES, loading_s=0.1, running_s=0.5)
    workload = TrtexecWorkload(Path("net.engine"), {})
    launches = []
    workload.load_then_run(lambda: launches.append((tmp_path / "calls").read_text().count("\n")), 5, 0)
    assert launches[0] == 2


def test_a_run_that_could_not_be_held_back_is_repeated_at_the_right_clocks(install):
    install(LOG.format(8201), TIMES.replace('"latencyMs": 10', '"latencyMs": 9000'), running_s=0)
    workload = TrtexecWorkload(Path("net.engine"), {})
    calls = []
    workload.load_then_run(lambda: calls.append(None), 5, 0)
    assert len(calls) == 2


def test_only_flags_that_every_release_knows_are_passed(install):
    last_call = install(LOG.format(100300), TIMES)
    TrtexecWorkload(Path("net.engine"), {"images": [1, 3, 64, 64]}).stretches(10, 1.6)
    flags = last_call()
    del flags["--exportTimes"]
    assert flags == {
        "--loadEngine": "net.engine",
        "--warmUp": "200",
        "--exposeDMA": "",
        "--shapes": "images:1x3x64x64",
        "--iterations": "10",
        "--duration": "2",
    }


def test_a_period_becomes_a_pause_where_trtexec_has_one(install):
    last_call = install(LOG.format(100300), TIMES)
    TrtexecWorkload(Path("net.engine"), {}).run(5, period_ms=50)
    assert last_call()["--idleTime"] == "40"
    install(LOG.format(8001), TIMES)
    with pytest.raises(InputError, match=r"8\.2 or newer"):
        TrtexecWorkload(Path("net.engine"), {}).run(5, period_ms=50)


def test_an_engine_that_does_not_load_gives_trtexecs_reason(install):
    install("[E] Serialization assertion failed. Version tag does not match", status=1)
    with pytest.raises(GovernorError, match=r"(?s)built on this board.*Version tag"):
        TrtexecWorkload(Path("net.engine"), {})


def test_a_run_with_no_report_is_an_error(install):
    install("&&&& PASSED")
    with pytest.raises(GovernorError, match="without reporting"):
        TrtexecWorkload(Path("net.engine"), {})


def test_without_trtexec_the_message_says_what_to_install(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.setattr(trtexec, "_JETPACK_FOLDER", str(tmp_path))
    with pytest.raises(InputError, match="apt install"):
        TrtexecWorkload(Path("net.engine"), {})


GUESSES = [
    "[W] Dynamic dimensions required for input: {}, but no shapes were provided. Automatically overriding shape to: {}",
    "[W] Shape missing for input with dynamic shape: {}Automatically setting shape to: {}",
]


@pytest.mark.parametrize("guess", GUESSES)
def test_a_size_that_trtexec_made_up_is_refused_but_a_batch_of_one_is_recorded(install, guess):
    install(guess.format("input:0", "1x3x1x1"), status=1)
    with pytest.raises(InputError, match=r"would set to 1x3x1x1.*--input-shape input:0:"):
        TrtexecWorkload(Path("net.engine"), {})
    install(guess.format("images", "1x3x64x64") + "\n" + LOG.format(8502), TIMES)
    assert TrtexecWorkload(Path("net.engine"), {}).runtime.endswith("images:1x3x64x64")


def test_an_ultralytics_engine_is_unwrapped_and_run_at_its_exported_size(install, tmp_path):
    last_call = install(LOG.format(100300), TIMES)
    guess = f"if '--shapes' not in flags: print({GUESSES[1].format('images', '1x3x1x1')!r})\ntime.sleep("
    (tmp_path / "trtexec").write_text((tmp_path / "trtexec").read_text().replace("time.sleep(", guess, 1))
    metadata = json.dumps({"imgsz": [480, 640], "batch": 8, "dla": "1"}).encode()
    Path("net.engine").write_bytes(len(metadata).to_bytes(4, "little") + metadata + b"ftrt plan")
    workload = TrtexecWorkload(Path("net.engine"), {})
    plan = Path(last_call()["--loadEngine"])
    assert plan.read_bytes() == b"ftrt plan"
    assert {"--shapes": "images:1x3x480x640", "--useDLACore": "1"}.items() <= last_call().items()
    workload.close()
    assert not plan.exists()


def test_tensorrt_11_is_told_to_copy_and_wait_as_earlier_releases_do(install):
    last_call = install(LOG.format(110100), TIMES)
    TrtexecWorkload(Path("net.engine"), {}).run(5)
    assert {"--includeDataTransfers", "--noCudaGraph", "--noSpinWait"} <= last_call().keys()
