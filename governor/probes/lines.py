"""The probe for programs that print their times."""

from __future__ import annotations

from typing import Pattern

from governor.probes.probe import Probe, Source


class LinesProbe(Probe):
    name = "lines"
    hears_lines = True

    def __init__(self, pattern: Pattern[str] | None = None, unit: str | None = None) -> None:
        self._pattern, self._unit = pattern, unit

    def source(self) -> Source:
        return Source(self.name, "the lines that it prints")

    def tried(self) -> str:
        return "No printed line gave a time."
