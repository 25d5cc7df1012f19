"""The real processes that run work on a mounted fake, which appear in its /proc for as long as they live."""

from __future__ import annotations

import contextlib
import functools
import re
from pathlib import Path
from typing import Callable

import psutil

from governor.sim.simulator import Simulator


class Callers:
    def __init__(self, simulator: Simulator, calling_thread: Callable[[], int]) -> None:
        self._simulator, self._calling_thread = simulator, calling_thread

    def lineage(self) -> tuple[int, ...]:
        """Of the process whose call is being served; none if that is in a namespace that we cannot see."""
        self.bury()
        return _lineage(self._calling_thread())

    def bury(self) -> None:
        with self._simulator.files as machine:
            # Children first, so that their time reaches an ancestor that is still there.
            for pid in sorted(machine.processes.pids, reverse=True):
                if not psutil.pid_exists(pid):
                    machine.processes.leave(pid)


@functools.lru_cache(64)
def _lineage(thread_id: int) -> tuple[int, ...]:
    with contextlib.suppress(OSError, psutil.Error):
        if found := re.search(r"^Tgid:\s*(\d+)", Path(f"/proc/{thread_id}/status").read_text(errors="replace"), re.M):
            process = psutil.Process(int(found[1]))
            return process.pid, *(parent.pid for parent in process.parents())
    return ()
