"""Real GStreamer, and written records for what it cannot be made to do on time."""

import json
import os
import re
import shutil
import signal
import statistics
import subprocess
import time
from pathlib import Path

import pytest

from governor.probes.gstreamer import GStreamerProbe
from governor.probes.gstreamer_settings import Settings
from governor.probes.gstreamer_sinks import Sinks
from governor.probes.probe import Ended
from tests.launch.supervised import command, events, print_accuracy
from tests.processes import wait_until

CAMERA = "videotestsrc is-live=true num-buffers={} ! video/x-raw,width=64,height=48,framerate=30/1"
MODEL = "identity sleep-time=15000"
# A program that notes when each buffer was due, and when it left the source, entered the model and reached the sink.
TIMED = """
import json, sys, time, gi
gi.require_version("Gst", "1.0")
from gi.repository import Gst
Gst.init(None)
pipeline, times = Gst.parse_launch(sys.argv[1]), {}
def note(pad, info):
    at_s = time.monotonic()
    times.setdefault(pipeline.get_base_time() + info.get_buffer().pts, []).append(at_s)
    return Gst.PadProbeReturn.OK
for name, pad in ("videotestsrc0", "src"), ("identity0", "sink"), ("end", "sink"):
    pipeline.get_by_name(name).get_static_pad(pad).add_probe(Gst.PadProbeType.BUFFER, note)
pipeline.set_state(Gst.State.PLAYING)
pipeline.get_bus().timed_pop_filtered(Gst.CLOCK_TIME_NONE, Gst.MessageType.EOS | Gst.MessageType.ERROR)
pipeline.set_state(Gst.State.NULL)
json.dump([[due_ns / 1e9, *rest] for due_ns, rest in times.items()], open(sys.argv[2], "w"))
"""


def real(test):
    reason = "needs gstreamer1.0-tools and gstreamer1.0-plugins-base"
    return pytest.mark.slow(pytest.mark.skipif(not shutil.which("gst-launch-1.0"), reason=reason)(test))


@pytest.fixture
def log(tmp_path, monkeypatch):
    (tmp_path / "tmp").mkdir()
    monkeypatch.setenv("TMPDIR", str(tmp_path / "tmp"))
    monkeypatch.chdir(tmp_path)
    yield tmp_path / "log"
    wait_until(lambda: not os.listdir(tmp_path / "tmp"))


def launch(pipeline):
    return ["gst-launch-1.0", "-q", *pipeline.split()]


@real
def test_every_frame_is_found_with_the_programs_own_latency(log):
    if subprocess.run(["/usr/bin/python3", "-c", "import gi; gi.require_version('Gst', '1.0')"]).returncode:
        pytest.skip("needs python3-gi and gir1.2-gstreamer-1.0")
    camera, model = CAMERA.format(30).replace("30/1", "15/1"), "identity sleep-time=50000"
    pipeline = f"{camera} ! tee name=t ! queue ! fakesink t. ! queue ! {model} ! fakesink name=end"
    result = subprocess.run(command(log, "/usr/bin/python3", "-c", TIMED, pipeline, "own"), capture_output=True)
    assert b"governor: Found frames with the gstreamer probe: buffers from videotestsrc0 to end.\n" in result.stderr
    own, found = json.loads(Path("own").read_text()), events(log, "ended")
    assert len(found) == len(own) == 30
    # The tracer reads its clock between two of the program's readings, so this holds however busy the machine is.
    for each, (due_s, left_s, entered_s, reached_s) in zip(found, own):
        assert entered_s + 0.05 - left_s <= each["latency_ms"] / 1000 <= reached_s - due_s
    assert statistics.median(abs(each["end_s"] - times[3]) for each, times in zip(found, own)) < 0.01
    print_accuracy(found, [1000 * (reached_s - left_s) for _, left_s, _, reached_s in own])


@real
@pytest.mark.parametrize(
    "others",
    [
        "! fakesink audiotestsrc is-live=true num-buffers=30 samplesperbuffer=441 ! identity sleep-time=30000",
        f"! fakesink {CAMERA.format(12)} ! {MODEL}",
    ],
    ids=["sound", "two cameras"],
)
def test_other_streams_add_no_frames(log, others):
    subprocess.run(command(log, *launch(f"{CAMERA.format(12)} ! {MODEL} {others} ! fakesink")), check=True)
    assert len(events(log, "ended")) == 12


