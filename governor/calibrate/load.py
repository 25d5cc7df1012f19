"""CPU time that other programs take while a point is measured."""

from __future__ import annotations

import contextlib
import os
import time
from typing import Iterable

import psutil

_BLAME_INTERVAL_S = 0.3
_BLAMED_SHARE = 0.1
_MOST_BLAMED = 3
_KERNEL_PARENT = 2, "kthreadd"


class LoadWatch:
    """Counts from its construction. This process, those in `pids` and all their descendants are the workload."""

    def __init__(self, pids: Iterable[int] = ()) -> None:
        self._roots = {os.getpid(), *pids}
        self._began_s = time.monotonic()
        self._others_s = self._others_cpu_s()
        self._kernel_s = _kernel_threads_cpu_s()

    def other_cores(self) -> float:
        """How many cores other programs have kept busy, on average."""
        # The kernel's threads work for whoever uses the GPU and the camera, and are nobody's to stop.
        kernel_s = sum(cpu_s - self._kernel_s.get(pid, 0.0) for pid, cpu_s in _kernel_threads_cpu_s().items())
        return max(self._others_cpu_s() - self._others_s - kernel_s, 0.0) / (time.monotonic() - self._began_s)

    def busiest(self) -> list[str]:
        """The other programs that take the most CPU time now."""
        blameless = {*self._own(), *_kernel_threads_cpu_s()}
        before_s = {key: cpu_s for key, (_, cpu_s) in _names_and_cpu_s().items()}
        time.sleep(_BLAME_INTERVAL_S)
        used = [
            (cpu_s - before_s.get((pid, created_s), 0.0), f"{name!a}, pid {pid}")
            for (pid, created_s), (name, cpu_s) in _names_and_cpu_s().items()
            if pid not in blameless
        ]
        ranked = sorted(used, reverse=True)[:_MOST_BLAMED]
        return [who for used_s, who in ranked if used_s > _BLAMED_SHARE * _BLAME_INTERVAL_S]

    def _own(self) -> dict[int, psutil.Process]:
        own = {}
        for pid in self._roots:
            with contextlib.suppress(psutil.Error):
                root = psutil.Process(pid)
                own.update({process.pid: process for process in (root, *root.children(recursive=True))})
        return own

    def _others_cpu_s(self) -> float:
        own_s = 0.0
        for process in self._own().values():
            with contextlib.suppress(psutil.Error):
                times = process.cpu_times()
                own_s += times.user + times.system + times.children_user + times.children_system
        # Interrupts are left out: most of them come from the workload's own GPU and camera.
        total = psutil.cpu_times()
        return total.user + total.nice + total.system - own_s


def _kernel_threads_cpu_s() -> dict[int, float]:
    """By pid. Empty in a container, which does not show them."""
    pid, name = _KERNEL_PARENT
    found = {}
    with contextlib.suppress(psutil.Error):
        parent = psutil.Process(pid)
        for thread in parent.children() if parent.name() == name else ():
            with contextlib.suppress(psutil.Error):
                found[thread.pid] = sum(thread.cpu_times()[:2])
    return found


def _names_and_cpu_s() -> dict[tuple[int, float], tuple[str, float]]:
    """By pid and creation time, because pids are reused and the kernel's workers rename themselves."""
    found = (process.info for process in psutil.process_iter(["pid", "create_time", "name", "cpu_times"]))
    return {
        (info["pid"], info["create_time"]): (info["name"], sum(info["cpu_times"][:2]))
        for info in found
        if info["cpu_times"]
    }


def is_visible(pid: int) -> bool:
    """False for a process in another container, whose pid the daemon gives as 0 or this process cannot see."""
    return pid > 0 and psutil.pid_exists(pid)
