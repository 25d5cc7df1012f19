"""Real Routers, daemons, agents, coordinator, mosquitto and Triton. Only the boards are simulated."""

import contextlib
import os
import re
import signal
import subprocess

import psutil
import pytest

from governor.base.connection import call
from governor.sim.fleet.programs import find_mosquitto
from tests.offload.servers import triton_python  # noqa: F401
from tests.processes import GOVERNOR, wait_until

pytestmark = pytest.mark.slow

DEADLINE_MS = 30_000


@pytest.fixture
def python(triton_python):  # noqa: F811
    pytest.importorskip("paho.mqtt", reason="a live fleet needs the extra `offload`")
    if not find_mosquitto():
        pytest.skip("a live fleet needs the mosquitto package")
    return triton_python


def test_no_frame_suffers_when_the_broker_or_the_coordinator_is_killed_frozen_and_restarted(python):
    from governor.sim.fleet.camera import CameraSpec
    from governor.sim.fleet.site import Site

    specs = [CameraSpec("gate", 96, DEADLINE_MS, interval_s=0.2)]  # the demo's test has several
    # However slow a busy machine makes the server look, there is room on it.
    settings = {"interval_s": 0.25, "lifetime_s": 2, "coordinator": {"server_capacity": 1000}}
    with contextlib.closing(Site(specs, python, 100, **settings)) as site:

        def frames_go_on(planned):
            def assignments():
                site.check()
                return [call(camera.socket_path, "assignment") for camera in site.cameras]

            wait_until(lambda: all(bool(assignment) == planned for assignment in assignments()))
            counts = [(camera, len(camera.frames)) for camera in site.cameras]
            wait_until(lambda: assignments() and all(len(camera.frames) > count for camera, count in counts))

        def latest_ways():
            return {camera.frames[-1].ran for camera in site.cameras}

        frames_go_on(planned=True)
        wait_until(lambda: any(device["offload"] for device in site.look()["devices"]) and "edge" in latest_ways())
        for program in (site.broker, site.coordinator):
            program.send(signal.SIGSTOP)
            frames_go_on(planned=False)
            program.send(signal.SIGCONT)
            frames_go_on(planned=True)
            program.stop(signal.SIGKILL)
            frames_go_on(planned=False)
            if program is site.coordinator:
                # Left to themselves the Routers offload, so a server with no room shows that the plan rules them.
                wait_until(lambda: "edge" in latest_ways())
                config = site.folder / "fleet.json"
                config.write_text(config.read_text().replace('"server_capacity": 1000', '"server_capacity": 0'))
            program.start()
            frames_go_on(planned=True)
        wait_until(lambda: all(frame.ran == "local" for camera in site.cameras for frame in camera.frames[-3:]))
        numbers = [int(number) for number in re.findall(r"Plan (\d+):", site.coordinator.log())]
        assert numbers == sorted(set(numbers))
        assert "Traceback" not in site.coordinator.log()

    for camera in site.cameras:
        assert camera.error is None
        assert all(frame.right and frame.took_ms <= DEADLINE_MS for frame in camera.frames)


def test_the_demo_shows_the_plan_following_the_link_and_leaves_nothing_behind(python, spawn, state_dir):
    demo = spawn(*GOVERNOR, "fleet", "demo", "--triton-python", python, stdout=subprocess.PIPE, text=True)
    printed = ""
    while "Devices" not in printed and demo.poll() is None:
        printed += demo.stdout.readline()
    children = psutil.Process(demo.pid).children(recursive=True)
    folder = os.path.dirname(next(child for child in children if child.name() == "mosquitto").cmdline()[-1])
    printed += demo.stdout.read()
    assert demo.wait() == 0
    assert "SIMULATED" in printed
    assert "0 had a wrong result" in printed
    # How many offload at first depends on how busy this machine is. On the slowest link none can.
    assert re.findall(r"Devices +3, of which (\d)", printed)[2:] == ["0"], printed
    wait_until(lambda: not any(child.is_running() and child.status() != "zombie" for child in children))
    assert not os.path.exists(folder)
    assert not state_dir.exists()


def test_the_demo_says_what_to_install(governor, monkeypatch):
    monkeypatch.setattr("governor.sim.fleet.programs.find_mosquitto", lambda: None)
    result = governor("fleet", "demo", "--triton-python", "/no/such/python")
    assert result.exit_code == 1
    assert all(text in result.stderr for text in ("apt-get install mosquitto", "pip install nvidia-pytriton"))
