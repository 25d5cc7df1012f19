"""/proc/PID/stat, for the processes that have run work on this board and for their ancestors."""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from typing import Sequence

from governor.sim.kernel.tree import Directory, Tree

_USER_HZ = 100


@dataclass
class _Process:
    parent: int
    own_s: float = 0.0
    children_s: float = 0.0  # of those that have ended and been waited for


class Processes:
    def __init__(self, tree: Tree) -> None:
        self._tree = tree
        self._by_pid: dict[int, _Process] = {}

    @property
    def pids(self) -> list[int]:
        return list(self._by_pid)

    def enter(self, lineage: Sequence[int]) -> None:
        """A process, followed by its ancestors."""
        for pid, parent in zip(lineage, (*lineage[1:], 0)):
            if pid not in self._by_pid:
                self._by_pid[pid] = _Process(parent)
                Directory(self._tree, f"/proc/{pid}").live("stat", partial(self._stat, pid))

    def charge(self, pid: int, cpu_s: float) -> None:
        if process := self._by_pid.get(pid):
            process.own_s += cpu_s

    def leave(self, pid: int) -> None:
        process = self._by_pid.pop(pid)
        self._tree.remove(f"/proc/{pid}/stat")
        if parent := self._by_pid.get(process.parent):
            parent.children_s += process.own_s + process.children_s

    def _stat(self, pid: int) -> str:
        """Of proc(5)'s 52 fields, only the parent, utime and cutime are modelled."""
        process = self._by_pid[pid]
        utime, cutime = (int(time_s * _USER_HZ) for time_s in (process.own_s, process.children_s))
        return f"{pid} (simulated) S {process.parent}{' 0' * 9} {utime} 0 {cutime} 0{' 0' * 35}"
