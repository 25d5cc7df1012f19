"""cpufreq policies and core hotplug."""

from __future__ import annotations

import errno
import itertools
import math
from bisect import bisect_left
from functools import partial
from typing import Iterable

from governor.sim.boards.spec import BoardSpec
from governor.sim.kernel.rate import CPU_DELAYS, Rate, to_hz
from governor.sim.kernel.schedutil import MainlineSchedutil, TegraSchedutil
from governor.sim.kernel.stock_governors import Activity
from governor.sim.kernel.tree import Directory, Show, Tree, kernel_error

CPUS = "/sys/devices/system/cpu"

_GOVERNORS = ("interactive", "conservative", "ondemand", "userspace", "powersave", "performance", "schedutil")
_FIXED_SHARES = {"powersave": 0.0, "performance": 1.0}
# Assumed: on 5.x a work item applies new limits after the write has returned.
_LIMITS_LAG_S = 0.001
# What a T210's USB driver asks for while data streams.
USB_FLOOR_MHZ = 1200


class Policy:
    """One cluster. Its files count in kHz."""

    def __init__(self, tree: Tree, spec: BoardSpec, index: int, activity: Activity) -> None:
        cores = spec.clusters[index]
        self.rate = Rate(spec.cluster_mhz[index] if spec.cluster_mhz else spec.cpu_mhz, CPU_DELAYS)
        self.cores, self.online = cores, set(cores)
        self.path = f"{CPUS}/cpufreq/policy{cores[0]}"
        self.min_hz, self.max_hz = self.rate.round_up(to_hz(spec.cpu_floor_mhz)), self.rate.top_hz
        self.thermal_cap_hz = self.hardware_cap_hz = self.rate.top_hz
        self.limits_hz = self._earlier_limits_hz = self.min_hz, self.max_hz
        self._limits_shown_s = -math.inf
        self._governor = "schedutil"
        self._old_kernel, self._activity = spec.old_kernel, activity
        self._has_passing_floors = not spec.bpmp
        self.set_passing_floor(to_hz(USB_FLOOR_MHZ) * spec.usb_camera)
        self._add_files(Directory(tree, self.path))

    def _add_files(self, files: Directory) -> None:
        rate = self.rate
        fixed = {
            "scaling_available_frequencies": "".join(f"{hz // 1000} " for hz in rate.steps_hz),
            "scaling_available_governors": "".join(f"{name} " for name in _GOVERNORS),
            "cpuinfo_min_freq": rate.bottom_hz // 1000,
            "cpuinfo_max_freq": rate.top_hz // 1000,
            "related_cpus": " ".join(map(str, self.cores)),
        }
        for name, value in fixed.items():
            files.live(name, self._if_active(partial(str, value)))
        files.live("affected_cpus", self._if_active(lambda: " ".join(map(str, sorted(self.online)))))
        files.live("scaling_cur_freq", self._if_active(lambda: rate.shown_hz(self._activity.now_s) // 1000))
        files.live("cpuinfo_cur_freq", self._if_active(self._measured_khz), 0o400)
        files.choice("scaling_governor", lambda: self._governor, self._store_governor, _GOVERNORS)
        show_min, show_max = (self._if_active(partial(self._limit_khz, end)) for end in (0, 1))
        files.number("scaling_min_freq", show_min, self._store_min_khz, stored=lambda: self.min_hz // 1000)
        files.number("scaling_max_freq", show_max, self._store_max_khz, stored=lambda: self.max_hz // 1000)

    def _if_active(self, show: Show) -> Show:
        def guarded() -> object:
            if not self.online and not self._old_kernel:
                raise kernel_error(errno.EBUSY)
            return show()

        return guarded

    def _measured_khz(self) -> object:
        return (
            min(self.rate.shown_hz(self._activity.now_s), self.hardware_cap_hz) // 1000 if self.online else "<unknown>"
        )

    def _limit_khz(self, end: int) -> int:
        lagging = self._activity.now_s < self._limits_shown_s
        return (self._earlier_limits_hz if lagging else self.limits_hz)[end] // 1000

    def _store_min_khz(self, khz: int) -> None:
        self._store_limits(1000 * khz, self.max_hz)

    def _store_max_khz(self, khz: int) -> None:
        self._store_limits(self.min_hz, 1000 * khz)

    def _store_limits(self, min_hz: int, max_hz: int) -> None:
        self._require_online()
        if self._old_kernel and min_hz > max_hz:
            raise kernel_error(errno.EINVAL)
        if not self._old_kernel and self._activity.now_s >= self._limits_shown_s:
            self._earlier_limits_hz = self.limits_hz
            self._limits_shown_s = self._activity.now_s + _LIMITS_LAG_S
        self.set_limits(min_hz, max_hz)

    def _store_governor(self, governor: str) -> None:
        self._require_online()
        self._governor = governor

    def _require_online(self) -> None:
        if not self.online:
            raise kernel_error(errno.EINVAL if self._old_kernel else errno.EBUSY)

    def set_limits(self, min_hz: int, max_hz: int) -> None:
        self.min_hz, self.max_hz = (min(max(hz, self.rate.bottom_hz), self.rate.top_hz) for hz in (min_hz, max_hz))
        highest_hz = min(self.max_hz, self.thermal_cap_hz)
        lowest_hz = min(max(self.min_hz, self._passing_floor_hz), highest_hz)
        # If no step lies between the limits, the kernel raises the upper one to the next step.
        self.limits_hz = lowest_hz, max(highest_hz, self.rate.round_up(lowest_hz))

    def set_passing_floor(self, hz: int) -> None:
        """A driver's request, which a T210 shows in place of the written minimum."""
        self._passing_floor_hz = hz * self._has_passing_floors
        self.set_limits(self.min_hz, self.max_hz)

    def set_thermal_cap(self, hz: int) -> None:
        self.thermal_cap_hz = hz
        self.set_limits(self.min_hz, self.max_hz)

    def update(self, share: float, written: bool) -> float:
        rate, (lowest_hz, highest_hz) = self.rate, self.limits_hz
        request_hz = _FIXED_SHARES.get(self._governor, share) * rate.top_hz
        if self._governor == "userspace":
            request_hz = rate.target_hz
        wanted_hz = min(rate.round_up(max(request_hz, lowest_hz)), rate.round_down(highest_hz))
        return rate.aim(wanted_hz, self._activity.now_s, written)


class Cpu:
    def __init__(self, tree: Tree, spec: BoardSpec, activity: Activity, idle_wakeup_s: float) -> None:
        self.policies = [Policy(tree, spec, index, activity) for index in range(len(spec.clusters))]
        self.schedutil = (TegraSchedutil if spec.release < 36 else MainlineSchedutil)(activity, idle_wakeup_s)
        self._step_shares = sorted({hz / each.rate.top_hz for each in self.policies for hz in each.rate.steps_hz})
        self._lowest_share = self._highest_share = 0.0
        self._step = 0
        self.speed = 0.0  # the share of its top rate at which the fastest cluster runs
        self.cores = {core: policy for policy in self.policies for core in policy.cores}
        self.hz = 0  # of the slowest cluster that is online: the one that the workload is taken to wait for
        self._emc_floors_hz = {
            hz: max((to_hz(emc) for start, emc in spec.cpu_emc_mhz if hz >= to_hz(start)), default=0)
            for policy in self.policies
            for hz in policy.rate.steps_hz
        }
        self.emc_floor_hz = 0
        self.online: tuple[int, ...] = ()
        files = Directory(tree, CPUS)
        files.live("online", lambda: _ranges(core for policy in self.policies for core in policy.online))
        for name in ("present", "possible"):
            files.text(name, _ranges(self.cores))
        for core, policy in self.cores.items():
            files.number(f"cpu{core}/online", partial(self._is_online, core), partial(self.set_online, core))
            tree.link(f"{CPUS}/cpu{core}/cpufreq", policy.path)

    def _is_online(self, core: int) -> int:
        return int(core in self.cores[core].online)

    def set_online(self, core: int, online: int) -> None:
        if not online and not any(policy.online - {core} for policy in self.policies):
            raise kernel_error(errno.EBUSY)
        cores = self.cores[core].online
        (cores.add if online else cores.discard)(core)

    def review(self) -> None:
        """Take in new limits and cores, on which the governor looks again at once."""
        online = [policy for policy in self.policies if policy.online]
        self.online = tuple(sorted(core for policy in online for core in policy.online))
        self._lowest_share = min(policy.limits_hz[0] / policy.rate.top_hz for policy in online)
        self._highest_share = max(policy.limits_hz[1] / policy.rate.top_hz for policy in online)
        self.sample()

    def sample(self) -> bool:
        """Run the governor; True if it wants another step."""
        self.schedutil.sample(self._lowest_share, self._highest_share)
        share = min(max(self.schedutil.share, self._lowest_share), self._highest_share)
        earlier, self._step = self._step, bisect_left(self._step_shares, share)
        return self._step != earlier

    def update(self, written: bool) -> float:
        """Follow the limits and the governor; returns how long that blocks a writer."""
        blocked_s, slowest_hz, fastest_hz = 0.0, math.inf, 0
        for policy in self.policies:
            if not policy.online:
                continue
            blocked_s += policy.update(self.schedutil.share, written)
            slowest_hz = min(slowest_hz, policy.rate.hz, policy.hardware_cap_hz)
            if policy.rate.hz > fastest_hz:
                fastest_hz, self.speed = policy.rate.hz, policy.rate.hz / policy.rate.top_hz
        self.hz, self.emc_floor_hz = int(slowest_hz), self._emc_floors_hz[fastest_hz]
        return blocked_s


def _ranges(cores: Iterable[int]) -> str:
    """As the kernel lists cores: "0,3-5"."""
    runs = ([core for _, core in run] for _, run in itertools.groupby(enumerate(sorted(cores)), lambda p: p[1] - p[0]))
    return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else str(run[0]) for run in runs)
