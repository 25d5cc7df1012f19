"""A whole fleet: mosquitto, Triton behind a narrow link, the coordinator, and a daemon and an agent for each camera."""

from __future__ import annotations

import contextlib
import functools
import json
import os
import tempfile
import time
from pathlib import Path
from typing import Any, Sequence
from urllib.parse import urlsplit

from governor.base.errors import GovernorError
from governor.base.own_python import module_command
from governor.fleet.live.config import BrokerConfig
from governor.fleet.live.overview import look
from governor.sim.edge_process import EdgeProcess
from governor.sim.fleet.camera import MODEL, Camera, CameraSpec
from governor.sim.fleet.narrow_link import NarrowLink
from governor.sim.fleet.programs import Mosquitto, Program

_SERVER_MS = 20


class Site:
    """`settings` are top-level keys of the fleet's config."""

    def __init__(self, specs: Sequence[CameraSpec], triton_python: str, rate_mbit_s: float, **settings: object) -> None:
        self._programs: list[Program] = []
        with contextlib.ExitStack() as self._stack:
            # Not $TMPDIR, which can be too long for a socket's path.
            name = self._stack.enter_context(tempfile.TemporaryDirectory(prefix="governor-demo-", dir="/tmp"))
            self.folder = Path(name)
            self.broker = Mosquitto(self.folder)
            self._start(self.broker)
            settings = {**settings, "broker": {"url": self.broker.url}}
            self.coordinator = self._governor("coordinator", self.folder, "fleet", "serve", settings=settings)

            server = EdgeProcess(triton_python, "--model", MODEL, "--delay-ms", str(_SERVER_MS))
            self.link = NarrowLink(urlsplit(server.url).port or 0, rate_mbit_s)
            self._stack.callback(self.link.close)
            daemons = [self._start_device(spec.name, settings) for spec in specs]
            self._stack.enter_context(server)
            self.cameras: list[Camera] = []
            for spec, (daemon, socket_path) in zip(specs, daemons):
                daemon.wait_for(functools.partial(_governs, daemon))
                self.cameras.append(Camera(spec, socket_path, self.link.url))
                self._stack.callback(self.cameras[-1].close)
                time.sleep(spec.interval_s / len(specs))  # real cameras are not in step either
            self.close = self._stack.pop_all().close

    def look(self) -> dict[str, Any]:
        """What `fleet status --json` prints."""
        self.check()
        return look(BrokerConfig(url=self.broker.url))

    def check(self) -> None:
        for program in self._programs:
            program.check()
        for camera in self.cameras:
            if camera.error:
                raise GovernorError(f"The camera {camera.spec.name} has ended: {camera.error!r}") from camera.error

    def _start_device(self, name: str, settings: dict[str, object]) -> tuple[Program, Path]:
        home = self.folder / name
        home.mkdir()
        socket_path = home / "governor.sock"
        daemon = self._governor("daemon", home, "daemon", "--sim", "tx1", "--socket", socket_path)
        device = {"name": name, "servers": {"edge": self.link.url}}
        self._governor(
            "agent", home, "fleet", "agent", "--socket", socket_path, settings={**settings, "device": device}
        )
        return daemon, socket_path

    def _governor(self, role: str, home: Path, *args: object, settings: object = None) -> Program:
        config_path = home / "fleet.json" if settings else Path(os.devnull)
        if settings:
            config_path.write_text(json.dumps(settings))
        argv = *module_command("governor"), *args, "--state-dir", home, "--config", config_path
        return self._start(Program(argv, home / f"{role}.log"))

    def _start(self, program: Program) -> Program:
        self._programs.append(program)
        self._stack.callback(program.stop)
        program.start()
        return program


def _governs(daemon: Program) -> bool:
    return "Governing a" in daemon.log()
