"""/proc/stat: how long each core has been busy and idle."""

from __future__ import annotations

from typing import Iterable

from governor.sim.kernel.stock_governors import Activity
from governor.sim.kernel.tree import Directory, Tree

_USER_HZ = 100


class CpuTimes:
    """Work fills the online cores in order, and all of it counts as user time."""

    def __init__(self, tree: Tree, cores: Iterable[int], activity: Activity) -> None:
        self._activity = activity
        self._busy_s = dict.fromkeys(cores, 0.0)
        self._idle_s = dict(self._busy_s)
        self._online: tuple[int, ...] = ()
        self._busy_cores = 0
        self._since_s = activity.now_s
        self._spells_s: dict[int, float] = {}  # by the number of busy cores; not yet shared out
        Directory(tree, "/proc").live("stat", self._show)

    def follow(self, busy_cores: int, online: tuple[int, ...]) -> None:
        if busy_cores != self._busy_cores or online != self._online:
            self._end_spell()
            self._busy_cores = busy_cores
        if online != self._online:
            self._share_out()
            self._online = online

    def _end_spell(self) -> None:
        now_s = self._activity.now_s
        self._spells_s[self._busy_cores] = self._spells_s.get(self._busy_cores, 0.0) + now_s - self._since_s
        self._since_s = now_s

    def _share_out(self) -> None:
        for busy_cores, duration_s in self._spells_s.items():
            for index, core in enumerate(self._online):
                (self._busy_s if index < busy_cores else self._idle_s)[core] += duration_s
        self._spells_s.clear()

    def _show(self) -> str:
        self._end_spell()
        self._share_out()
        # The first line sums every core, offline ones too, before it is cut down to whole ticks.
        lines = [_line("cpu ", sum(self._busy_s.values()), sum(self._idle_s.values()))]
        lines += [_line(f"cpu{core}", self._busy_s[core], self._idle_s[core]) for core in self._online]
        lines += ["intr 0", "ctxt 0", "btime 0", "processes 0", f"procs_running {1 + self._busy_cores}"]
        return "\n".join((*lines, "procs_blocked 0", "softirq" + 11 * " 0"))


def _line(name: str, busy_s: float, idle_s: float) -> str:
    user, idle = (round(1e9 * time_s) * _USER_HZ // 10**9 for time_s in (busy_s, idle_s))
    return f"{name} {user} 0 0 {idle} 0 0 0 0 0 0"
