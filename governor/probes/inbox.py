"""Where a program's Python processes leave their lines and records, and an alarm for when none wakes us."""

from __future__ import annotations

import contextlib
import fcntl
import math
import os
from typing import TYPE_CHECKING

from governor.probes.inside import ring_format, wire
from governor.probes.inside.ring_format import RING_BYTES
from governor.probes.private_fifo import PrivateFifo
from governor.probes.ring_reader import Record, RingReader

if TYPE_CHECKING:
    from governor.probes.alarm import Alarm

_F_SETPIPE_SZ = 1031
_FIFO_BYTES = 1 << 20
# Beyond this rate, records wait for the alarm as they do in a lull.
_MOST_RECORDS_PER_S, _BURST_S = 250, 0.1
_WAKE_INTERVAL_S = 0.01


class Inbox:
    def __init__(self) -> None:
        self._place = PrivateFifo(0o666)
        self.path = self._place.path
        self.rings: list[RingReader] = []
        self._rest = b""
        self._alarm: Alarm | None = None
        self._paid_until_s = 0.0  # when the records so far would have been over at the allowed rate
        # The last of each is the one at `path`. Processes go on using those that were there before.
        self._files: list[int] = []
        self._fifos: list[int] = []
        try:
            self._open()
        except OSError:
            self.close()
            raise

    def _open(self) -> None:
        self._files.append(os.open(self.path + wire.RINGS_ENDING, os.O_RDWR | os.O_CREAT | os.O_EXCL))
        os.fchmod(self._files[-1], 0o666)
        os.ftruncate(self._files[-1], RING_BYTES)
        ring_format.lock(self._files[-1], 0)
        # As a writer too, or it would be readable for ever once a process has closed it.
        self._fifos.append(os.open(self.path, os.O_RDWR | os.O_NONBLOCK))
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._fifos[-1], _F_SETPIPE_SZ, _FIFO_BYTES)

    def replace_if_removed(self) -> bool:
        """logind empties /dev/shm of a user's files when they log out, though their program may run on."""
        if os.fstat(self._files[-1]).st_nlink and os.fstat(self._fifos[-1]).st_nlink:
            return False
        self._place.remove()
        self._place.make()
        self._open()
        return True

    def filenos(self) -> list[int]:
        return [*self._fifos, self._alarm.fileno] if self._alarm else [*self._fifos]

    def lines(self) -> list[str]:
        for fifo in self._fifos:
            with contextlib.suppress(BlockingIOError):
                self._rest += os.read(fifo, _FIFO_BYTES)
        *lines, self._rest = self._rest.split(b"\n")
        return [line.decode(errors="replace") for line in lines if line]

    def add_ring(self, offset: int, pid: int) -> None:
        if RING_BYTES <= offset <= os.fstat(self._files[-1]).st_size - RING_BYTES:
            self.rings.append(RingReader(self._files[-1], offset, pid))

    def records(self, ring: RingReader, now_s: float) -> list[Record | None]:
        records = ring.read()
        paid_until_s = max(self._paid_until_s, now_s) + len(records) / _MOST_RECORDS_PER_S
        self._paid_until_s = min(paid_until_s, now_s + 2 * _BURST_S)
        return records

    def remove_ring(self, ring: RingReader) -> None:
        self.rings.remove(ring)
        ring.free()

    def wake_at(self, at_s: float | None, now_s: float, lull_until_s: float | None = None) -> None:
        """Or sooner for a record, which in a lull waits for the alarm. It replaces the last, rung or not."""
        hushed = lull_until_s is not None or self._paid_until_s > now_s + _BURST_S
        for ring in self.rings:
            ring.hush(hushed)
        if hushed:
            at_s = min(at_s or math.inf, max(lull_until_s or 0.0, now_s + _WAKE_INTERVAL_S))
        elif any(ring.has_news for ring in self.rings):  # from just before the hush was lifted
            at_s = now_s
        if at_s is not None and not self._alarm:
            from governor.probes.alarm import Alarm  # not before the program has started, since ctypes takes a while

            self._alarm = Alarm()
        if self._alarm:
            self._alarm.set(at_s)

    def close(self) -> None:
        for descriptor in (*self._files, *self.filenos()):
            os.close(descriptor)
        self._place.remove()
