"""Temperatures, and whether the kernel is cooling the chip by slowing it."""

from __future__ import annotations

import re
from typing import NamedTuple

from governor.board.kernel_files import KernelFiles, children, number_or_none, read_or_none

THERMAL = "/sys/class/thermal"
# A zone that is powered down or unwired reads -256.
_PLAUSIBLE_C = (-60.0, 150.0)
_THROTTLING_DEVICE = re.compile(r"balanced|cpufreq|devfreq")


class _Zone(NamedTuple):
    path: str
    trip_c: float | None


class _Trip(NamedTuple):
    temperature_c: float
    kind: str | None
    throttles: bool  # a cooling device that slows the CPU or GPU is bound to it


class Heat(NamedTuple):
    temperature_c: float | None
    headroom_c: float | None


class Thermal:
    def __init__(self, files: KernelFiles) -> None:
        self._files = files
        zones = children(files, THERMAL, r"thermal_zone\d+")
        # The power chip has no sensor, and reports a constant 50 or 100 degrees.
        trips = {zone: self._trips(zone) for zone in zones if not self._type(zone).startswith("PMIC")}
        bindings_known = any(trip.throttles for found in trips.values() for trip in found)
        self._zones = [_Zone(f"{zone}/temp", _slows_at_c(found, bindings_known)) for zone, found in trips.items()]
        self._coolers = [
            f"{device}/cur_state"
            for device in children(files, THERMAL, r"cooling_device\d+")
            if _THROTTLING_DEVICE.search(self._type(device))
        ]

    def read(self) -> Heat:
        readings = [(self._celsius(zone.path), zone.trip_c) for zone in self._zones]
        sound = [(now_c, trip_c) for now_c, trip_c in readings if now_c is not None]
        return Heat(
            max((now_c for now_c, _ in sound), default=None),
            min((trip_c - now_c for now_c, trip_c in sound if trip_c), default=None),
        )

    def is_throttling(self) -> bool:
        if any(number_or_none(self._files, path) for path in self._coolers):
            return True
        headroom_c = self.read().headroom_c
        return headroom_c is not None and headroom_c <= 0

    def _type(self, directory: str) -> str:
        return read_or_none(self._files, f"{directory}/type") or ""

    def _trips(self, zone: str) -> list[_Trip]:
        throttling = {
            f"{zone}/trip_point_{read_or_none(self._files, f'{cooler}_trip_point')}_temp"
            for cooler in children(self._files, zone, r"cdev\d+")
            if _THROTTLING_DEVICE.search(self._type(cooler))
        }
        return [
            _Trip(trip_c, read_or_none(self._files, path[: -len("temp")] + "type"), path in throttling)
            for path in children(self._files, zone, r"trip_point_\d+_temp")
            for trip_c in [self._celsius(path)]
            if trip_c is not None and trip_c > 0
        ]

    def _celsius(self, path: str) -> float | None:
        millidegrees = number_or_none(self._files, path)
        if millidegrees is None or not _PLAUSIBLE_C[0] < millidegrees / 1000 < _PLAUSIBLE_C[1]:
            return None
        return millidegrees / 1000


def _slows_at_c(trips: list[_Trip], bindings_known: bool) -> float | None:
    """Where a zone starts to cost speed. Other trips drive fans, alerts and the memory's refresh, even passive ones."""
    slowing = [trip.temperature_c for trip in trips if trip.throttles or trip.kind in ("hot", "critical")]
    if not bindings_known:
        slowing += sorted(trip.temperature_c for trip in trips if trip.kind == "passive")[-1:]
    return min(slowing, default=None)
