"""A TensorRT engine, run by NVIDIA's trtexec."""

from __future__ import annotations

import contextlib
import math
import re
import shutil
import statistics
import tempfile
import time
from pathlib import Path
from typing import Sequence

from governor.calibrate.workloads import trtexec_output
from governor.calibrate.workloads.base import LOAD_TIMEOUT_S, Stretch, Workload
from governor.calibrate.workloads.child import Child, Line
from governor.calibrate.workloads.runner import Shapes
from governor.errors import GovernorError, InputError

_JETPACK_FOLDER = "/usr/src/tensorrt/bin"
_WARM_UP_MS = 200
_PROBE_COUNT = 3
_FIRST_WITH_IDLE_TIME = (8, 2)
# The report follows the last inference at once, whereas loading and unloading take seconds.
_REPORT = re.compile(r"Warmup completed|Average on \d+ runs|Performance summary|Host Latency")
_REMEDY = (
    "Check that the engine was built on this board with this TensorRT, and give any free shape with --input-shape."
)


def find_trtexec() -> str:
    path = shutil.which("trtexec") or shutil.which("trtexec", path=_JETPACK_FOLDER)
    if path is None:
        raise InputError(
            f"trtexec is neither on PATH nor in {_JETPACK_FOLDER}.",
            "Install it with `sudo apt install libnvinfer-bin`, or add its folder to PATH.",
        )
    return path


class TrtexecWorkload(Workload):
    """Every run loads the engine again; the times returned leave that out."""

    def __init__(self, engine: Path, shapes: Shapes) -> None:
        if any(name.isdigit() for name in shapes):
            raise InputError("trtexec needs each input's name.", "Write it like --input-shape images:1x3x640x640.")
        sizes = ",".join(f"{name}:{'x'.join(map(str, shape))}" for name, shape in shapes.items())
        # Without --exposeDMA two inferences are in flight, which hides the CPU's part in each.
        self._argv = [find_trtexec(), f"--loadEngine={engine}", f"--warmUp={_WARM_UP_MS}", "--exposeDMA"]
        self._argv += [f"--shapes={sizes}"] if sizes else []
        _, log, exported = self._execute(_PROBE_COUNT, 0.0)
        self._version = trtexec_output.parse_version(log)
        details = [f"TensorRT {self._version or '7'} trtexec", engine.name, sizes]
        self.runtime = ", ".join(filter(None, [*details, "" if exported else "interpolated from its summaries"]))

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        pacing = [f"--idleTime={self._idle_ms(period_ms)}"] if period_ms else []
        return [self._execute(count, duration_s, pacing)[0]]

    def _idle_ms(self, period_ms: float) -> int:
        """trtexec knows no period, only a fixed pause, so the latency at the present clocks is needed first."""
        if tuple(map(int, (self._version or "7").split("."))) < _FIRST_WITH_IDLE_TIME:
            raise InputError("This trtexec cannot pause between inferences.", "A period needs TensorRT 8.2 or newer.")
        latency_ms = statistics.median(inference.latency_ms for inference in self.run(_PROBE_COUNT))
        return max(round(period_ms - latency_ms), 0)

    def _execute(self, count: int, duration_s: float, flags: Sequence[str] = ()) -> tuple[Stretch, str, bool]:
        """The inferences, the log, and whether trtexec exported each time rather than just a summary."""
        with tempfile.TemporaryDirectory(prefix="governor-") as folder:
            times = Path(folder, "times.json")
            # TensorRT 7 takes whole seconds only.
            amounts = [f"--iterations={count}", f"--duration={math.ceil(duration_s)}"]
            lines = _output_of([*self._argv, *amounts, *flags, f"--exportTimes={times}"])
            exported = trtexec_output.parse_times(times.read_text() if times.exists() else "", _WARM_UP_MS)
        log = "\n".join(line.text for line in lines)
        inferences = exported or trtexec_output.parse_summary(log)
        reported_s = next((line.at_s for line in lines if _REPORT.search(line.text)), None)
        if not inferences or reported_s is None:
            raise GovernorError("trtexec finished without reporting any latency.", "TensorRT 7.1 or newer is needed.")
        shift_s = reported_s - inferences[-1].end_s
        return [inference._replace(end_s=inference.end_s + shift_s) for inference in inferences], log, bool(exported)


def _output_of(argv: Sequence[str]) -> list[Line]:
    lines = []
    with contextlib.closing(Child(argv, "trtexec")) as child:
        while line := child.read_line(time.monotonic() + LOAD_TIMEOUT_S, _REMEDY):
            lines.append(line)
        child.require_success(_REMEDY)
    return lines
