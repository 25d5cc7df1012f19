"""How often the hardware has slowed the clocks for drawing too much. No clock's file shows it."""

from __future__ import annotations

from governor.board.kernel_files import KernelFiles, children, number_or_none, read_or_none

_HWMON = "/sys/class/hwmon"
REMEDY = "Check the power supply, or choose a lower power mode."


def find_counters(files: KernelFiles) -> list[str]:
    return [
        counter
        for device in children(files, _HWMON)
        if read_or_none(files, f"{device}/name") == "soctherm_oc"
        for counter in children(files, device, r"oc\d_event_cnt")
    ]


class OverCurrent:
    def __init__(self, files: KernelFiles) -> None:
        self._files = files
        self._counters = find_counters(files)

    def count(self) -> int | None:
        """Since boot; None where the kernel does not count."""
        counts = [number_or_none(self._files, path) for path in self._counters]
        known = [count for count in counts if count is not None]
        return sum(known) if known else None


def describe(count: int) -> str:
    return f"Over-current has throttled the board {'once' if count == 1 else f'{count} times'} since it booted."
