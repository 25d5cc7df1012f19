"""Real ROS 2, in a network namespace that has only a loopback device."""

import json
import os
import subprocess
from pathlib import Path

import psutil
import pytest

from governor.probes import ros2, ros2_subscriber
from tests.launch.supervised import command, events, print_accuracy
from tests.processes import wait_until

NODES = Path(__file__).with_name("ros_nodes.py")
IMAGE, BOXES = "sensor_msgs/msg/Image", "vision_msgs/msg/Detection2DArray"


@pytest.fixture
def start(spawn, tmp_path, monkeypatch):
    python = os.environ.get("GOVERNOR_TEST_ROS_PYTHON")
    if not python:
        pytest.skip("set GOVERNOR_TEST_ROS_PYTHON to a Python that has rclpy and sensor_msgs")
    # Its shared memory is private too, so nothing is left of it.
    private = "ip link set lo up && mount -t tmpfs none /dev/shm"
    if subprocess.run(["unshare", "-rnm", "sh", "-c", private], capture_output=True).returncode:
        pytest.skip("needs iproute2, and leave to make namespaces")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("ROS_HOME", str(tmp_path / "ros"))

    def start(stamp, frames, *options):
        # As in a start script, ROS is set up only inside the program.
        script = (
            f"export ROS_DOMAIN_ID=17 ROS_AUTOMATIC_DISCOVERY_RANGE=LOCALHOST; {python} {NODES} {stamp} {frames} own"
        )
        supervised = command("log", "sh", "-c", script, options=options)
        with open("errors", "w") as errors:
            return spawn(
                "unshare", "-rnm", "sh", "-c", f'{private} && exec "$@"', "-", *supervised, stdin=-1, stderr=errors
            )

    return start


def test_every_frame_is_found_with_the_programs_own_latency_and_the_subscriber_ends_with_us(start):
    runner = start("camera", 40)
    wait_until(lambda: len(events("log", "ended")) >= 40 and Path("own").exists() and Path("own").read_text())
    wait_until(lambda: "not counted" in Path("errors").read_text())
    [subscriber] = [each for each in psutil.Process(runner.pid).children() if "subscriber.py" in str(each.cmdline())]
    runner.kill()
    wait_until(lambda: not subscriber.is_running() or subscriber.status() == psutil.STATUS_ZOMBIE)
    own_ms, found = json.loads(Path("own").read_text()), events("log", "ended")
    assert len(found) == 40
    # The program reads its clock before and after `publish`, so this holds however busy the machine is.
    for each, (before_ms, after_ms) in zip(found, own_ms):
        assert before_ms - 0.001 <= each["latency_ms"] <= after_ms + 0.001
    print_accuracy(found, [before_ms for before_ms, _ in own_ms])
    assert "before the probe connected are not counted (3 of them)." in Path("errors").read_text()
    assert "with the ros2 probe: the age of messages on /distance." in Path("errors").read_text()


@pytest.mark.parametrize(("stamp", "reason"), [("zero", "are zero"), ("simulated", "are simulated")])
def test_stamps_that_give_no_latency_are_refused(start, stamp, reason):
    runner = start(stamp, 10, "--topic", "distance")
    wait_until(lambda: f"the stamps on /distance {reason}" in Path("errors").read_text())
    runner.stdin.close()
    assert (runner.wait(), events("log", "ended")) == (0, [])


@pytest.mark.parametrize(
    ("numbers", "told"),
    [([1, 2, 1, 3, 2], []), ([None] * 5, ["are not counted."]), ([1, 2, 5, 6, 9], ["and are not counted."])],
)
def test_messages_that_were_not_heard_are_told_of(numbers, told):
    probe = ros2.Ros2Probe()
    for number in numbers:
        probe._note({"stamp_s": 100.0, "sent_s": 100.02, "end_s": 1.0, "number": number})
    assert len(probe.finish(1.0)) == 5
    assert [remark[-len("".join(told)) :] for remark in probe.take_remarks()] == told


def test_a_stamp_set_on_sending_is_refused():
    probe = ros2.Ros2Probe()
    for news in [{"topic": "/boxes"}, *[{"stamp_s": 100.0, "sent_s": 100.0001, "end_s": 1.0}] * 5]:
        probe._note(news)
    assert probe.finish(1.0) == []
    assert "set as the message is sent" in probe.tried()


@pytest.mark.parametrize(
    ("nodes", "topic"),
    [
        ([({"/image": IMAGE}, {}), ({"/out": BOXES, "/drawn": IMAGE}, {"/image": IMAGE})], "/out"),
        ([({"/image": IMAGE, "/info": IMAGE}, {}), ({"/depth": IMAGE}, {"/image": IMAGE})], "/depth"),
        ([({"/a": BOXES}, {}), ({"/b": BOXES}, {"/a": BOXES})], "/b"),
        ([({"/only": IMAGE}, {})], "/only"),
        ([({"/image": IMAGE}, {}), ({}, {"/image": IMAGE})], None),
        ([({"/image": IMAGE, "/info": IMAGE}, {}), ({}, {"/image": IMAGE})], None),
        ([({"/left": BOXES, "/right": BOXES}, {})], None),
    ],
)
def test_a_topic_is_picked_only_when_it_is_evidently_the_result(nodes, topic):
    assert ros2_subscriber.pick(nodes)[0] == topic


def test_the_stamp_is_read_in_either_byte_order():
    assert ros2_subscriber.stamp_s(bytes.fromhex("00010000 02000000 0065cd1d")) == 2.5
    assert ros2_subscriber.stamp_s(bytes.fromhex("00000000 00000002 1dcd6500")) == 2.5


def test_the_subscriber_runs_on_python_36():
    if not os.environ.get("PYTHON36"):
        pytest.skip("set PYTHON36 to a Python 3.6")
    script = "import runpy, sys; runpy.run_path(sys.argv[1])['report'](bytes([0, 1, 0, 0, 2]) + bytes(7), 3 * 10**9)"
    news = json.loads(subprocess.check_output([os.environ["PYTHON36"], "-c", script, ros2_subscriber.__file__]))
    assert (news["stamp_s"], news["sent_s"]) == (2, 3)
