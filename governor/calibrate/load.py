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


class LoadWatch:
    """Counts from its construction. This process, those in `pids` and all their descendants are the workload."""

    def __init__(self, pids: Iterable[int] = ()) -> None:
        self._roots = {os.getpid(), *pids}
        self._began_s = time.monotonic()
        self._others_s = self._others_cpu_s()

    def other_cores(self) -> float:
        """How many cores other programs have kept busy, on average."""
        return (self._others_cpu_s() - self._others_s) / (time.monotonic() - self._began_s)

    def busiest(self) -> list[str]:
        """The other programs that take the most CPU time now."""
        own = self._own()
        before = _cpu_s_by_process()
        time.sleep(_BLAME_INTERVAL_S)
        used_s = {key: cpu_s - before.get(key, 0.0) for key, cpu_s in _cpu_s_by_process().items() if key[0] not in own}
        ranked = sorted(used_s, key=used_s.__getitem__, reverse=True)[:_MOST_BLAMED]
        return [f"{name!a}, pid {pid}" for pid, name in ranked if used_s[pid, name] > _BLAMED_SHARE * _BLAME_INTERVAL_S]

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


def _cpu_s_by_process() -> dict[tuple[int, str], float]:
    found = (process.info for process in psutil.process_iter(["pid", "name", "cpu_times"]))
    return {(info["pid"], info["name"]): sum(info["cpu_times"][:2]) for info in found if info["cpu_times"]}


def is_visible(pid: int) -> bool:
    """False for a process in another container, whose pid the daemon gives as 0 or this process cannot see."""
    return pid > 0 and psutil.pid_exists(pid)
