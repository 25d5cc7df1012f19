"""A TensorRT engine, run by NVIDIA's trtexec."""

from __future__ import annotations

import contextlib
import math
import re
import shutil
import signal
import statistics
import tempfile
import time
from pathlib import Path
from typing import Callable, NamedTuple, Sequence

from governor.base.errors import GovernorError, InputError
from governor.calibrate.workloads import trtexec_output
from governor.calibrate.workloads.base import LOAD_TIMEOUT_S, Stretch, Workload, describe_file, shifted, span_s
from governor.calibrate.workloads.child import Child, Line
from governor.calibrate.workloads.engine_file import unwrap
from governor.calibrate.workloads.loaders.job import Shapes
from governor.calibrate.workloads.loaders.ultralytics_metadata import image_shape

_JETPACK_FOLDER = "/usr/src/tensorrt/bin"
_WARM_UP_MS = 200
_PROBE_COUNT = 3
_FIRST_WITH_IDLE_TIME = (8, 2)
# From 11 on it leaves out copies, replays a CUDA graph and spins, which an application does only by choice.
_FIRST_WITH_SHORTCUTS = (11, 0)
_NO_SHORTCUTS = ("--includeDataTransfers", "--noCudaGraph", "--noSpinWait")
_LOADED = "Starting inference"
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


class _Run(NamedTuple):
    inferences: Stretch
    log: str
    exported: bool  # each time was written out, and not just a summary


class _FreeShapeError(InputError):
    def __init__(self, name: str, shape: list[int]) -> None:
        super().__init__(
            f"The engine's input {name} has a free shape, which trtexec would set to {'x'.join(map(str, shape))}.",
            f"Give the size that you run it with, like --input-shape {name}:1x3x640x640.",
        )
        self.name = name


class TrtexecWorkload(Workload):
    """Every run loads the engine again; the times returned leave that out."""

    stays_loaded = False

    def __init__(self, engine: Path, shapes: Shapes) -> None:
        if any(name.isdigit() for name in shapes):
            raise InputError("trtexec needs each input's name.", "Write it like --input-shape images:1x3x640x640.")
        program = find_trtexec()
        self._folder = tempfile.TemporaryDirectory(prefix="governor-")
        self._shapes = dict(shapes)
        try:
            plan, metadata = unwrap(engine, Path(self._folder.name))
            # Without --exposeDMA two inferences are in flight, which hides the CPU's part in each.
            self._argv = [program, f"--loadEngine={plan}", f"--warmUp={_WARM_UP_MS}", "--exposeDMA"]
            dla = str(metadata.get("dla"))
            self._argv += [f"--useDLACore={dla}"] if dla.isdigit() else []
            probe = self._probe(image_shape(metadata, batch=1))
        except BaseException:
            self.close()
            raise
        version = trtexec_output.parse_version(probe.log) or "7"
        self._version = tuple(map(int, version.split(".")))
        self._argv += _NO_SHORTCUTS if self._version >= _FIRST_WITH_SHORTCUTS else ()
        self._tells_when_loaded = _LOADED in probe.log
        sizes = _sizes({**trtexec_output.parse_guessed_shapes(probe.log), **self._shapes})
        details = (describe_file(engine), sizes, "" if probe.exported else "interpolated from its summaries")
        self.runtime = ", ".join(filter(None, [f"TensorRT {version} trtexec", *details]))

    def close(self) -> None:
        self._folder.cleanup()

    def _probe(self, exported_shape: list[int] | None) -> _Run:
        """The shape that it was exported for is given only where one is wanted, as a fixed engine takes none."""
        try:
            return self._execute(_PROBE_COUNT, 0.0)
        except _FreeShapeError as error:
            if self._shapes or not exported_shape:
                raise
            self._shapes = {error.name: exported_shape}
        return self._execute(_PROBE_COUNT, 0.0)

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        pacing = [f"--idleTime={self._idle_ms(period_ms)}"] if period_ms else []
        return [self._execute(count, duration_s, pacing).inferences]

    def load_then_run(self, on_loaded: Callable[[], None], count: int, duration_s: float) -> list[Stretch]:
        if self._tells_when_loaded:
            resumed_s = math.inf

            def hold_back(child: Child) -> None:
                nonlocal resumed_s
                child.signal(signal.SIGSTOP)
                on_loaded()
                resumed_s = time.monotonic()
                child.signal(signal.SIGCONT)

            inferences = self._execute(count, duration_s, on_loaded=hold_back).inferences
            # Had the signal come late, the times would be those of the clocks that it loaded at.
            if inferences[-1].end_s - resumed_s > span_s(inferences):
                return [inferences]
        return super().load_then_run(on_loaded, count, duration_s)

    def _idle_ms(self, period_ms: float) -> int:
        """trtexec knows no period, only a fixed pause, so the latency at the present clocks is needed first."""
        if self._version < _FIRST_WITH_IDLE_TIME:
            raise InputError("This trtexec cannot pause between inferences.", "A period needs TensorRT 8.2 or newer.")
        latency_ms = statistics.median(inference.latency_ms for inference in self.run(_PROBE_COUNT))
        return max(round(period_ms - latency_ms), 0)

    def _execute(
        self, count: int, duration_s: float, flags: Sequence[str] = (), on_loaded: Callable[[Child], None] | None = None
    ) -> _Run:
        with tempfile.TemporaryDirectory(prefix="governor-") as folder:
            times = Path(folder, "times.json")
            # TensorRT 7 takes whole seconds only.
            amounts = [f"--iterations={count}", f"--duration={math.ceil(duration_s)}"]
            shapes = [f"--shapes={_sizes(self._shapes)}"] if self._shapes else []
            lines = _output_of([*self._argv, *shapes, *amounts, *flags, f"--exportTimes={times}"], on_loaded)
            text = times.read_text(errors="replace") if times.exists() else ""
        exported = trtexec_output.parse_times(text, _WARM_UP_MS)
        log = "\n".join(line.text for line in lines)
        inferences = exported or trtexec_output.parse_summary(log)
        reported_s = next((line.at_s for line in lines if _REPORT.search(line.text)), None)
        if not inferences or reported_s is None:
            raise GovernorError("trtexec finished without reporting any latency.", "TensorRT 7.1 or newer is needed.")
        return _Run(shifted(inferences, reported_s - inferences[-1].end_s), log, bool(exported))


def _sizes(shapes: Shapes) -> str:
    # trtexec splits at colons, which TensorFlow's names hold.
    quoted = {name: f"'{name}'" if ":" in name and "'" not in name else name for name in shapes}
    return ",".join(f"{quoted[name]}:{'x'.join(map(str, shape))}" for name, shape in shapes.items())


def _output_of(argv: Sequence[str], on_loaded: Callable[[Child], None] | None) -> list[Line]:
    lines = []
    with contextlib.closing(Child(argv, "trtexec")) as child:
        while line := child.read_line(time.monotonic() + LOAD_TIMEOUT_S, _REMEDY):
            lines.append(line)
            for name, shape in trtexec_output.parse_guessed_shapes(line.text).items():
                # A batch of one is what is wanted. Any other 1 may stand for a size that decides the latency.
                if 1 in shape[1:] or "values to" in line.text:
                    raise _FreeShapeError(name, shape)
            if on_loaded and _LOADED in line.text:
                on_loaded(child)
        child.require_success(_REMEDY)
    return lines
