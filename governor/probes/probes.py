"""All the probes on one program, of which one is chosen to give its frames."""

from __future__ import annotations

from typing import NamedTuple, Pattern

from governor.probes.lines import LinesProbe
from governor.probes.probe import Probe, Sighting, Source


class ProbeChoice(NamedTuple):
    probe: str = "auto"  # "none", or a probe's name
    latency_pattern: Pattern[str] | None = None
    latency_unit: str | None = None
    topic: str | None = None  # for ROS 2


class Probes:
    """`source` is None until the first sighting, and changes if a better probe then finds frames."""

    def __init__(self, choice: ProbeChoice, argv: tuple[str, ...]) -> None:
        wanted = [LinesProbe(choice.latency_pattern, choice.latency_unit)]
        self._probes: list[Probe] = [probe for probe in wanted if choice.probe in ("auto", probe.name)]
        self.source: Source | None = None

    @property
    def hears_lines(self) -> bool:
        return any(probe.hears_lines for probe in self._probes)

    def prepare(self, environment: dict[str, str]) -> None:
        """Before each start of the program."""
        for probe in self._probes:
            probe.prepare(environment)

    def filenos(self) -> list[int]:
        return [fileno for probe in self._probes for fileno in probe.filenos()]

    def read(self, now_s: float) -> list[Sighting]:
        return [each for probe in self._probes for each in self._chosen(probe, probe.read(now_s))]

    def hear(self, line: str, at_s: float) -> list[Sighting]:
        return [each for probe in self._probes for each in self._chosen(probe, probe.hear(line, at_s))]

    def tried(self) -> list[str]:
        return [probe.tried() for probe in self._probes]

    def take_remarks(self) -> list[str]:
        return [remark for probe in self._probes for remark in probe.take_remarks()]

    def close(self) -> None:
        for probe in self._probes:
            probe.close()

    def _chosen(self, probe: Probe, sightings: list[Sighting]) -> list[Sighting]:
        if sightings and self.source is None:
            self.source = probe.source()
        return sightings if self.source and self.source.probe == probe.name else []
