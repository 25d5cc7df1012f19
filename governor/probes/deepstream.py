"""The probe for DeepStream, which prints each frame's latency when asked to. Tested only against a stand-in."""

from __future__ import annotations

import re

from governor.probes.printed.reading import quoted
from governor.probes.probe import Ended, Probe, Sighting, Source

VARIABLE = "NVDS_ENABLE_LATENCY_MEASUREMENT"

_FRAME = re.compile(r"Source id = (\d+) Frame_num = (-?\d+) Frame latency = (-?\d+(?:[.,]\d+)?) \(ms\)")
_BATCH = "BATCH-NUM"
# A frame that no decoder stamped has the Unix time as its latency. No queue holds a frame for an hour.
_LONGEST_MS = 3_600_000.0
# The lines of one batch are printed in one loop.
_BATCH_S = 0.005


class DeepStreamProbe(Probe):
    """A frame is a batch, which holds at most one picture of each source. Its latency is its slowest picture's."""

    name = "deepstream"
    hears_lines = True

    def __init__(self, switch_on: bool = True) -> None:
        """Without `switch_on` it only listens, since the variable adds lines to what the program prints."""
        self._switch_on = switch_on
        self._batch: dict[str, float] = {}  # latencies by source
        self._batch_s = 0.0
        self._sources: set[str] = set()
        self._batches = 0
        self._last_s: float | None = None
        self._held_back = False
        self._unstamped = ""
        self._remarks: list[str] = []

    def prepare(self, environment: dict[str, str]) -> None:
        if self._switch_on:
            environment.setdefault(VARIABLE, "1")
        self._batch.clear()

    def hear(self, line: str, at_s: float) -> list[Sighting]:
        match = _FRAME.search(line)
        if not match:
            return self._finish() if _BATCH in line else []
        source, latency_ms = match[1], float(match[3].replace(",", "."))
        if not 0 < latency_ms < _LONGEST_MS:
            if not self._unstamped:
                self._unstamped = f"DeepStream gave no real latency for source {source}: {quoted(line)}."
                self._remarks.append(self._unstamped)
            return []
        found = self._finish() if source in self._batch else []
        self._batch[source], self._batch_s = latency_ms, at_s
        self._sources.add(source)
        # The first batches show which sources there are. After them a full batch need not wait for the next.
        return found + (self._finish() if self._batches > 1 and len(self._batch) == len(self._sources) else [])

    def read(self, now_s: float) -> list[Sighting]:
        return self._finish() if now_s - self._batch_s > _BATCH_S else []

    def finish(self, now_s: float) -> list[Sighting]:
        return self._finish()

    def source(self) -> Source:
        count = len(self._sources)
        return Source(self.name, "DeepStream's frame latency" + (f", the longest of {count} sources" * (count > 1)))

    def tried(self) -> str:
        if self._unstamped:
            return f"{self._unstamped} It times a frame from its decoder, so use a source that has one."
        return f"No DeepStream latency was printed. deepstream-app prints it with {VARIABLE}=1."

    def take_remarks(self) -> list[str]:
        remarks, self._remarks = self._remarks, []
        return remarks

    def _finish(self) -> list[Sighting]:
        if not self._batch:
            return []
        latency_ms, self._batch = max(self._batch.values()), {}
        together = self._last_s is not None and self._batch_s - self._last_s < _BATCH_S / 5
        # The first batch of a block of buffered output comes after a gap, and is the stalest of all.
        timely = not (together or self._held_back)
        self._held_back, self._last_s = together, self._batch_s
        self._batches += 1
        return [Ended(latency_ms, self._batch_s, timely=timely)]
