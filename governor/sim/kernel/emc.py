"""The memory clock: the bandwidth manager, the T210's override, and the BPMP firmware's lock."""

from __future__ import annotations

from governor.sim.boards.spec import BoardSpec
from governor.sim.kernel.gpu import DEVFREQ, Devfreq
from governor.sim.kernel.rate import EMC_DELAYS, Rate, to_hz
from governor.sim.kernel.stock_governors import Activity, ActivityMonitor
from governor.sim.kernel.tree import DEBUG, Directory, Tree

EMC_DEVFREQ = f"{DEVFREQ}/bwmgr"

# What an Orin's clock counter measures against the nominal rate.
_MEASURED_SHARE = 3191.93 / 3199


def mode_cap_path(spec: BoardSpec) -> str:
    return "/sys/kernel/" + ("nvpmodel_clk_cap/emc" if spec.release >= 36 else "nvpmodel_emc_cap/emc_iso_cap")


class Emc:
    """The bandwidth manager. A subclass adds the board's way to overrule it."""

    def __init__(self, tree: Tree, spec: BoardSpec, activity: Activity) -> None:
        self.rate = Rate(spec.emc_mhz, EMC_DELAYS)
        self.monitor = ActivityMonitor(activity)
        self.display_hz = 0
        self.floors_hz: dict[str, int] = {}  # those of devices, by their names in the manager
        self.mode_cap_hz = 0  # nvpmodel's; 0 is none
        self.thermal_cap_hz = self.debug_cap_hz = self.rate.top_hz
        self.debug_floor_hz = 0
        self.kernel_warnings: list[str] = []
        self._spec, self._activity = spec, activity
        self._firmware_limit_hz = to_hz(spec.firmware_emc_limit_mhz or spec.emc_mhz[-1])
        self._others_floor_hz = 0.0
        self.devfreq = Devfreq(tree, "bwmgr", self.rate, False, activity) if spec.emc_devfreq else None
        if spec.kernel_manages_emc:
            self._add_manager_files(Directory(tree, f"{DEBUG}/tegra_bwmgr"))
        if spec.release < 36:
            Directory(tree).attribute(mode_cap_path(spec), self, "mode_cap_hz")
        activity_file = "actmon_avg_activity/mc_all" if spec.release < 36 else "debug/cactmon/mc_all"
        Directory(tree, "/sys/kernel").live(activity_file, lambda: round(self.monitor.average_hz() / 1000))
        self.set_camera(spec.csi_camera)
        if spec.bpmp:
            camera = Directory(tree, "/sys/devices/platform/bc00000.rtcpu")
            camera.live("power/runtime_status", lambda: "active" if self.floors_hz["camera"] else "suspended")
            tree.link("/sys/bus/platform/devices/bc00000.rtcpu", camera.path)
        if not spec.kernel_manages_emc:
            Directory(tree).live(
                "sys/class/drm/card1-DP-1/enabled", lambda: "enabled" if self.display_hz else "disabled"
            )

    def set_camera(self, streaming: bool) -> None:
        self.floors_hz["camera"] = streaming * self.rate.round_up(to_hz(self._spec.camera_emc_mhz) or self.rate.top_hz)

    def _add_manager_files(self, files: Directory) -> None:
        files.live("emc_rate", self.shown_hz, 0o400)
        files.text("emc_min_rate", self.rate.bottom_hz, 0o400)
        files.text("emc_max_rate", self.rate.top_hz, 0o400)
        files.attribute("debug_client_floor", self, "debug_floor_hz", 0o700)
        files.number("debug_client_cap", lambda: self.debug_cap_hz, self._store_debug_cap, 0o700)
        files.live("bwmgr_clients_info", self._clients_info)

    def _store_debug_cap(self, hz: int) -> None:
        # The driver stores 0 as the top rate, and that is what a read then shows.
        self.debug_cap_hz = hz or self.rate.top_hz

    def _clients_info(self) -> str:
        top_hz = self.rate.top_hz
        clients_hz = {
            "disp_0": (0, 0, self.display_hz, top_hz, top_hz),
            **{name: (hz, 0, 0, top_hz, top_hz) for name, hz in self.floors_hz.items()},
            "mon": (self.monitor.floor_hz, 0, 0, top_hz, top_hz),
            "gpu": (self._others_floor_hz, 0, 0, top_hz, top_hz),
            "thermal": (0, 0, 0, self.thermal_cap_hz, top_hz),
            "nvpmodel": (0, 0, 0, top_hz, self.mode_cap_hz or top_hz),
            "debug": (self.debug_floor_hz, 0, 0, self.debug_cap_hz, top_hz),
        }
        header = "".join(f"{title:>15}" for title in ("Client", "Floor", "SharedBw", "SharedIsoBw", "Cap", "IsoCap"))
        rows = (f"{name:>14}*" + "".join(f"{hz // 1000:15.0f}" for hz in row) for name, row in clients_hz.items())
        least = f"{'Total ISO_BW after applying efficiency':48}: {self.display_hz // 1000} (Khz)"
        return "\n".join((f"{header} (Khz)", *rows, least))

    def shown_hz(self) -> int:
        return self.rate.shown_hz(self._activity.now_s)

    def forced_hz(self) -> int | None:
        """The rate that replaces the manager's result, if one does."""
        raise NotImplementedError

    def force(self, hz: int | None) -> None:
        """Pin or release as jetson_clocks does."""
        raise NotImplementedError

    def set_power_mode(self, cap_hz: int) -> None:
        if self.devfreq:
            self.devfreq.store_max(cap_hz)
        else:
            self.mode_cap_hz = cap_hz

    def update(self, others_floor_hz: float, written: bool) -> float:
        """Follow the requests; returns how long that blocks a writer."""
        self._others_floor_hz = others_floor_hz
        floor_hz, cap_hz = self._user_limits_hz()
        if self.forced_hz() or floor_hz >= cap_hz:
            self.monitor.stop()
        else:
            self.monitor.wake(self.rate.bottom_hz)
        hz = self._wanted_hz()
        if written and hz < min(self.floors_hz["camera"], self.rate.target_hz):
            self.kernel_warnings.append("the camera lost frames")
        return self.rate.aim(hz, self._activity.now_s, written)

    def sample(self) -> bool:
        """Run the activity monitor; True if that calls for another rate."""
        self.monitor.sample(self.rate.hz, self.rate.bottom_hz, self.rate.top_hz)
        return self._wanted_hz() != self.rate.target_hz

    def _user_limits_hz(self) -> tuple[int, int]:
        return self.devfreq.limits_hz() if self.devfreq else (self.debug_floor_hz, self.debug_cap_hz)

    def _wanted_hz(self) -> int:
        floor_hz, cap_hz = self._user_limits_hz()
        hz = self.forced_hz() or min(
            max(self._others_floor_hz, self.monitor.floor_hz, floor_hz, self.display_hz, *self.floors_hz.values()),
            self.mode_cap_hz or self.rate.top_hz,
            max(min(cap_hz, self.thermal_cap_hz), self.display_hz),
        )
        return min(self.rate.round_up(hz), self._firmware_limit_hz)

    def _listed_khz(self) -> str:
        return "".join(f"{hz // 1000} " for hz in self.rate.steps_hz) + "(kHz)"


