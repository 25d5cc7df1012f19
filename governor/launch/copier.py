"""The process that copies a program's output to where it was going, and tells us what it was.

It waits when the destination does, stops when the destination closes, and lasts until the last writer has gone.
"""

from __future__ import annotations

import errno
import fcntl
import os
import select
import signal
import struct
import time

from governor.launch.terminal import StandInTerminal
from governor.probes.offshoot import Uplink, write_all

# The first byte of a message. We send the first four; the copier sends FLUSH back, and the last three.
FLUSH, SAY, RESIZE, HUSH, OUTPUT, GAP, TROUBLE = (bytes([letter]) for letter in b"fsrhogt")
STAMP = struct.Struct("d")

_CHUNK_BYTES = 2**16
_F_GETPIPE_SZ = 1032
_TERMINAL_HOLDS_BYTES = 2**17
_LOOK_MS = 100  # nothing announces a change of a terminal's modes
_LINE_END_WAIT_S = 1.0
# Reading a flood would take a core from the program. A long line counts as several.
_LINES_A_SECOND, _LINES_AT_ONCE, _LINE_BYTES = 2000, 10_000, 200


class Copier:
    def __init__(self, source: int, destination: int, terminal: StandInTerminal | None, uplink: Uplink) -> None:
        self._source, self._destination, self._terminal, self._uplink = source, destination, terminal, uplink
        self._telling = True
        self._allowance, self._allowance_at_s = float(_LINES_AT_ONCE), time.monotonic()
        self._gap = self._ended = self._complained = self._mid_line = False
        self._to_say = b""
        self._say_by_s = 0.0

    def run(self) -> None:
        os.chdir("/")
        os.set_blocking(self._source, False)
        while not self._ended:
            poll = select.poll()
            poll.register(self._source, select.POLLIN)
            poll.register(self._destination, 0)
            self._uplink.watch(poll)
            ready = dict(poll.poll(_LOOK_MS if self._terminal or self._to_say else None))
            if ready.pop(self._destination, 0):
                break
            if ready.pop(self._source, 0):
                self._copy()
            elif self._terminal:
                self._terminal.pass_on_modes()
                self._resize()
            for message in self._uplink.receive() if ready else ():
                self._obey(message[:1], message[1:])
            if not self._mid_line or time.monotonic() > self._say_by_s:
                self._say()
        if self._terminal:
            self._terminal.pass_on_modes()
        self._to_say += b"".join(message[1:] for message in self._uplink.last_messages() if message[:1] == SAY)
        self._say()
        # From here on the program's writes fail, as they would have at the destination.
        os.close(self._source)
        os.close(self._destination)

    def _obey(self, kind: bytes, body: bytes) -> None:
        if kind == SAY:
            self._to_say += body
            self._say_by_s = time.monotonic() + _LINE_END_WAIT_S
        elif kind == RESIZE:
            self._resize()
        elif kind == HUSH:
            self._telling = False
        elif kind == FLUSH:
            # No more than can have been waiting: a child that was left behind may never stop.
            left = _TERMINAL_HOLDS_BYTES if self._terminal else fcntl.fcntl(self._source, _F_GETPIPE_SZ)
            while left > 0 and (copied := self._copy()):
                left -= copied
            if self._terminal:
                self._terminal.pass_on_modes()
            self._say()
            self._uplink.send(FLUSH, droppable=False)

    def _resize(self) -> None:
        # The program may have asked for the size before it was copied, so it is told again.
        if self._terminal and self._terminal.copy_size():
            os.killpg(0, signal.SIGWINCH)

    def _copy(self) -> int:
        try:
            data = os.read(self._source, _CHUNK_BYTES)
        except BlockingIOError:
            return 0
        except OSError:  # how a pseudo-terminal says that every writer has gone
            data = b""
        if not data:
            self._ended = True
            return 0
        at_s = time.monotonic()
        if self._terminal:
            data = self._terminal.as_written(data)
        if self._telling:
            self._tell(data, at_s)
        if self._to_say and b"\n" in data:
            cut = data.index(b"\n") + 1
            data, self._to_say = data[:cut] + self._to_say + data[cut:], b""
        self._write(data)
        return len(data)

    def _tell(self, data: bytes, at_s: float) -> None:
        earned = (at_s - self._allowance_at_s) * _LINES_A_SECOND
        self._allowance, self._allowance_at_s = min(self._allowance + earned, _LINES_AT_ONCE), at_s
        lines = max(data.count(b"\n"), data.count(b"\r"), len(data) / _LINE_BYTES)
        # Video on standard output is not worth searching for lines.
        is_binary = data.count(0) > 8
        if not is_binary and lines <= self._allowance and self._uplink.send(OUTPUT + STAMP.pack(at_s) + data):
            self._allowance, self._gap = self._allowance - lines, False
        elif not self._gap:
            self._gap = self._uplink.send(GAP, droppable=False)

    def _say(self) -> None:
        text, self._to_say = self._to_say, b""
        if text:
            self._write(text)

    def _write(self, data: bytes) -> None:
        self._mid_line = not data.endswith(b"\n")
        try:
            write_all(self._destination, data)
        except OSError as error:
            if error.errno in (errno.EPIPE, errno.ECONNRESET):
                self._ended = True
            elif not self._complained:  # a full disk must not become a SIGPIPE
                self._complained = True
                self._uplink.send(TROUBLE + os.strerror(error.errno or 0).encode(), droppable=False)
