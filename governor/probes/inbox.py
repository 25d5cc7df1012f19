"""The FIFO on which a program's Python processes send their lines, and an alarm for when none comes."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import math
import os
import select
import tempfile
import time

from governor.probes.private_fifo import PrivateFifo

_MEMORY = "/dev/shm"
_F_SETPIPE_SZ = 1031
# About ten thousand calls. If we are frozen for longer, later ones are lost and the program loses nothing.
_CAPACITY_BYTES = 1 << 20
_TIMER_ABSTIME = 1
# Beyond this rate, lines wait for the alarm as they do in a lull.
_MOST_LINES_PER_S, _BURST_S = 250, 0.1
_WAKE_INTERVAL_S = 0.01


class Inbox:
    def __init__(self) -> None:
        # Each write stamps the FIFO with the time, and on a disk that can wait for the journal.
        self._place = PrivateFifo(_MEMORY if os.access(_MEMORY, os.W_OK) else tempfile.gettempdir(), 0o666)
        self.path = self._place.path
        self._rest = b""
        self._libc = ctypes.CDLL(None)
        # As a writer too, or it would be readable for ever once a process has closed it.
        self._fifo = os.open(self.path, os.O_RDWR | os.O_NONBLOCK)
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._fifo, _F_SETPIPE_SZ, _CAPACITY_BYTES)
        self._alarm: int = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        self._alarm_s: float | None = None
        self._paid_until_s = 0.0  # when the lines so far would have been over at the allowed rate
        self._listening = True
        self._either = select.epoll()
        for fileno in self._fifo, self._alarm:
            self._either.register(fileno, select.EPOLLIN)

    def filenos(self) -> list[int]:
        return [self._either.fileno()]

    def lines(self, now_s: float) -> list[str]:
        try:
            *lines, self._rest = (self._rest + os.read(self._fifo, _CAPACITY_BYTES)).split(b"\n")
        except BlockingIOError:
            return []
        paid_until_s = max(self._paid_until_s, now_s) + len(lines) / _MOST_LINES_PER_S
        self._paid_until_s = min(paid_until_s, now_s + 2 * _BURST_S)
        return [line.decode(errors="replace") for line in lines]

    def wake_at(self, at_s: float | None, now_s: float, lull_until_s: float | None = None) -> None:
        """Or sooner if there are lines, which in a lull wait for the alarm. It replaces the last, rung or not."""
        listening = lull_until_s is None and self._paid_until_s <= now_s + _BURST_S
        if listening != self._listening:
            if listening:
                self._either.register(self._fifo, select.EPOLLIN)
            else:
                self._either.unregister(self._fifo)
            self._listening = listening
        if not listening:
            at_s = min(at_s or math.inf, max(lull_until_s or 0.0, now_s + _WAKE_INTERVAL_S))
        if at_s is not None or self._alarm_s is not None:
            seconds, fraction = divmod(at_s or 0.0, 1)
            interval_and_time = (ctypes.c_long * 4)(0, 0, int(seconds), int(fraction * 1e9))
            self._libc.timerfd_settime(self._alarm, _TIMER_ABSTIME, interval_and_time, None)
        self._alarm_s = at_s

    def close(self) -> None:
        self._either.close()
        os.close(self._fifo)
        os.close(self._alarm)
        self._place.remove()
