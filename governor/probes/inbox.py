"""The FIFO on which a program's Python processes send their lines, and an alarm for when none comes."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import os
import secrets
import shutil
import tempfile
import time

_F_SETPIPE_SZ = 1031
# About ten thousand calls. If we are frozen for longer, later ones are lost and the program loses nothing.
_CAPACITY_BYTES = 1 << 20
_TIMER_ABSTIME = 1


class Inbox:
    def __init__(self) -> None:
        self._folder = tempfile.mkdtemp(prefix="governor-")
        self.path = os.path.join(self._folder, secrets.token_hex(16))
        self._rest = b""
        self._libc = ctypes.CDLL(None)
        try:
            # The program may change its user. Others cannot list the folder, so they cannot learn the name.
            os.chmod(self._folder, 0o711)
            os.mkfifo(self.path)
            os.chmod(self.path, 0o666)
            # As a writer too, or it would be readable for ever once a process has closed it.
            self._fifo = os.open(self.path, os.O_RDWR | os.O_NONBLOCK)
        except OSError:
            shutil.rmtree(self._folder, ignore_errors=True)
            raise
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._fifo, _F_SETPIPE_SZ, _CAPACITY_BYTES)
        self._alarm: int = self._libc.timerfd_create(time.CLOCK_MONOTONIC, os.O_NONBLOCK | os.O_CLOEXEC)
        self._alarm_s: float | None = None

    def filenos(self) -> list[int]:
        return [each for each in (self._fifo, self._alarm) if each >= 0]

    def lines(self) -> list[str]:
        try:
            *lines, self._rest = (self._rest + os.read(self._fifo, _CAPACITY_BYTES)).split(b"\n")
        except BlockingIOError:
            return []
        return [line.decode(errors="replace") for line in lines]

    def wake_at(self, at_s: float | None) -> None:
        """Replaces the last alarm, rung or not."""
        if at_s is not None or self._alarm_s is not None:
            seconds, fraction = divmod(at_s or 0.0, 1)
            interval_and_time = (ctypes.c_long * 4)(0, 0, int(seconds), int(fraction * 1e9))
            self._libc.timerfd_settime(self._alarm, _TIMER_ABSTIME, interval_and_time, None)
        self._alarm_s = at_s

    def close(self) -> None:
        for fileno in self.filenos():
            os.close(fileno)
        shutil.rmtree(self._folder, ignore_errors=True)