class OverrideEmc(Emc):
    """TX1 and Nano. The override is a clock user with an enable count, and it beats every cap."""

    def __init__(self, tree: Tree, spec: BoardSpec, activity: Activity) -> None:
        super().__init__(tree, spec, activity)
        self._references = 0
        self._override_hz = self.rate.top_hz
        clocks = Directory(tree, f"{DEBUG}/clk")
        clocks.live("emc/clk_rate", self.shown_hz)
        clocks.text("emc_master/clk_possible_rates", self._listed_khz())
        rows = (f"{hz // 1000:<10} 0" for hz in self.rate.steps_hz)
        stats = "\n".join(("rate kHz   time", *rows, "transitions:    0", "time-stamp:     0"))
        Directory(tree, f"{DEBUG}/tegra_emc").text("stats", stats)
        files = Directory(tree, f"{DEBUG}/clk/override.emc")
        files.number("clk_update_rate", self._enabled, self._store_rate, 0o200, lambda: self.forced_hz() or "off")
        files.number("clk_state", self._enabled, self._store_state, stored=lambda: self._references)
        files.live("clk_enable_count", lambda: self._references)
        files.live("clk_rate", self.shown_hz)

    def _enabled(self) -> int:
        return int(self._references > 0)

    def _store_rate(self, hz: int) -> None:
        self._override_hz = self.rate.round_up(hz)

    def _store_state(self, enable: int) -> None:
        if enable or self._references:
            self._references += 1 if enable else -1
        else:
            self.kernel_warnings.append("override.emc was disabled more often than it was enabled")

    def forced_hz(self) -> int | None:
        return self._override_hz if self._references else None

    def force(self, hz: int | None) -> None:
        if hz:
            self._store_rate(hz)
        self._store_state(bool(hz))


