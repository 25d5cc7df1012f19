"""The programs of a fleet as children, which can be frozen, killed and started again."""

from __future__ import annotations

import ctypes
import functools
import os
import shutil
import signal
import socket
import subprocess
import time
from pathlib import Path
from typing import Callable, Sequence

from governor.base.errors import GovernorError

_START_TIMEOUT_S = 180.0
_STOP_TIMEOUT_S = 10.0
_PR_SET_PDEATHSIG = 1


class Program:
    def __init__(self, argv: Sequence[object], log_path: Path) -> None:
        self._argv = [str(word) for word in argv]
        self._log_path = log_path
        self.process: subprocess.Popen[bytes] | None = None

    def start(self) -> None:
        # The user's own settings, such as the service's socket, must not reach it.
        own = {key: value for key, value in os.environ.items() if not key.startswith(("GOVERNOR_", "NOTIFY_"))}
        # Should this process be killed, the kernel ends the child.
        tie = functools.partial(ctypes.CDLL(None).prctl, _PR_SET_PDEATHSIG, int(signal.SIGKILL))
        with self._log_path.open("ab") as log:
            self.process = subprocess.Popen(
                self._argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env=own, preexec_fn=tie
            )

    def log(self) -> str:
        return self._log_path.read_text(errors="replace")

    def check(self) -> None:
        if self.process and self.process.poll() is not None:
            raise GovernorError(f"The {self._log_path.stem} has ended:", self.log()[-1000:].strip())

    def wait_for(self, ready: Callable[[], bool]) -> None:
        until_s = time.monotonic() + _START_TIMEOUT_S
        while not ready():
            self.check()
            if time.monotonic() > until_s:
                raise GovernorError(f"The {self._log_path.stem} did not start:", self.log()[-1000:].strip())
            time.sleep(0.05)

    def send(self, number: int) -> None:
        if self.process:
            self.process.send_signal(number)

    def stop(self, number: int = signal.SIGTERM) -> None:
        if self.process:
            self.send(number)
            self.send(signal.SIGCONT)
            try:
                self.process.wait(_STOP_TIMEOUT_S)
            except subprocess.TimeoutExpired:
                self.process.kill()
                self.process.wait()
            self.process = None


def find_mosquitto() -> str | None:
    """It is in sbin, which is not on an ordinary user's path."""
    return shutil.which("mosquitto") or shutil.which("mosquitto", path="/usr/sbin:/usr/local/sbin")


class Mosquitto(Program):
    """On loopback. It saves nothing, so a restart forgets every retained message."""

    def __init__(self, folder: Path, settings: Sequence[str] = ("allow_anonymous true",)) -> None:
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.port: int = probe.getsockname()[1]
        self.url = f"mqtt://127.0.0.1:{self.port}"
        config_path = folder / "mosquitto.conf"
        # Started by root it would become another user, who cannot read the folder and is not tied to this process.
        config_path.write_text("\n".join(["user root", f"listener {self.port} 127.0.0.1", *settings, ""]))
        super().__init__([find_mosquitto(), "-c", config_path], folder / "broker.log")

    def start(self) -> None:
        super().start()
        self.wait_for(self._listens)

    def _listens(self) -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0
