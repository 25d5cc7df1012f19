"""`governor fleet demo`: simulated devices, a real broker and a real server, on a link that slows."""

from __future__ import annotations

import contextlib
import importlib.util
import logging
import shutil
import signal
import subprocess
import sys
import time
from typing import TYPE_CHECKING, Any

import click

from governor.base.errors import GovernorError, extra_remedy
from governor.cli.fleet.live import print_fleet

if TYPE_CHECKING:
    from governor.sim.fleet.site import Site

# Each camera's name, the side of its frames in pixels, and its deadline in ms.
_CAMERAS = ("dock", 352, 1000), ("gate", 224, 1000), ("yard", 160, 1000)
_RATES_MBIT_S = 100.0, 8.0, 0.4
_PATIENCE_S = 30.0
_FRAMES_A_STAGE = 4
# A measured rate counts as new once it is below this many times the link's.
_NOTICED = 2.0


@click.command("demo")
@click.option(
    "--triton-python",
    default=sys.executable,
    envvar="GOVERNOR_TRITON_PYTHON",
    show_envvar=True,
    metavar="PATH",
    help="A Python that has nvidia-pytriton.  [default: this one]",
)
def command(triton_python: str) -> None:
    """Show a simulated fleet following its plan as the link slows.

    The broker and the server are real. Everything stays on loopback, and nothing is left running.
    """
    _require_parts(triton_python)
    from governor.sim.fleet.camera import CameraSpec
    from governor.sim.fleet.site import Site

    for number in (signal.SIGTERM, signal.SIGHUP):  # so that the children are stopped too
        signal.signal(number, signal.default_int_handler)
    logging.getLogger("governor").setLevel(logging.ERROR)  # the tables say where frames run, and why
    click.echo(
        f"Starting mosquitto, Triton, a coordinator and {len(_CAMERAS)} SIMULATED Jetson TX1s, each with an agent."
    )
    click.echo("The model is a small stand-in, which takes ResNet152's time and energy on a simulated board.")
    click.echo("Link rates are as each device last measured them, which it does rarely while it runs locally.")
    specs = [CameraSpec(*camera) for camera in _CAMERAS]
    with contextlib.closing(Site(specs, triton_python, _RATES_MBIT_S[0], interval_s=0.5)) as site:
        for stage, rate_mbit_s in enumerate(_RATES_MBIT_S, 1):
            click.secho(
                f"\n{stage}. The link {'slows to' if stage > 1 else 'carries'} {rate_mbit_s:g} Mbit/s", bold=True
            )
            site.link.rate_mbit_s = rate_mbit_s
            _show_once_settled(site)
    frames = [(frame, camera.spec.deadline_ms) for camera in site.cameras for frame in camera.frames]
    edge, wrong = sum(frame.ran == "edge" for frame, _ in frames), sum(not frame.right for frame, _ in frames)
    late = sum(frame.took_ms > deadline_ms for frame, deadline_ms in frames)
    click.echo(f"\nOf {len(frames)} frames, {edge} ran on the server, {wrong} had a wrong result and {late} were late.")
    if wrong:
        raise GovernorError("Some results were wrong.", "This is a bug; please report it.")


def _require_parts(triton_python: str) -> None:
    from governor.sim.fleet.programs import find_mosquitto

    missing = []
    if not find_mosquitto():
        missing.append("mosquitto: run `sudo apt-get install mosquitto`.")
    if not importlib.util.find_spec("paho"):
        missing.append(f"paho-mqtt: {extra_remedy('offload')}")
    has_triton = "import importlib.util as u; raise SystemExit(not u.find_spec('pytriton'))"
    if not shutil.which(triton_python) or subprocess.run([triton_python, "-I", "-c", has_triton]).returncode:
        missing.append(
            f"Triton, which {triton_python} lacks: run `python3 -m venv triton && triton/bin/pip install "
            "nvidia-pytriton 'numpy<2'`, and give `--triton-python triton/bin/python`."
        )
    if missing:
        raise GovernorError("\n- ".join(["The demo needs these installed:", *missing]))


def _show_once_settled(site: Site) -> None:
    until_s, since = time.monotonic() + _PATIENCE_S, [len(camera.frames) for camera in site.cameras]
    while True:
        fleet = site.look()
        fresh = all(len(camera.frames) >= count + _FRAMES_A_STAGE for camera, count in zip(site.cameras, since))
        settled = fresh and _is_followed(site, fleet)
        if settled or time.monotonic() > until_s:
            break
    print_fleet(fleet)
    if not settled:
        click.echo(f"The fleet had not settled after {_PATIENCE_S:g} s. Is this machine busy?")


def _is_followed(site: Site, fleet: dict[str, Any]) -> bool:
    """Each device has a part, and its latest frame went that way, by a plan that knows of the present rate."""
    devices = {device["name"]: device for device in fleet["devices"]}
    for camera in site.cameras:
        device = devices.get(camera.spec.name)
        if not device or device["offload"] is None or device["follows"] != device["plan"]:
            return False
        if device["offload"] != (camera.frames[-1].ran == "edge"):
            return False
        if device["offload"] and device["task"]["link"]["rate_mbit_s"] > _NOTICED * site.link.rate_mbit_s:
            return False
    return True
