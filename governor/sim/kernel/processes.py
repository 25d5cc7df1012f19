"""/proc/PID/stat, for the processes that have run work on this board and for their ancestors; and nvmap's list."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Sequence

from governor.sim.kernel.tree import DEBUG, Directory, Tree

_USER_HZ = 100
# Inferences of no known process are listed under the highest pid.
_UNKNOWN_PID = 4_194_303
_GPU_MEMORY_KB = 262_144


@dataclass
class _Process:
    parent: int
    own_s: float = 0.0
    children_s: float = 0.0  # of those that have ended and been waited for


class Processes:
    def __init__(self, tree: Tree, gpu_uses_nvmap: bool) -> None:
        self._tree = tree
        self._by_pid: dict[int, _Process] = {}
        self._gpu_users: set[int] = set()
        self._size_kb = _GPU_MEMORY_KB * gpu_uses_nvmap
        Directory(tree, f"{DEBUG}/nvmap/iovmm").live("clients", self._nvmap_clients)

    @property
    def pids(self) -> list[int]:
        return list(self._by_pid)

    def enter(self, lineage: Sequence[int]) -> None:
        """A process, followed by its ancestors."""
        for pid, parent in zip(lineage, (*lineage[1:], 0)):
            if pid not in self._by_pid:
                self._by_pid[pid] = _Process(parent)
                Directory(self._tree, f"/proc/{pid}").live("stat", partial(self._stat, pid))

    def use_gpu(self, pid: int) -> None:
        self._gpu_users.add(pid or _UNKNOWN_PID)

    def charge(self, pid: int, cpu_s: float) -> None:
        if process := self._by_pid.get(pid):
            process.own_s += cpu_s

    def leave(self, pid: int) -> None:
        process = self._by_pid.pop(pid)
        self._gpu_users.discard(pid)
        self._tree.remove(f"/proc/{pid}/stat")
        if parent := self._by_pid.get(process.parent):
            parent.children_s += process.own_s + process.children_s

    def _nvmap_clients(self) -> str:
        rows = [
            ("CLIENT", "PROCESS", "PID", "SIZE"),
            *(("user", "simulated", pid, f"{self._size_kb}K") for pid in sorted(self._gpu_users, reverse=True)),
            ("total", "", "", f"{self._size_kb * len(self._gpu_users)}K"),
        ]
        return "\n".join("{:<18} {:>18} {:>8} {:>11}".format(*row) for row in rows)

    def _stat(self, pid: int) -> str:
        """Of proc(5)'s 52 fields, only the parent, utime and cutime are modelled."""
        process = self._by_pid[pid]
        utime, cutime = (int(time_s * _USER_HZ) for time_s in (process.own_s, process.children_s))
        return f"{pid} (simulated) S {process.parent}{' 0' * 9} {utime} 0 {cutime} 0{' 0' * 35}"
