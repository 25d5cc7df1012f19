"""Cutting the time under one ruler into blocks of whole frames, once the sensor has caught up with the change."""

from __future__ import annotations

import enum

from governor.control.frames.meter import Meter, Total, used_j
from governor.control.receipt.sample import Sums

# Over twice the time constant of the slowest known sensor, so that one block tells little of the next.
_BLOCK_S = 1.0


class Ruler(enum.Enum):
    STOCK = enum.auto()
    GOVERNOR = enum.auto()


class Spell:
    def __init__(self, ruler: Ruler | None, counts_from_s: float, by_cycles: bool = False) -> None:
        """With no `ruler`, as while a model is learned, nothing counts. `by_cycles`, a block ends only if `may_end`."""
        self.may_end, self._by_cycles = False, by_cycles
        self.ruler = ruler
        self._due_s = self._counts_from_s = counts_from_s
        self._start: Total | None = None
        self._frames = 0

    def pause(self, until_s: float) -> None:
        """The block that is under way is given up."""
        self._start, self._due_s = None, max(until_s, self._counts_from_s)

    def add(self, end_s: float, meter: Meter) -> Sums | None:
        """A block, if this frame ends one."""
        self._frames += 1
        may_end, self.may_end = self.may_end or not self._by_cycles, False
        if end_s < self._due_s or self.ruler is None or not may_end:
            return None
        total = meter.total(end_s)
        energy_j, frames = used_j(self._start, total), self._frames
        self._start, self._frames, self._due_s = total, 0, end_s + _BLOCK_S
        return None if energy_j is None else Sums.of(1000 * energy_j, frames)
