"""How busy the GPU and the CPU are: the evidence on which a clock may be capped."""

from __future__ import annotations

import math
from typing import Callable, Iterable

from governor.base.timebase import Timebase
from governor.board.clocks.devfreq import DEVFREQ, GPU_NAME
from governor.board.kernel_files import KernelFiles, children, number_or_none, read_or_none
from governor.model.activity import Activity
from governor.model.clocks import Clocks

# /proc counts in USER_HZ, which is 100 on every architecture that a Jetson or the fake runs on.
_TICK_S = 0.01
_DEFAULT_GATE_DELAY_MS = 500
_GATE_SLACK_S = 0.05


class ActivitySensor:
    def __init__(self, files: KernelFiles, time: Timebase, running_clocks: Callable[[], Clocks]) -> None:
        self._files = files
        self._time = time
        self._running_clocks = running_clocks
        self._device: str | None = None
        self._gate_delay_s = 0.0
        self._unread_until_s = self._read_until_s = -math.inf

    def read(self, holder_pids: Iterable[int], spare_gpu: bool) -> Activity:
        """A read of the GPU's load puts off its powering down. With `spare_gpu`, it is given the time to."""
        load, clocks = self._gpu_load(spare_gpu), self._running_clocks()
        holders_s = [self._process_s(str(pid)) for pid in holder_pids]
        seen_s = [each for each in holders_s if each is not None]
        busy_s = self._busy_s()
        return Activity(
            self._time.now_s(),
            clocks,
            load,
            None if busy_s is None else busy_s - (self._process_s("self") or 0.0),
            sum(seen_s) if seen_s and len(seen_s) == len(holders_s) else None,
        )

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
        return _ticks_s(words[1:4]) if words[:1] == ["cpu"] else None

    def _process_s(self, pid: str) -> float | None:
        # The name in brackets may hold spaces and brackets of its own.
        words = (read_or_none(self._files, f"/proc/{pid}/stat") or "").rpartition(")")[2].split()
        return _ticks_s(words[11:13])


def _ticks_s(words: list[str]) -> float | None:
    return sum(map(int, words)) * _TICK_S if words and all(word.isdecimal() for word in words) else None
