"""Whether other processes that are able to use the GPU have been running.

A process needs memory from the nvmap driver to use the GPU, and CPU time to give it work.
"""

from __future__ import annotations

import re
from typing import Collection

from governor.board.clocks.emc_table import DEBUGFS
from governor.board.kernel_files import KernelFiles, read_or_none
from governor.board.processes import Processes

CLIENTS = f"{DEBUGFS}/nvmap/iovmm/clients"
# The driver walks every allocation to make the list.
_READ_EVERY_S = 0.25
# A process's name may hold spaces.
_ROW = re.compile(r"^user +(.*?) +(\d+) +(\d+)K$", re.MULTILINE)
# These work only for programs that take their buffers, and so are in the list themselves.
_CAMERA_DAEMONS = ("nvargus-daemon", "nvcamera-daemon", "argus_daemon")


class GpuClients:
    def __init__(self, files: KernelFiles, processes: Processes) -> None:
        self._files, self._processes = files, processes
        self._cpu_s: dict[int, float | None] = {}
        self._total_s = 0.0
        self._known = False
        self._due_s = 0.0

    def others_cpu_s(self, holder_pids: Collection[int], now_s: float) -> float | None:
        """A running total. None while the list cannot be trusted, or has a process that has not been followed yet."""
        if now_s >= self._due_s:
            self._due_s, self._known = now_s + _READ_EVERY_S, self._read(self._processes.family(holder_pids))
        return self._total_s if self._known else None

    def _read(self, ours: set[int]) -> bool:
        found = _ROW.findall(read_or_none(self._files, CLIENTS) or "")
        rows = [(int(pid), int(size_kb)) for name, pid, size_kb in found if name not in _CAMERA_DAEMONS]
        before, self._cpu_s = self._cpu_s, {pid: self._processes.cpu_s_of(pid) for pid, _ in rows if pid not in ours}
        for pid, cpu_s in self._cpu_s.items():
            earlier_s = before.get(pid)
            if cpu_s is None or earlier_s is None:
                return False
            self._total_s += max(cpu_s - earlier_s, 0.0)
        # The holders do use the GPU, so a list without them proves nothing. Thor's CUDA passes nvmap by.
        return any(pid in ours and size_kb for pid, size_kb in rows)
