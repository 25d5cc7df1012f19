"""The probe for Python programs: the half that stays in our process."""

from __future__ import annotations

from governor.probes.probe import Probe, Source

PYTHON_PROBES = ("onnxruntime", "pytorch", "tensorrt", "ultralytics", "llama-cpp")


class PythonProbe(Probe):
    """Hooks every runtime in `PYTHON_PROBES`, or `only` one. `source().probe` names the one that was found."""

    def __init__(self, only: str | None = None) -> None:
        self.name = only or "python"

    def source(self) -> Source:
        return Source(self.name, "its calls")

    def tried(self) -> str:
        return "No Python program called a model."