@real
def test_a_pipeline_that_only_feeds_the_program_is_not_taken_for_its_model(log):
    pipeline = launch(f"{CAMERA.format(3)} ! appsink wait-on-eos=false")
    assert b"pass --probe gstreamer" in subprocess.run(command(log, *pipeline), capture_output=True).stderr
    assert not events(log, "ended")
    subprocess.run(command(log, *pipeline, options=["--probe", "gstreamer"]), check=True)
    assert len(events(log, "ended")) == 3


@real
@pytest.mark.parametrize(
    "settings",
    [
        {"GST_DEBUG": "2,basesrc:4"},
        {"GST_DEBUG": "GST_ELEMENT_F*:INFO", "GST_DEBUG_NO_COLOR": "1", "GST_DEBUG_FILE": "gst.%p.log"},
        {"GST_DEBUG": "GST_TRACER:7", "GST_TRACERS": "latency(flags=element)", "GST_DEBUG_FILE": "-"},
        {"GST_DEBUG": "GST_TRACER:7", "GST_TRACERS": "latency;factories", "GST_DEBUG_FILE": "gst.log"},
    ],
)
def test_the_users_own_log_is_as_without_us(log, settings):
    def logged(argv):
        result = subprocess.run(argv, env={**os.environ, **settings}, capture_output=True, text=True, check=True)
        files = list(Path().glob("gst.*"))
        texts = [result.stdout, re.sub("governor: .*\n", "", result.stderr), *(path.read_text() for path in files)]
        for path in files:
            path.unlink()
        texts = [re.sub(r"\x1b\[\d+m *\d+\x1b| *0x[0-9a-f]+| *(?<![\[;\d])\d+", "#", text) for text in texts]
        return [sorted(text.splitlines()) for text in texts]

    pipeline = launch("videotestsrc num-buffers=3 ! identity ! fakesink")
    subprocess.run(pipeline, check=True)  # the first run scans the plug-ins
    alone = logged(pipeline)
    assert any(alone)
    assert logged(command(log, *pipeline)) == alone
    assert len(events(log, "ended")) == 3


@real
def test_pipelines_run_on_quietly_once_we_are_killed(log, spawn):
    flood = " ".join(launch("fakesrc num-buffers=6000 ! identity ! fakesink"))  # more than the FIFO holds
    script = f"echo; read _; {flood} && echo done"
    runner = spawn(*command(log, "sh", "-c", script), stdin=-1, stdout=-1, stderr=-1)
    runner.stdout.readline()
    runner.send_signal(signal.SIGKILL)
    runner.wait()
    output, errors = runner.communicate(b"\n")
    assert (output, re.sub(b"governor: .*\n", b"", errors)) == (b"done\n", b"")


def test_the_records_of_jetpack_4_are_read():
    probe, environment = GStreamerProbe(), {}
    probe.prepare(environment)
    Path(environment["GST_DEBUG_FILE"]).write_text(
        "0:00:00.039506546 12599 0x557610547450 TRACE             GST_TRACER :0:: latency, "
        "src=(string)cam_src, sink=(string)screen_sink, time=(guint64)47091349, ts=(guint64)39480000;\n"
    )
    [frame] = probe.finish(time.monotonic())
    assert (frame.latency_ms, frame.pid, probe.source().detail) == (
        47.091349,
        12599,
        "buffers from cam_src to screen_sink",
    )
    probe.close()
    assert not os.path.exists(environment["GST_DEBUG_FILE"])


@pytest.mark.parametrize(
    ("theirs", "ours"),
    [
        ("", "latency"),
        ("leaks", "leaks;latency"),
        ("interlatency", "interlatency;latency"),
        ("latency(flags=pipeline+element)", "latency(flags=pipeline+element)"),
        ('log;latency(flags="element");leaks', 'log;latency(flags="pipeline+element");leaks'),
    ],
)
def test_the_users_tracers_are_kept(theirs, ours):
    assert Settings({"GST_TRACERS": theirs}, ()).with_tracer("")["GST_TRACERS"] == ours


@pytest.mark.parametrize(
    ("slow_sees", "last_route"), [(range(200), "slow"), (range(50, 200), "slow"), (range(50), "fast")]
)
def test_a_branch_that_starts_late_or_stops_neither_loses_nor_repeats_a_frame(slow_sees, last_route):
    arrivals = [(n / 20 + 0.002, 2, "fast") for n in range(200)] + [(n / 20 + 0.12, 120, "slow") for n in slow_sees]
    sinks, counted = Sinks(), []
    for end_s, latency_ms, route in sorted(arrivals):
        sinks.add(route, route, Ended(latency_ms, end_s))
        counted += sinks.take(end_s)
    assert [round((frame.end_s - frame.latency_ms / 1000) * 20) for frame in counted] == list(range(200))
    assert sinks.route == last_route
