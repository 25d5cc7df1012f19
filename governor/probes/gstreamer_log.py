"""The process that empties GStreamer's log FIFO: our lines come to us, and the user's go where they asked.

GStreamer waits for a FIFO's reader, and logs to standard error if the FIFO is missing. So this lasts, with us or
without, for as long as any process has the FIFO open or might yet open it.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import re
import select
import time
from pathlib import Path

from governor.probes.gstreamer_settings import Settings
from governor.probes.offshoot import Uplink, write_all
from governor.probes.private_fifo import PrivateFifo

# We send these, and each but HUSH comes back when it is done. Other messages are lines of "arrival pid text".
FLUSH, HUSH, LEAVE = b"flush", b"hush", b"leave"

_COLOUR = re.compile(r"\x1b\[[0-9;]*m")
_LINE = re.compile(r"\d+:\d\d:\d\d\.\d+ +(\d+) +\S+ +([A-Z]+) +(\S+) +\S*:\d+:\S* (.*)")
_F_SETPIPE_SZ = 1031
_FIFO_BYTES = 2**20
_CHUNK_BYTES = 2**15
_LOOK_S = 0.5


class LogReader:
    def __init__(self, place: PrivateFifo, fifo: int, stream: int | None, settings: Settings, uplink: Uplink) -> None:
        self._place, self._fifo, self._stream, self._settings, self._uplink = place, fifo, stream, settings, uplink
        self._files: dict[str, int | None] = {}
        self._partial = b""
        self._pid = ""  # of the last line that had one; a long message runs over several
        self._heir = ""
        self._telling = True

    def run(self) -> None:
        with contextlib.suppress(OSError):
            fcntl.fcntl(self._fifo, _F_SETPIPE_SZ, _FIFO_BYTES)
        # Otherwise each record could hand us the core of the thread that wrote it, and so delay its buffer.
        with contextlib.suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_BATCH, os.sched_param(0))
        self._serve_us()
        self._telling = False
        if self._stream is not None and (self._settings.log_file not in ("", "-") or not self._settings.logs):
            os.close(self._stream)  # or whoever reads it would wait for us
            self._stream = None
        while (copied := self._copy()) != 0 or self._has_heir():
            self._answer_leave()
            if copied == 0:
                time.sleep(_LOOK_S)
            else:
                select.select([self._fifo], [], [])
        self._place.remove()
        self._answer_leave()

    def _serve_us(self) -> None:
        # With a writer of our own, the FIFO is not at its end between one process and the next.
        with open(self._place.path, "wb"):
            while self._uplink.is_open:
                poll = select.poll()
                poll.register(self._fifo, select.POLLIN)
                self._uplink.watch(poll)
                ready = dict(poll.poll())
                if ready.pop(self._fifo, 0):
                    self._copy()
                for message in self._uplink.receive() if ready else ():
                    if message == HUSH:
                        self._telling = False
                        continue
                    left = _FIFO_BYTES
                    while left > 0 and (copied := self._copy()):
                        left -= copied
                    if message == LEAVE:
                        return
                    self._uplink.send(FLUSH, droppable=False)

    def _answer_leave(self) -> None:
        self._uplink.send(LEAVE, droppable=False)
        self._uplink.is_open = False

    def _copy(self) -> int | None:
        """The bytes read: 0 if nobody has the FIFO open, and None if nothing is waiting."""
        try:
            data = os.read(self._fifo, _CHUNK_BYTES)
        except BlockingIOError:
            return None
        at_s = time.monotonic()
        *lines, self._partial = (self._partial + data).split(b"\n")
        ours = []
        for line in lines:
            match = _LINE.match(_COLOUR.sub("", line.decode(errors="replace")))
            if match:
                self._pid, level, category, message = match.groups()
                if message.startswith(("latency, ", "creating element ")):
                    ours.append(f"{at_s:.6f} {self._pid} {message[:1000]}")
            fd = self._destination()
            if fd is not None and (not match or self._settings.is_theirs(category, level, message)):
                with contextlib.suppress(OSError):
                    write_all(fd, line + b"\n")
        if ours and self._telling:
            self._uplink.send("\n".join(ours).encode())
        return len(data)

    def _destination(self) -> int | None:
        if self._settings.log_file in ("", "-"):
            return self._stream
        name = self._settings.log_file.replace("%p", self._pid)
        key = name + self._pid if "%r" in name else name
        if key not in self._files:
            name = name.replace("%r", str(int.from_bytes(os.urandom(4), "big")))
            try:
                self._files[key] = os.open(name, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
            except OSError:  # GStreamer too falls back on standard error
                self._files[key] = None
        return self._files[key] or self._stream

    def _has_heir(self) -> bool:
        """Whether a process still has the FIFO's name in its environment."""
        if not self._names_fifo(self._heir):
            self._heir = next(filter(self._names_fifo, os.listdir("/proc")), "")
        return bool(self._heir)

    def _names_fifo(self, pid: str) -> bool:
        try:
            return pid.isdecimal() and os.fsencode(self._place.path) in Path("/proc", pid, "environ").read_bytes()
        except OSError:
            return False
