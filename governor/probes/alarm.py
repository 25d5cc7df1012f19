"""A descriptor that becomes readable at a given time."""

from __future__ import annotations

import ctypes
import os
import time

_TIMER_ABSTIME = 1


class Alarm:
    def __init__(self) -> None:
        self._libc = ctypes.CDLL(None)
        self.fileno: int = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        self._at_s: float | None = None

    def set(self, at_s: float | None) -> None:
        """It replaces the last time, rung or not."""
        if at_s is not None or self._at_s is not None:
            seconds, fraction = divmod(at_s or 0.0, 1)
            interval_and_time = (ctypes.c_long * 4)(0, 0, int(seconds), int(fraction * 1e9))
            self._libc.timerfd_settime(self.fileno, _TIMER_ABSTIME, interval_and_time, None)
        self._at_s = at_s
