"""Real Triton with the demo model, as processes that can be frozen, killed and started again."""

from __future__ import annotations

import contextlib
import os
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path
from typing import Sequence

import psutil

from governor.base.errors import GovernorError
from governor.sim.edge_server import SERVING

_START_TIMEOUT_S = 180.0
_REMEDY = "Give Triton a Python of its own, and in that run `pip install nvidia-pytriton 'numpy<2'`."


def free_port() -> int:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return int(probe.getsockname()[1])


class EdgeProcess:
    """`options` are those of edge_server.py, and `prefix` is a command to run it under, such as a namespace's."""

    def __init__(self, python: str, *options: str, host: str = "127.0.0.1", prefix: Sequence[str] = ()) -> None:
        port, script = free_port(), Path(__file__).with_name("edge_server.py")
        self.url = f"http://{host}:{port}"
        self._argv = [*prefix, python, "-I", str(script), "--host", host, "--port", str(port), *options]
        self._running = contextlib.ExitStack()
        self._process: subprocess.Popen[bytes] | None = None

    def __enter__(self) -> EdgeProcess:
        self.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self.kill()

    def start(self) -> None:
        """Returns once it serves. Does nothing if it is running."""
        if self._process:
            return
        home = Path(self._running.enter_context(tempfile.TemporaryDirectory(prefix="edge")))
        with (home / "log").open("wb") as log:
            places = {"PYTRITON_HOME": str(home), "TMPDIR": str(home)}
            self._process = subprocess.Popen(
                self._argv, stdin=subprocess.DEVNULL, stdout=log, stderr=log, env={**os.environ, **places}
            )
        try:
            until_s = time.monotonic() + _START_TIMEOUT_S
            # It may land in the middle of one of Triton's own lines.
            while SERVING not in (text := (home / "log").read_text(errors="replace")):
                if self._process.poll() is not None or time.monotonic() > until_s:
                    raise GovernorError(f"Triton did not start: {' '.join(text.splitlines()[-3:])}", _REMEDY)
                time.sleep(0.05)
        except BaseException:
            self.kill()
            raise

    def freeze(self) -> None:
        self._signal(signal.SIGSTOP)

    def stall(self) -> None:
        """Only the model stops, so Triton looks healthy and never answers an inference."""
        if self._process:
            self._process.send_signal(signal.SIGSTOP)

    def thaw(self) -> None:
        self._signal(signal.SIGCONT)

    def kill(self) -> None:
        if self._process:
            self._signal(signal.SIGSTOP)  # so that none of them starts another meanwhile
            self._signal(signal.SIGKILL)
            self._process.wait()
            for region in Path("/dev/shm").glob(f"pytrtion{self._process.pid}-*"):  # as pytriton spells it
                region.unlink(missing_ok=True)
            self._process = None
        self._running.close()

    def _signal(self, number: int) -> None:
        """Triton puts its children in sessions of their own, so a process group would miss them."""
        if self._process and self._process.poll() is None:
            parent = psutil.Process(self._process.pid)
            for process in (parent, *parent.children(recursive=True)):
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
