"""How busy the GPU and the CPU are: the evidence on which a clock may be capped."""

from __future__ import annotations

import math
from typing import Callable, Iterable

from governor.base.timebase import Timebase
from governor.board.clocks.devfreq import DEVFREQ, GPU_NAME
from governor.board.gpu_clients import GpuClients
from governor.board.kernel_files import KernelFiles, children, number_or_none, read_or_none
from governor.board.processes import TICK_S, Processes
from governor.model.activity import Activity
from governor.model.clocks import Clocks

_DEFAULT_GATE_DELAY_MS = 500
_GATE_SLACK_S = 0.05
# CPU time that nobody is known to have used, from which new processes are looked for; and how often in vain.
_UNKNOWN_S, _SURVEY_EVERY_S = 1.5 * TICK_S, 1.0


class ActivitySensor:
    def __init__(self, files: KernelFiles, time: Timebase, running_clocks: Callable[[], Clocks]) -> None:
        self._files = files
        self._time = time
        self._running_clocks = running_clocks
        self._device: str | None = None
        self._processes = Processes(files)
        self._gpu_clients = GpuClients(files, self._processes)
        self._own = list(filter(None, [self._processes.own_pid()]))
        self._unknown_s = self._survey_at_s = -math.inf
        self._gate_delay_s = 0.0
        self._unread_until_s = self._read_until_s = -math.inf

    def read(self, holder_pids: Iterable[int], spare_gpu: bool) -> Activity:
        """A read of the GPU's load puts off its powering down. With `spare_gpu`, it is given the time to."""
        clocks, pids = self._running_clocks(), list(holder_pids)
        now_s = self._time.now_s()
        busy_s, holders_s = self._cpu_s(pids)
        unknown_s = (busy_s or 0.0) - (holders_s or 0.0)
        # A new child, of a holder or of ours, must not be taken for another program.
        if unknown_s > self._unknown_s + _UNKNOWN_S and now_s >= self._survey_at_s:
            before = self._processes.family([*pids, *self._own])
            self._processes.survey()
            if self._processes.family([*pids, *self._own]) <= before:
                self._survey_at_s = now_s + _SURVEY_EVERY_S
            else:
                busy_s, holders_s = self._cpu_s(pids)
        self._unknown_s = (busy_s or 0.0) - (holders_s or 0.0)
        load = self._gpu_load(spare_gpu)
        at_s = self._time.now_s()
        others_s = self._gpu_clients.others_cpu_s(pids, at_s) if pids else None
        return Activity(at_s, clocks, load, busy_s, holders_s, at_s - now_s, others_s)

    def _cpu_s(self, holder_pids: list[int]) -> tuple[float | None, float | None]:
        holders_s, own_s, busy_s = self._processes.cpu_s(holder_pids), self._processes.cpu_s(self._own), self._busy_s()
        return None if busy_s is None else busy_s - (own_s or 0.0), holders_s

    def _gpu_load(self, spare: bool) -> float | None:
        device = self._device or self._find_gpu()
        if device is None:
            return 0.0  # it has never been powered on
        now_s = self._time.now_s()
        if read_or_none(self._files, f"{device}/power/runtime_status") == "suspended":
            self._unread_until_s = self._read_until_s = -math.inf
            return 0.0
        if spare and now_s >= self._read_until_s:
            if now_s < self._unread_until_s:
                return None
            # It is on though it has had its time, so it is in use or never powers down. Watch it for as long again.
            self._read_until_s = now_s + self._gate_delay_s
        self._unread_until_s = now_s + self._gate_delay_s + _GATE_SLACK_S
        load = number_or_none(self._files, f"{device}/load")
        if load and spare:
            self._read_until_s = now_s + self._gate_delay_s
        return None if load is None else load / 1000

    def _find_gpu(self) -> str | None:
        for directory in children(self._files, DEVFREQ, GPU_NAME):
            self._device = device = f"{directory}/device"
            if number_or_none(self._files, f"{device}/railgate_enable"):
                delay_ms = number_or_none(self._files, f"{device}/railgate_delay") or _DEFAULT_GATE_DELAY_MS
                self._gate_delay_s = delay_ms / 1000
            else:
                self._gate_delay_s = -_GATE_SLACK_S  # there is nothing to wait for
        return self._device

    def _busy_s(self) -> float | None:
        # Interrupts are left out: most come from the holds' own GPU and camera, and a cap costs them microseconds.
        words = (read_or_none(self._files, "/proc/stat") or "").split(maxsplit=4)
        counts = words[1:4] if words[:1] == ["cpu"] else []
        return sum(map(int, counts)) * TICK_S if counts and all(count.isdecimal() for count in counts) else None
