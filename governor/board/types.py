"""What the rest of the program knows about a board."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

DEFAULT_EMC_FLOOR_MHZ = 408.0
# Lower memory rates are reported to lose camera frames and stall boards.
LOWEST_EMC_FLOOR_MHZ = 204.0


@dataclass(frozen=True)
class BoardInfo:
    name: str  # one of BOARD_NAMES, or the SoC's name for a board that is not listed
    description: str
    release: str | None  # such as "R32.7.6"
    simulated: bool
    boot_id: str


class PowerSensor(Protocol):
    @property
    def name(self) -> str:
        """The source and rails, for profiles and `status`."""

    @property
    def interval_s(self) -> float:
        """How often a fresh value appears. Each value is the mean over about that long."""

    def read_w(self) -> float | None:
        """The module's total power, or None if this read failed."""
