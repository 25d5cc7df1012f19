"""Waits for the program to import a runtime, and only then loads that runtime's probe."""

import os
import sys

from . import wire
from .hiding import as_import_machinery

TYPE_CHECKING = False  # importing `typing` would slow the start of every Python
if TYPE_CHECKING:
    from typing import Any, Dict, Set

# For each module, the probe's name and its file in `runtimes`.
WATCHED = {
    "onnxruntime": ("onnxruntime", "onnx_runtime"),
    "torch": ("pytorch", "pytorch"),
    "tensorrt": ("tensorrt", "tensor_rt"),
    "tensorrt_lean": ("tensorrt", "tensor_rt"),
    "tensorrt_dispatch": ("tensorrt", "tensor_rt"),
    "ultralytics.engine.model": ("ultralytics", "yolo"),
    "ultralytics.engine.predictor": ("ultralytics", "yolo"),
    "llama_cpp.llama": ("llama-cpp", "llama"),
}


def watch() -> None:
    only = os.environ.get(wire.ONLY_VARIABLE)
    if not wire.say(wire.STARTED):
        return
    names = {name for name, (probe, _) in WATCHED.items() if only in (None, probe)}
    sys.meta_path.insert(0, _Finder(names))
    for name in names & set(sys.modules):  # by a .pth file
        _attach(name, sys.modules[name])


def _attach(name: str, module: "Any") -> None:
    probe, file = WATCHED[name]
    try:
        runtime = __import__("calls", globals(), level=1).Runtime.named(probe)
        runtime.guarded(__import__("runtimes." + file, globals(), fromlist=["attach"], level=1).attach, module, runtime)
    except Exception as error:
        wire.say(wire.OFF, probe, repr(error))


class _Finder:
    """Leaves the finding to the other finders."""

    def __init__(self, names: "Set[str]") -> None:
        self._names = names
        self._asking: "Dict[str, bool]" = {}

    def find_spec(self, name: str, path: "Any" = None, target: "Any" = None) -> "Any":
        # Another tool's finder may do as we do, and ask us in turn.
        if name not in self._names or name in self._asking:
            return None
        self._asking[name] = True
        try:
            for finder in sys.meta_path:
                spec: "Any" = finder.find_spec(name, path, target) if hasattr(finder, "find_spec") else None
                if spec is not None:
                    if hasattr(spec.loader, "exec_module"):
                        spec.loader = _Loader(spec)
                    return spec
            return None
        finally:
            del self._asking[name]


class _Loader:
    """Stands in for a module's loader until the module starts to run."""

    def __init__(self, spec: "Any") -> None:
        self._spec, self._loader = spec, spec.loader

    def __getattr__(self, name: str) -> "Any":
        return getattr(self._loader, name)

    @as_import_machinery
    def exec_module(self, module: "Any") -> None:
        self._spec.loader = module.__loader__ = self._loader
        wire.say(wire.IMPORTING, WATCHED[self._spec.name][0])
        self._loader.exec_module(module)
        _attach(self._spec.name, module)
