"""A model in ONNX Runtime or PyTorch, run by runner.py in a Python of the user's choice."""

from __future__ import annotations

import json
import time
from pathlib import Path
from typing import Any, Literal

from governor.base.errors import InputError
from governor.calibrate.rig import Inference
from governor.calibrate.workloads import runner
from governor.calibrate.workloads.base import LOAD_TIMEOUT_S, SILENCE_TIMEOUT_S, Stretch, Workload, describe_file
from governor.calibrate.workloads.child import Child
from governor.calibrate.workloads.loaders.job import Job, Shapes

Kind = Literal["onnx", "torchscript", "torchvision"]

_PACKAGES = {
    "onnx": "onnxruntime (on a Jetson, NVIDIA's onnxruntime-gpu wheel)",
    "torchscript": "torch (on a Jetson, NVIDIA's wheel)",
    "torchvision": "torch and torchvision (on a Jetson, NVIDIA's wheels)",
}
_ERROR_WIDTH = 400


class FrameworkWorkload(Workload):
    """Loaded and warm once it is constructed."""

    def __init__(self, python: str, kind: Kind, source: str, shapes: Shapes, cpu: bool = False, **options: Any) -> None:
        """`options` are the other fields of a Job."""
        job = json.dumps(Job(kind, source, shapes, cpu, **options)._asdict())
        self._child = Child([python, runner.__file__, job], f"The workload {source}", takes_input=True)
        try:
            loaded = self._receive(
                LOAD_TIMEOUT_S, f"Check that {python} is Python 3.6 or newer and can load the model."
            )
            _require_loaded(loaded, python, kind, source)
        except BaseException:
            self.close()
            raise
        self.runtime = loaded["runtime"] + ("" if kind == "torchvision" else f", {describe_file(Path(source))}")
        self.compute = "gpu" if loaded["on_gpu"] else "cpu"

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        self._child.send(json.dumps({"count": count, "duration_s": duration_s, "period_ms": period_ms}))
        done: Stretch = []
        while True:
            reply = self._receive(
                SILENCE_TIMEOUT_S + (period_ms or 0) / 1000, "Check that the board has memory to spare."
            )
            done += (Inference(*row) for row in reply["inferences"])
            if reply["done"]:
                return [done]

    def close(self) -> None:
        self._child.close()

    def _receive(self, timeout_s: float, remedy: str) -> Any:
        until_s = time.monotonic() + timeout_s
        while line := self._child.read_line(until_s, remedy):
            if line.text.startswith(runner.MARK):
                self._child.forget(line)
                return json.loads(line.text[len(runner.MARK) :])
        raise self._child.failure(remedy)


def _require_loaded(reply: dict[str, Any], python: str, kind: Kind, source: str) -> None:
    if "missing" in reply:
        raise InputError(
            f"{python} cannot run {source}: {reply['missing']}.",
            f"Install {_PACKAGES[kind]}, or name a Python that has it with --python.",
        )
    if "problem" in reply:
        raise InputError(reply["problem"], reply["remedy"])
    if "failed" in reply:
        # TorchScript puts the cause after a long traceback; ONNX Runtime spreads it over a few lines.
        lines = reply["failed"].strip().splitlines()
        cause = " ".join((lines[-1] if "Traceback" in reply["failed"] else " ".join(lines)).split())
        raise InputError(
            f"Cannot run {source}: {cause[:_ERROR_WIDTH].rstrip('.')}.",
            "Check the model, and give the size of each input with --input-shape, like 1x3x224x224.",
        )
