"""An application on a simulated device: frames go through a real Router, and every result is checked."""

from __future__ import annotations

import threading
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from governor.base.connection import TIMEOUT_S, call
from governor.client import Governor
from governor.offload import Router
from governor.sim.edge_server import demo_model

# The demo model is served under the name of a shipped profile, which gives a local run its time and energy.
MODEL = "resnet152"


class CameraSpec(NamedTuple):
    name: str
    side_px: int
    deadline_ms: float
    interval_s: float = 0.5


class Frame(NamedTuple):
    ran: str | None
    took_ms: float
    right: bool


class Camera:
    def __init__(self, spec: CameraSpec, socket_path: Path, server_url: str) -> None:
        self.spec, self.socket_path = spec, socket_path
        self.frames: list[Frame] = []
        self.error: Exception | None = None
        self._stopping = threading.Event()
        daemon = Governor(str(socket_path), timeout_s=TIMEOUT_S)
        self._router = Router(MODEL, spec.deadline_ms, self._run_here, server_url, governor=daemon)
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._stopping.set()
        self._thread.join()
        self._router.close()

    def _run_here(self, inputs: dict[str, Any]) -> dict[str, Any]:
        call(self.socket_path, "sim.infer", model=MODEL)
        return demo_model(inputs)

    def _run(self) -> None:
        random, start_s = np.random.default_rng(), time.monotonic()
        try:
            while not self._stopping.wait(start_s - time.monotonic()):
                inputs = {"input": random.integers(256, size=(self.spec.side_px, self.spec.side_px, 3), dtype=np.uint8)}
                start_s = time.monotonic()
                outputs = self._router.infer(inputs)
                took_ms = 1000 * (time.monotonic() - start_s)
                right = np.array_equal(outputs["scores"], demo_model(inputs)["scores"])
                self.frames.append(Frame(self._router.last_ran, took_ms, right))
                start_s += self.spec.interval_s
        except Exception as error:
            self.error = error