class BpmpEmc(Emc):
    """TX2 and later. A written rate holds only while the firmware is kept from choosing its own."""

    def __init__(self, tree: Tree, spec: BoardSpec, activity: Activity) -> None:
        super().__init__(tree, spec, activity)
        self._locked = self._halted = 0
        self._held_hz = self.rate.top_hz
        self._asked_hz = 0  # the last rate written under the lock
        files = Directory(tree, f"{DEBUG}/bpmp/debug")
        files.number("clk/emc/rate", self._booked_hz, self._store_rate, stored=lambda: self.forced_hz() or "free")
        files.number("clk/emc/mrq_rate_locked", lambda: self._locked, lambda on: self._hold(on, self._halted))
        files.live("clk/emc/pto_counter", lambda: round(self.shown_hz() * _MEASURED_SHARE))
        files.text("clk/emc/state", 1)
        files.text("clk/emc/min_rate", self.rate.bottom_hz)
        files.text("clk/emc/max_rate", self.rate.top_hz)
        files.text("clk/emc/dvfs_table", "\n".join(f"{600 + 20 * n} {hz}" for n, hz in enumerate(self.rate.steps_hz)))
        files.text("emc/possible_rates", self._listed_khz())
        if spec.bwmgr_halt:
            files.number("bwmgr/bwmgr_halt", lambda: self._halted, lambda on: self._hold(self._locked, on))
        if spec.release >= 36:
            Directory(tree).number(mode_cap_path(spec), self._shown_cap_hz, self._store_cap, stored=self._cap_hz)

    def _shown_cap_hz(self) -> int:
        return self._booked_hz() if self.forced_hz() and self._echoes() else self.forced_hz() or self._cap_hz()

    def _echoes(self) -> bool:
        return self._spec.bwmgr_halt and self._asked_hz not in (0, self.rate.target_hz)

    def _booked_hz(self) -> int:
        """From Orin on, `rate` gives a locked request back whether or not the memory runs at it."""
        if not self._echoes():
            return self.shown_hz()
        return min(self._asked_hz, self._cap_hz()) if self._spec.release >= 36 else self._asked_hz

    def _cap_hz(self) -> int:
        return self.rate.round_up(self.mode_cap_hz or self.rate.top_hz)

    def _store_cap(self, hz: int) -> None:
        # The driver rounds the new cap under the present one, so user space can only lower it.
        self.mode_cap_hz = min(hz or self.rate.top_hz, self._cap_hz())

    def _hold(self, locked: int, halted: int) -> None:
        if not self.forced_hz():
            self._held_hz = self.rate.target_hz
        self._locked, self._halted = int(bool(locked)), int(bool(halted))
        self._asked_hz *= self._locked

    def _store_rate(self, hz: int) -> None:
        self._asked_hz = self._locked * self.rate.round_up(hz)
        self._held_hz = min(self.rate.round_up(hz), self._firmware_limit_hz)

    def forced_hz(self) -> int | None:
        if not self._locked or (self._spec.bwmgr_halt and not self._halted):
            return None
        return min(self._held_hz, self._cap_hz()) if self._spec.release >= 36 else self._held_hz

    def force(self, hz: int | None) -> None:
        self._hold(bool(hz), bool(hz) and self._spec.bwmgr_halt)
        if hz:
            self._store_rate(hz)
