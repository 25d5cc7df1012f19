"""The CPU time of a process together with its descendants."""

from __future__ import annotations

from collections import defaultdict
from typing import Iterable, NamedTuple

from governor.board.kernel_files import KernelFiles, children, read_or_none

# /proc counts in USER_HZ, which is 100 on every architecture that a Jetson or the fake runs on.
TICK_S = 0.01
# Each is read at every look, so a larger family is not followed.
_MOST_FOLLOWED = 16


class _Stat(NamedTuple):
    pid: int
    parent: int
    cpu_s: float  # with that of the children that it has waited for


class Processes:
    def __init__(self, files: KernelFiles) -> None:
        self._files = files
        self._parents: dict[int, int] = {}
        self._children: dict[int, list[int]] = {}

    def survey(self) -> None:
        """Find the processes that have started since the last time. Not every kernel lists a process's children."""
        pids = [int(path.rpartition("/")[2]) for path in children(self._files, "/proc", r"\d+")]
        known = {pid: self._parents[pid] for pid in pids if pid in self._parents}
        new = filter(None, (self._stat(pid) for pid in pids if pid not in known))
        self._parents = {**known, **{stat.pid: stat.parent for stat in new}}
        self._children = defaultdict(list)
        for pid, parent in self._parents.items():
            self._children[parent].append(pid)

    def family(self, pids: Iterable[int]) -> set[int]:
        found, waiting = set(), list(pids)
        while waiting:
            pid = waiting.pop()
            if pid not in found:
                found.add(pid)
                waiting += self._children.get(pid, ())
        return found

    def cpu_s(self, pids: Iterable[int]) -> float | None:
        """None unless all of `pids` can be seen. A descendant that has ended is in its parent's figure."""
        heads = set(pids)
        family = self.family(heads)
        if not heads or len(family) > _MOST_FOLLOWED:
            return None
        stats = {pid: self._stat(pid) for pid in family}
        return sum(stat.cpu_s for stat in stats.values() if stat) if all(map(stats.get, heads)) else None

    def cpu_s_of(self, pid: int) -> float | None:
        stat = self._stat(pid)
        return stat.cpu_s if stat else None

    def own_pid(self) -> int | None:
        stat = self._stat("self")
        return stat.pid if stat else None

    def _stat(self, pid: int | str) -> _Stat | None:
        # The name in brackets may hold spaces and brackets of its own.
        head, _, tail = (read_or_none(self._files, f"/proc/{pid}/stat") or "").rpartition(")")
        fields = tail.split()
        words = [*head.split()[:1], *fields[1:2], *fields[11:15]]
        if len(words) < 6 or not all(word.isdecimal() for word in words):
            return None
        return _Stat(int(words[0]), int(words[1]), sum(map(int, words[2:])) * TICK_S)
