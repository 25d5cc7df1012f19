"""Lines to governor, through a FIFO that all of the program's processes share. Sending never waits and never raises.

A line is its kind, the process and the kind's fields, with tabs between them.
"""

import os
from _thread import _count as _other_threads

TYPE_CHECKING = False  # importing `typing` would slow the start of every Python
if TYPE_CHECKING:
    from typing import Callable

PATH_VARIABLE, ONLY_VARIABLE = "GOVERNOR_PROBE_FIFO", "GOVERNOR_PROBE_ONLY"

STARTED = "S"
IMPORTING = "I"  # runtime
HOOKED = "H"  # runtime, the calls that are timed
UNSEEN = "U"  # a sentence on work that cannot be timed
OFF = "X"  # runtime, why
MODEL = "M"  # key, runtime, name, fingerprint, compute, unit
BEGIN = "B"  # call, thread, key#copy, at_us, idle_us, work, whether it is a frame by itself
END = "E"  # call, at_us, whether it was abandoned
LOST = "L"  # some lines before this one did not fit

# Linux writes up to 4096 bytes to a FIFO whole or not at all.
_FIELD_CHARACTERS = 200
# Far above the program's own numbers, so that if it closes ours, its next file does not get our lines.
_LOWEST_DESCRIPTOR = 700


def _open(path: str) -> int:
    # As a reader too, so that there is never a SIGPIPE.
    return os.open(path, os.O_RDWR | os.O_NONBLOCK | os.O_CLOEXEC)


def _line(kind: str, *fields: object) -> bytes:
    texts = [" ".join(str(field).split())[:_FIELD_CHARACTERS] for field in (kind, os.getpid(), *fields)]
    return "\t".join(texts).encode("utf-8", "replace") + b"\n"


class _Wire:
    def __init__(self) -> None:
        self._path = os.environ.get(PATH_VARIABLE, "")
        self._descriptor = -1
        self._write_with_gil: "Callable[[int, bytes, int], int]" = lambda *_: -1
        self._lost = False

    def say(self, kind: str, *fields: object) -> bool:
        """For rare lines. It leaves nothing open and imports nothing."""
        try:
            descriptor = _open(self._path)
            try:
                return os.write(descriptor, _line(kind, *fields)) > 0
            finally:
                os.close(descriptor)
        except OSError:
            return False

    def send(self, line: bytes) -> None:
        if self._lost:
            line = _line(LOST) + line
        try:
            # os.write is quicker, but lets go of the GIL, which a busy thread would not give back for 5 ms.
            if _other_threads():
                written = self._write_with_gil(self._descriptor, line, len(line))
            else:
                written = os.write(self._descriptor, line)
        except OSError as error:
            if error.errno is None:  # from one of the program's signal handlers
                raise
            written = -1
        self._lost = written < 0 and not self._send_anew(line)

    def connect(self) -> None:
        import ctypes
        import fcntl

        self._write_with_gil = ctypes.PyDLL(None).write
        try:
            low = _open(self._path)
            try:
                lowest = min(_LOWEST_DESCRIPTOR, os.sysconf("SC_OPEN_MAX") * 3 // 4)
                self._descriptor = fcntl.fcntl(low, fcntl.F_DUPFD_CLOEXEC, lowest)
            finally:
                os.close(low)
        except OSError:  # governor has gone
            self._descriptor = -1

    def _send_anew(self, line: bytes) -> bool:
        """The FIFO is full, or was never opened, or the program has closed it as a daemon would."""
        try:
            os.fstat(self._descriptor)
        except OSError:
            self.connect()
            return self._write_with_gil(self._descriptor, line, len(line)) > 0
        return False


wire = _Wire()
