"""A rig's recordings, kept across reads: the measurer and a live workload both read the same rig."""

from __future__ import annotations

from governor.calibrate.rig import Inference, PowerSample, Recording, Rig

_LONGEST_READ_S = 5.0


class Tape:
    def __init__(self, rig: Rig) -> None:
        self.rig = rig
        self.power: list[PowerSample] = []
        self.reports: list[Inference] = []
        self.throttled: set[str] = set()
        self.latest: Recording = rig.read()

    def record(self, wait_s: float = 0.0) -> float:
        """Let `wait_s` pass, add what the rig has recorded, and return the board's time."""
        while True:
            self.latest = self.rig.read(min(wait_s, _LONGEST_READ_S))
            self.power += self.latest.power
            self.reports += self.latest.reports
            self.throttled.update(self.latest.throttled)
            wait_s -= _LONGEST_READ_S
            if wait_s <= 0:
                return self.latest.now_s

    def erase(self) -> None:
        self.power, self.reports, self.throttled = [], [], set()
