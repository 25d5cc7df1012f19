"""The GPU's devfreq device, with rail-gating."""

from __future__ import annotations

import errno
import math
from functools import partial

from governor.sim.boards.spec import BoardSpec
from governor.sim.kernel.rate import GPU_DELAYS, Rate, to_hz
from governor.sim.kernel.stock_governors import Activity, Podgov
from governor.sim.kernel.tree import Directory, File, Tree, kernel_error

DEVFREQ = "/sys/class/devfreq"

_GOVERNORS = ("wmark_active", "wmark_simple", "nvhost_podgov", "userspace", "performance", "simple_ondemand")


class Devfreq:
    """A pair of limits, with the rules of either kernel generation."""

    def __init__(self, tree: Tree, name: str, rate: Rate, old_kernel: bool, activity: Activity) -> None:
        self.rate = rate
        self.path = f"{DEVFREQ}/{name}"
        self.min_hz, self.max_hz = rate.bottom_hz, rate.top_hz
        self.thermal_cap_hz = rate.top_hz
        self._old_kernel, self._activity = old_kernel, activity
        files = Directory(tree, self.path)
        files.text("available_frequencies", " ".join(map(str, rate.steps_hz)))
        files.live("cur_freq", self._shown_hz)
        files.live("target_freq", lambda: rate.target_hz)
        files.number("min_freq", lambda: self.limits_hz()[0], self.store_min, stored=lambda: self.min_hz)
        files.number("max_freq", lambda: self.limits_hz()[1], self.store_max, stored=lambda: self.max_hz)

    def _shown_hz(self) -> int:
        return self.rate.shown_hz(self._activity.now_s)

    def limits_hz(self) -> tuple[int, int]:
        """On 4.x a thermal cap applies below devfreq, so the limits do not show it."""
        if self._old_kernel:
            return self.min_hz, self.max_hz
        highest_hz = min(self.max_hz, self.thermal_cap_hz)
        return min(self.min_hz, highest_hz), highest_hz

    def store_min(self, hz: int) -> None:
        if self._old_kernel and self.max_hz and hz > self.max_hz:
            raise kernel_error(errno.EINVAL)
        self.min_hz = min(max(hz, self.rate.bottom_hz), self.rate.top_hz)

    def store_max(self, hz: int) -> None:
        if not self._old_kernel:
            hz = max(hz or self.rate.top_hz, self.rate.bottom_hz)
        elif hz and hz < self.min_hz:
            raise kernel_error(errno.EINVAL)
        self.max_hz = min(hz, self.rate.top_hz)


