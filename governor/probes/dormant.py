"""A probe with nothing to prepare is loaded only once the program runs, so that its start does not wait for that."""

from __future__ import annotations

import time
from typing import Callable

from governor.probes.probe import Ended, Probe, Sighting, Source


class Dormant(Probe):
    """One that hears lines is loaded with the first line, and any other at the first `read`.

    The first kind counts time from its `prepare`, which comes late, so it lives on a clock that is as far ahead.
    """

    def __init__(self, name: str, load: Callable[[], Probe], hears_lines: bool = True) -> None:
        self.name, self._load, self.hears_lines = name, load, hears_lines
        self._probe: Probe | None = None
        self._prepared_s, self._ahead_s = time.monotonic(), 0.0

    def prepare(self, environment: dict[str, str]) -> None:
        self._prepared_s = time.monotonic()
        if self._probe:
            self._probe.prepare({})

    def filenos(self) -> list[int]:
        return self._probe.filenos() if self._probe else []

    def hear(self, line: str, at_s: float) -> list[Sighting]:
        return self._on_our_clock(self._awake().hear(line, at_s + self._ahead_s))

    def read(self, now_s: float) -> list[Sighting]:
        if not self.hears_lines:
            return self._awake().read(now_s)
        return self._on_our_clock(self._probe.read(now_s + self._ahead_s)) if self._probe else []

    def finish(self, now_s: float) -> list[Sighting]:
        return self._on_our_clock(self._probe.finish(now_s + self._ahead_s)) if self._probe else []

    def source(self) -> Source:
        return self._awake().source()

    def tried(self) -> str:
        return self._awake().tried()

    def take_remarks(self) -> list[str]:
        return self._probe.take_remarks() if self._probe else []

    def retire(self) -> None:
        if self._probe:
            self._probe.retire()

    def close(self) -> None:
        if self._probe:
            self._probe.close()

    def _awake(self) -> Probe:
        if self._probe is None:
            self._probe = self._load()
            self._probe.prepare({})
            self._ahead_s = time.monotonic() - self._prepared_s if self.hears_lines else 0.0
        return self._probe

    def _on_our_clock(self, sightings: list[Sighting]) -> list[Sighting]:
        return [each._replace(end_s=each.end_s - self._ahead_s) for each in sightings if isinstance(each, Ended)]
