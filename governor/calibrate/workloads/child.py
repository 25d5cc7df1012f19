"""A workload's process: its output line by line as it is printed, and an end no later than ours."""

from __future__ import annotations

import contextlib
import ctypes
import fcntl
import os
import re
import select
import signal
import subprocess
import termios
import time
import tty
from collections import deque
from typing import Mapping, NamedTuple, Sequence

from governor.base.errors import GovernorError, InputError

_PR_SET_PDEATHSIG = 1
# Looked up now: that is not safe between fork and exec.
_prctl = ctypes.CDLL(None).prctl

_LINE_END = re.compile(rb"[\r\n]+")
_CONTROL = re.compile(r"\x1b\[[0-?]*[ -/]*[@-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]")
_MAX_LINE_BYTES = 2**20
_POLL_S = 0.2
_GRACE_S = 2.0
_LINES_QUOTED = 5
_QUOTE_WIDTH = 300
_SIGILL_HINT = (
    " An illegal instruction on a Jetson is usually numpy 1.19.5 mistaking the CPU: set OPENBLAS_CORETYPE=ARMV8."
)


class Line(NamedTuple):
    at_s: float  # when it arrived
    text: str


class Child:
    """Output goes to a pseudo-terminal, because C and Python hold back 4 to 8 kB of what they print to a pipe."""

    def __init__(
        self, argv: Sequence[str], name: str, takes_input: bool = False, environment: Mapping[str, str] | None = None
    ) -> None:
        self.name = name
        self._lines: deque[Line] = deque()
        self._last: deque[str] = deque(maxlen=_LINES_QUOTED)
        self._partial = b""
        self._ended = False
        self._terminal, theirs = os.openpty()
        tty.setraw(theirs)
        try:
            self._process = subprocess.Popen(
                argv,
                bufsize=0,
                env=environment,
                stdin=subprocess.PIPE if takes_input else subprocess.DEVNULL,
                stdout=theirs,
                stderr=theirs,
                start_new_session=True,
                preexec_fn=_tie_to_parent,
            )
        except OSError as error:
            os.close(self._terminal)
            raise InputError(f"Cannot run {argv[0]}: {error.strerror}.", "Check its path and permissions.") from error
        finally:
            os.close(theirs)

    @property
    def has_ended(self) -> bool:
        """And all that it printed has been taken."""
        return self._ended and not self._lines

    def send(self, text: str) -> None:
        assert self._process.stdin
        # If it has died, the next read says how.
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.write(text.encode() + b"\n")

    def read_line(self, until_s: float, remedy: str) -> Line | None:
        """None once the process has ended. Fails with `remedy` when the monotonic clock passes `until_s`."""
        while not self._lines and not self._ended:
            if time.monotonic() > until_s:
                raise self.failure(remedy)
            self._wait(_POLL_S)
        return self._lines.popleft() if self._lines else None

    def lines_within(self, timeout_s: float, others: Sequence[int] = ()) -> list[Line]:
        """Waits until it prints or ends, one of the `others` is readable, or the time is up."""
        if not self._lines and not self._ended:
            self._wait(timeout_s, others)
        lines = list(self._lines)
        self._lines.clear()
        return lines

    def discard_output(self) -> None:
        termios.tcflush(self._terminal, termios.TCIFLUSH)
        self._lines.clear()
        self._partial = b""

    def signal(self, number: int) -> None:
        """Signal the process and those that it started."""
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, number)

    def require_success(self, remedy: str) -> None:
        """For a process whose output has ended."""
        if self._process.returncode:
            raise self.failure(remedy)

    def failure(self, remedy: str) -> GovernorError:
        """How the process ended or hung, with its last words."""
        status = self._process.poll()
        if status is None:
            ending = "gave no result in time"
        elif status < 0:
            ending = f"was killed by signal {-status} ({signal.strsignal(-status)})"
        else:
            ending = f"exited with status {status}"
        # A shell reports its child's signal as 128 more.
        remedy += _SIGILL_HINT if status in (-signal.SIGILL, 128 + signal.SIGILL) else ""
        quoted = "".join(f"\n  {text[:_QUOTE_WIDTH]}" for text in self._last)
        return GovernorError(f"{self.name} {ending}. {remedy}", f"Its last output was:{quoted}" if quoted else "")

    def forget(self, line: Line) -> None:
        """Keep a line that was meant for us out of the last words."""
        with contextlib.suppress(ValueError):
            self._last.remove(line.text)

    def close(self) -> None:
        if self._process.poll() is None:
            self.signal(signal.SIGTERM)
            self.signal(signal.SIGCONT)
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE_S)
        self.signal(signal.SIGKILL)
        os.close(self._terminal)
        if self._process.stdin:
            self._process.stdin.close()
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE_S)

    def _wait(self, timeout_s: float, others: Sequence[int] = ()) -> None:
        # A process that has gone may have left its terminal open in a child of its own.
        gone = self._process.poll() is not None
        if not self._receive(0.0 if gone else timeout_s, others) and gone:
            self._ended = True
            self._queue([self._partial])

    def _receive(self, timeout_s: float, others: Sequence[int]) -> bool:
        if self._terminal not in select.select([self._terminal, *others], [], [], timeout_s)[0]:
            return False
        try:
            data = os.read(self._terminal, 65536)
        except OSError:  # EIO: every writer has closed the terminal
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(timeout_s)
            return False
        *lines, partial = _LINE_END.split(self._partial + data)
        self._partial = partial[-_MAX_LINE_BYTES:]
        self._queue(lines)
        return bool(data)

    def _queue(self, lines: list[bytes]) -> None:
        at_s = time.monotonic()
        for line in lines:
            text = _CONTROL.sub("", line.decode(errors="replace")).strip()
            if text:
                self._lines.append(Line(at_s, text))
                self._last.append(text)


def _tie_to_parent() -> None:
    """If we are killed, the kernel kills the child, and hangs up on the child's own children."""
    _prctl(_PR_SET_PDEATHSIG, int(signal.SIGKILL))
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    fcntl.ioctl(1, termios.TIOCSCTTY, 0)