class Gpu(Devfreq):
    def __init__(self, tree: Tree, spec: BoardSpec, activity: Activity, low_voltage_hz: int) -> None:
        super().__init__(tree, spec.gpu_name, Rate(spec.gpu_mhz, GPU_DELAYS), spec.old_kernel, activity)
        self._tree, self._spec = tree, spec
        self.store_min(to_hz(spec.gpu_floor_mhz))
        # From R36 the governor is built outside the kernel's tree, without the setting that gives it a history.
        self.podgov = Podgov(activity, keeps_history=spec.release < 36)
        self._sampled_limits_hz = self.limits_hz()
        self._low_voltage_hz = low_voltage_hz
        self.powered = False
        self.gate_s = math.inf
        self.railgate_enable, self.railgate_delay_ms = 1, 500
        self.emc3d_ratio = self._applied_ratio = spec.emc3d_ratio
        self._governor, self._scaling = "nvhost_podgov", 1
        self._never_powered = spec.late_gpu
        self._add_files()

    def _add_files(self) -> None:
        tree, name = self._tree, self._spec.gpu_name
        files = Directory(tree, self.path)
        files.text("available_governors", " ".join(_GOVERNORS))
        files.choice("governor", lambda: self._governor, self._store_governor, _GOVERNORS)
        files.text("polling_interval", 25)
        platform = "/sys/devices" if self._old_kernel else "/sys/devices/platform"
        bus = "/bus@0" if self._spec.release >= 36 else ""
        device = Directory(tree, f"{platform}{bus}/{name}")
        device.live("power/runtime_status", lambda: "active" if self.powered else "suspended")
        if not self._spec.pci_gpu:
            self._add_nvgpu_files(device)
        for alias in (f"{self.path}/device", f"{platform}/gpu.0", f"/sys/bus/platform/devices/{name}"):
            tree.link(alias, device.path)
        if bus:
            tree.link(f"{platform}/{name}", device.path)
        tree.link(f"{device.path}/devfreq/{name}", self.path)
        tree.hide(self.path, self._never_powered)

    def _add_nvgpu_files(self, device: Directory) -> None:
        device.live("load", self._read_load)
        device.number("railgate_enable", lambda: self.railgate_enable, self._store_railgate)
        device.attribute("railgate_delay", self, "railgate_delay_ms")
        device.attribute("emc3d_ratio", self, "emc3d_ratio")
        device.number("enable_3d_scaling", lambda: self._scaling, self._store_scaling)
        # jetson_clocks finds the GPU by these.
        node = self._spec.gpu_name.partition(".")[2]
        chip = node if node != "gpu" else "ga10b" if self._spec.bpmp else "gm20b"
        for name, text in (("name", node), ("compatible", f"nvidia,{chip}")):
            self._tree.add(f"{device.path}/of_node/{name}", File(0o444, partial(str, f"{text}\0")))

    def _shown_hz(self) -> int:
        return 0 if self._spec.pci_gpu and not self.powered else super()._shown_hz()

    def _read_load(self) -> int:
        # The driver takes and drops a power reference, which marks a powered GPU as last busy now.
        if self.gate_s < math.inf:
            self.gate_s = self._activity.now_s + self.railgate_delay_ms / 1000
        return round(1000 * self._activity.gpu_load)

    def _store_railgate(self, enable: int) -> None:
        self.railgate_enable = int(bool(enable))

    def _store_scaling(self, enable: int) -> None:
        if not (self._old_kernel and self.min_hz == self.max_hz):
            self._scaling = enable

    def _store_governor(self, governor: str) -> None:
        if self._old_kernel and governor == "nvhost_podgov" != self._governor:
            self.min_hz, self.max_hz = self.rate.bottom_hz, self.rate.top_hz
        self._governor = governor

    def update(self, written: bool) -> float:
        """Follow the limits, the governor and the rail; returns how long that blocks a writer."""
        self._update_rail()
        lowest_hz, highest_hz = limits_hz = self.limits_hz()
        if not self.powered:
            self.podgov.suspend()
        elif not self._scaling or self._governor == "performance":
            self.podgov.stop(highest_hz)
        elif self._governor == "userspace":
            self.podgov.stop(self.rate.target_hz)
        else:
            if limits_hz != self._sampled_limits_hz:
                self.sample()
            self.podgov.wake(self.rate.round_up(lowest_hz))
        self._sampled_limits_hz = limits_hz
        wanted_hz = self.wanted_hz()
        if wanted_hz != self.rate.target_hz:
            self._applied_ratio = self.emc3d_ratio
        return self.rate.aim(wanted_hz, self._activity.now_s, written)

    def wanted_hz(self) -> int:
        lowest_hz, highest_hz = self.limits_hz()
        return min(self.rate.round_up(max(lowest_hz, min(self.podgov.request_hz, highest_hz))), self.thermal_cap_hz)

    def sample(self) -> bool:
        """Run the governor; True if it wants another rate."""
        lowest_hz, highest_hz = self.limits_hz()
        self.podgov.sample(self.rate, self.rate.round_up(lowest_hz), highest_hz)
        return self.podgov.request_hz != self.rate.target_hz

    def _update_rail(self) -> None:
        now_s = self._activity.now_s
        if self._activity.busy or not self.railgate_enable:
            self.powered, self.gate_s = True, math.inf
            if self._never_powered:
                self._never_powered = False
                self._tree.hide(self.path, False)
        elif now_s >= self.gate_s:
            self.powered, self.gate_s = False, math.inf
        elif self.powered and self.gate_s == math.inf:
            self.gate_s = now_s + self.railgate_delay_ms / 1000

    def emc_floor_hz(self) -> float:
        if not self.powered:
            return 0.0
        ratio = self._applied_ratio / 1000
        if not self._spec.bpmp and self.rate.hz <= self._low_voltage_hz:
            ratio = min(ratio, self._activity.gpu_load)
        return 4 * self.rate.hz * ratio
