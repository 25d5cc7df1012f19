"""The CPU's clocks: one cpufreq policy for each cluster of cores."""

from __future__ import annotations

import re
from typing import Callable

from governor.board.clocks.control import KHZ_PER_MHZ, Kernel
from governor.board.clocks.min_max import SharedLimits
from governor.board.kernel_files import KernelFiles, children, listed_numbers, number_or_none, read_or_none

CPUFREQ = "/sys/devices/system/cpu/cpufreq"
ONLINE = "/sys/devices/system/cpu/online"
# cpuinfo_cur_freq is counted over microseconds, and a healthy core's reading strays by a few per cent.
_SLOW_FRACTION = 0.9
_COUNTS = 3


class Cluster(SharedLimits):
    def __init__(self, kernel: Kernel, policy: str, rates: list[int], cores: list[int]) -> None:
        paths = f"{policy}/scaling_min_freq", f"{policy}/scaling_max_freq", f"{policy}/scaling_cur_freq"
        super().__init__(kernel, "cpu" + policy.rpartition("policy")[2], "cpu", rates, KHZ_PER_MHZ, paths)
        self.mode_names = [f"cpu{core}" for core in cores]
        self._counted = f"{policy}/cpuinfo_cur_freq"

    def held_back_to(self) -> int | None:
        # scaling_cur_freq is only the kernel's last request, and firmware throttles behind it.
        counts = []
        for _ in range(_COUNTS):
            requested, counted = self.running(), number_or_none(self._kernel.files, self._counted)
            if not counted or counted >= _SLOW_FRACTION * requested:
                return None
            counts.append(counted)
        return max(counts)


def find_clusters(kernel: Kernel, kind: Callable[[Kernel, str, list[int], list[int]], Cluster]) -> list[Cluster]:
    """Those with a core online. The others keep their files, but refuse writes."""
    online = online_cores(kernel.files)
    clusters = []
    for policy in children(kernel.files, CPUFREQ, r"policy\d+"):
        cores = listed_numbers(kernel.files, f"{policy}/related_cpus")
        rates = listed_numbers(kernel.files, f"{policy}/scaling_available_frequencies")
        if rates and (online is None or online.intersection(cores)):
            clusters.append(kind(kernel, policy, rates, cores))
    return clusters


def online_cores(files: KernelFiles) -> set[int] | None:
    spans = re.findall(r"(\d+)(?:-(\d+))?", read_or_none(files, ONLINE) or "")
    return {core for first, last in spans for core in range(int(first), int(last or first) + 1)} or None
