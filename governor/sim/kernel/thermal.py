"""One chip temperature, the zones that show it, and the kernel's throttling."""

from __future__ import annotations

import errno
import math
from functools import partial

from governor.model.clocks import Clocks
from governor.sim.boards.spec import BoardSpec, Zone
from governor.sim.kernel.tree import Directory, Tree, kernel_error

THERMAL = "/sys/class/thermal"

# All assumed: a passive heat sink, and step-wise cooling that takes a tenth off the caps at each poll.
_RESISTANCE_C_PER_W = 5.0
_TIME_CONSTANT_S = 60.0
_POLL_S = 1.0
_HYSTERESIS_C = 2.0
_DEEPEST_STATE = 8


class Thermal:
    def __init__(self, tree: Tree, spec: BoardSpec) -> None:
        self.ambient_c = 25.0
        self.temperature_c = 35.0
        self.held = False  # at a temperature that a test chose
        self.imposed = Clocks(0, 0, 0)  # caps that a test chose; 0 is none
        self.readings = {zone.name: zone.reading for zone in spec.zones}
        self.due_s = math.inf
        self.over_current_events = 0
        self._state = 0
        self._spec = spec
        bound = {trip.cooling for zone in spec.zones for trip in zone.trips if trip.cooling}
        coolers = sorted(bound.union(spec.coolers))
        for index, cooler in enumerate(coolers):
            files = Directory(tree, f"{THERMAL}/cooling_device{index}")
            files.text("type", cooler)
            files.live("cur_state", partial(self._cooling_state, cooler))
        for index, zone in enumerate(spec.zones):
            self._add_zone(tree, Directory(tree, f"{THERMAL}/thermal_zone{index}"), zone, coolers)
        if not spec.old_kernel:
            counters = Directory(tree, "/sys/class/hwmon/hwmon9")
            counters.text("name", "soctherm_oc")
            counters.text("oc1_event_cnt", 0)
            counters.text("oc2_event_cnt", 0)
            counters.live("oc3_event_cnt", lambda: self.over_current_events)

    def _add_zone(self, tree: Tree, files: Directory, zone: Zone, coolers: list[str]) -> None:
        files.text("type", zone.name)
        files.live("temp", partial(self._millidegrees, zone.name))
        for index, trip in enumerate(zone.trips):
            files.text(f"trip_point_{index}_temp", round(1000 * trip.temperature_c))
            files.text(f"trip_point_{index}_type", trip.kind)
        bound = [(index, trip.cooling) for index, trip in enumerate(zone.trips) if trip.cooling]
        for binding, (index, cooler) in enumerate(bound):
            files.text(f"cdev{binding}_trip_point", index)
            tree.link(f"{files.path}/cdev{binding}", f"{THERMAL}/cooling_device{coolers.index(cooler)}")

    def _cooling_state(self, cooler: str) -> int:
        caps, top = self.caps(), self._spec.top
        if "gpu" in cooler or "devfreq" in cooler:
            return math.ceil(round(10 * (1 - caps.gpu_mhz / top.gpu_mhz), 6))
        return math.ceil(round(10 * (1 - caps.cpu_mhz / top.cpu_mhz), 6)) if "cpu" in cooler else 0

    def _millidegrees(self, name: str) -> int:
        reading = self.readings[name]
        if reading is None:
            return 500 * round(2 * self.temperature_c)
        if math.isnan(reading):
            raise kernel_error(errno.EAGAIN)
        return round(1000 * reading)

    def heat(self, duration_s: float, power_w: float) -> None:
        if not self.held:
            steady_c = self.ambient_c + _RESISTANCE_C_PER_W * power_w
            self.temperature_c = steady_c + (self.temperature_c - steady_c) * math.exp(-duration_s / _TIME_CONSTANT_S)

    def wake(self, now_s: float, power_w: float) -> None:
        """Poll only while the trip point is within reach."""
        if self.due_s == math.inf:
            steady_c = self.temperature_c if self.held else self.ambient_c + _RESISTANCE_C_PER_W * power_w
            if self._state or max(steady_c, self.temperature_c) >= self._spec.throttle_c:
                self.due_s = now_s + _POLL_S

    def poll(self) -> None:
        self.due_s = math.inf
        if self.temperature_c >= self._spec.throttle_c:
            self._state = min(self._state + 1, _DEEPEST_STATE)
        elif self._state and self.temperature_c < self._spec.throttle_c - _HYSTERESIS_C:
            self._state -= 1

    def caps(self) -> Clocks:
        share = 1 - self._state / 10
        return Clocks(*(min(share * top, imposed or top) for top, imposed in zip(self._spec.top, self.imposed)))
