"""A probe for printed lines that is loaded only with the first line, so that the program starts without waiting."""

from __future__ import annotations

import time
from typing import Callable

from governor.probes.probe import Ended, Probe, Sighting, Source


class Dormant(Probe):
    """The probe counts time from its `prepare`, which comes late. So it lives on a clock that is as far ahead."""

    hears_lines = True

    def __init__(self, name: str, load: Callable[[], Probe]) -> None:
        self.name, self._load = name, load
        self._probe: Probe | None = None
        self._prepared_s, self._ahead_s = time.monotonic(), 0.0

    def prepare(self, environment: dict[str, str]) -> None:
        self._prepared_s = time.monotonic()
        if self._probe:
            self._probe.prepare({})

    def hear(self, line: str, at_s: float) -> list[Sighting]:
        return self._on_our_clock(self._awake().hear(line, at_s + self._ahead_s))

    def read(self, now_s: float) -> list[Sighting]:
        return self._on_our_clock(self._probe.read(now_s + self._ahead_s)) if self._probe else []

    def finish(self, now_s: float) -> list[Sighting]:
        return self._on_our_clock(self._probe.finish(now_s + self._ahead_s)) if self._probe else []

    def source(self) -> Source:
        return self._awake().source()

    def tried(self) -> str:
        return self._awake().tried()

    def take_remarks(self) -> list[str]:
        return self._probe.take_remarks() if self._probe else []

    def _awake(self) -> Probe:
        if self._probe is None:
            self._probe = self._load()
            self._probe.prepare({})
            self._ahead_s = time.monotonic() - self._prepared_s
        return self._probe

    def _on_our_clock(self, sightings: list[Sighting]) -> list[Sighting]:
        return [each._replace(end_s=each.end_s - self._ahead_s) for each in sightings if isinstance(each, Ended)]
