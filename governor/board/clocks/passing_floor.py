"""The TX1's and Nano's CPU limits, whose minimum shows a driver's passing floor in place of what was written."""

from __future__ import annotations

from typing import Callable

from governor.board.clocks.control import Kernel, Settings
from governor.board.clocks.cpufreq import Cluster
from governor.board.clocks.knob import IgnoredError
from governor.board.nvpmodel import PowerMode

# What streaming USB asks for. It is no step, so no tool writes it; other drivers' floors are found by a test.
_USB_FLOOR_KHZ = 1_200_000
_UNKNOWN = -1  # matches no minimum, so the next write is not skipped


class MaskedCluster(Cluster):
    def __init__(
        self, kernel: Kernel, policy: str, rates: list[int], cores: list[int], gpu_is_pinned: Callable[[], bool]
    ) -> None:
        super().__init__(kernel, policy, rates, cores)
        self._gpu_is_pinned = gpu_is_pinned  # the mark of jetson_clocks, whose pin can look like a floor
        self._minimum = self._knobs["min"]
        self._passing: int | None = None  # a shown minimum that is known to be a driver's
        self._replaced = 0  # the minimum that the write in progress replaces

    def snapshot(self, now: Settings) -> Settings:
        return super().snapshot(self.unmask(now, None, None, may_write=False))

    def unmask(self, now: Settings, written: Settings | None, new_mode: PowerMode | None, may_write: bool) -> Settings:
        shown = now["min"]
        expected = written["min"] if written and not new_mode else self._mode_minimum()
        if shown == _USB_FLOOR_KHZ and expected > shown:  # somebody has written a lower one
            expected = self._mode_minimum()
        if shown != self._passing:
            self._passing = None
        if shown <= expected:
            return now
        if shown not in (_USB_FLOOR_KHZ, self._passing):
            if not may_write:
                return {**now, "min": expected} if self._looks_passing(now) else now
            if not self._survives(expected, shown):
                return now
        self._passing = shown
        return {**now, "min": expected}

    def confirm(self, original: Settings) -> Settings:
        now = self.read()
        shown, clamped = now["min"], self.is_pin(now) and self._may_be_clamped()
        lower = original["min"] if original["min"] < shown else self._mode_minimum()
        if shown <= lower or shown == _USB_FLOOR_KHZ or self._gpu_is_pinned() or clamped:
            return {}
        self._passing = shown if self._survives(lower, shown) else None
        return {"min": lower if self._passing else shown}

    def guess_written(self, now: Settings) -> Settings:
        # A passing floor can show the very minimum that is wanted, over a lower one of ours.
        guess = super().guess_written(now)
        return {**now, "min": _UNKNOWN} if guess == now else guess

    def write(self, wanted: Settings, current: Settings, now: Settings) -> Settings:
        self._replaced = now["min"] if current["min"] == _UNKNOWN else current["min"]
        seen = super().write(wanted, current, now)
        # A passing floor is cut off at the upper limit, so it moves with that.
        seen["min"] = self._minimum.get()
        self._passing = seen["min"] if seen["min"] > wanted["min"] else None
        return seen

    def _set(self, end: str, value: int, before: int) -> int:
        if end == "max":
            return super()._set(end, value, before)
        shown = self._minimum.get()
        if value >= shown:
            return super()._set(end, value, shown)
        found = self._lower_to(value)
        if found > value and not self._takes_writes(value, found):
            raise IgnoredError(self._minimum.path, value, found)
        return found

    def _minimum_is(self, written: int) -> bool:
        return self._minimum.get() in (written, _USB_FLOOR_KHZ)

    def _looks_passing(self, now: Settings) -> bool:
        """A floor above the power mode's cap, or above the heat's, looks like a pin."""
        capped = now["max"] == self.unpinned()["max"] < _USB_FLOOR_KHZ or self._may_be_clamped()
        return self.is_pin(now) and capped and not self._gpu_is_pinned()

    def _survives(self, lower: int, shown: int) -> bool:
        """Whether `shown` outlasts the write of a lower minimum. If not, somebody wrote it, and it is put back."""
        if self._lower_to(lower) == shown:
            return True
        super()._set("min", shown, lower)
        return False

    def _takes_writes(self, value: int, found: int) -> bool:
        """A write that a driver's floor hides is checked by a detour just above that floor."""
        if found >= self._knobs["max"].get():
            return found <= _USB_FLOOR_KHZ or found != self._replaced
        for _ in range(2):
            self._minimum.put(found + 1)
            if self._minimum.get() > found:
                return self._lower_to(value, found) <= found
        return False

    def _lower_to(self, value: int, floor: int = 0) -> int:
        # These kernels apply a limit inside the write, so there is nothing to wait for.
        for _ in range(2):
            self._minimum.put(value)
            found = self._minimum.get()
            if found <= max(value, floor):
                break
        return found

    def _mode_minimum(self) -> int:
        return self.unpinned()["min"]
