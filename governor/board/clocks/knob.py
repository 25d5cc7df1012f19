"""A kernel file that holds one integer, and writes to it that are checked."""

from __future__ import annotations

import errno
from typing import Callable, Iterable

from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.board.kernel_files import KernelFiles

# The slowest change on record, an Orin's memory clock, reads back after 14 ms.
_SETTLE_S = 0.05
_POLL_S = 0.001
_BUSY_TRIES = 4
_BUSY_PAUSE_S = 0.005
_PASSING_ERRNOS = (errno.EBUSY, errno.EAGAIN, errno.ETIMEDOUT)
# Not EPERM: that is a locked-down kernel refusing root itself.
_DENIED_ERRNOS = (errno.EACCES, errno.EROFS)

NEEDS_ROOT = "Run with sudo; in a container, /sys must also be mounted read-write."
_SEE_DOCTOR = "Run `sudo governor doctor` to check the board."


class KnobError(GovernorError):
    """A lasting fault: the kernel refused."""


class BusyError(KnobError):
    """A passing fault that outlasted our retries, as during a core's hot-plug."""


class IgnoredError(KnobError):
    """The write was accepted and changed nothing."""

    def __init__(self, path: str, wanted: int, found: int) -> None:
        super().__init__(f"Wrote {wanted} to {path}, but it reads {found}.", _SEE_DOCTOR)
        self.found = found


class Knob:
    def __init__(self, files: KernelFiles, time: Timebase, path: str) -> None:
        self._files = files
        self._time = time
        self.path = path

    def get(self) -> int:
        text = self._access("read", lambda: self._files.read(self.path)) or ""
        try:
            return int(text)
        except ValueError as error:
            raise KnobError(f"{self.path} reads {text[:40]!a}, not a number.", _SEE_DOCTOR) from error

    def put(self, value: int) -> None:
        """Write only, for a file whose effect shows in another."""
        self._access(f"write {value} to", lambda: self._files.write(self.path, str(value)))

    def set(self, value: int, before: int, ceiling: int | None = None) -> int:
        """Write, and return what the file then shows: kernels round a value, or hold it under a `ceiling`."""
        expected = (value, min(value, ceiling or value))

        def took(found: int) -> bool:
            return found in expected or found != before

        for _ in range(2):
            self.put(value)
            found = self.wait(took)
            if took(found):
                return found
        raise IgnoredError(self.path, value, found)

    def wait(self, done: Callable[[int], bool]) -> int:
        return poll(self._time, self.get, done)

    def _access(self, verb: str, action: Callable[[], str | None], tries: int = _BUSY_TRIES) -> str | None:
        try:
            return action()
        except OSError as error:
            problem = f"Cannot {verb} {self.path}: {error.strerror}."
            if error.errno not in _PASSING_ERRNOS:
                raise KnobError(problem, NEEDS_ROOT if error.errno in _DENIED_ERRNOS else _SEE_DOCTOR) from error
            if tries == 1:
                raise BusyError(problem, "Try again in a moment.") from error
        self._time.sleep(_BUSY_PAUSE_S)
        return self._access(verb, action, tries - 1)


def poll(time: Timebase, read: Callable[[], int], done: Callable[[int], bool]) -> int:
    """The first reading that is `done`, or else one taken after the time for settling has run out."""
    until_s = time.now_s() + _SETTLE_S
    while True:
        late = time.now_s() >= until_s
        found = read()
        if late or done(found):
            return found
        time.sleep(_POLL_S)


def write_all(writes: Iterable[Callable[[], None]]) -> None:
    """Go on past a failure and try it again last, when a neighbour's new value may have made it legal."""
    errors: list[KnobError] = []
    for _ in range(2):
        errors, failed = [], []
        for write in writes:
            try:
                write()
            except KnobError as error:
                errors.append(error)
                failed.append(write)
        writes = failed
    if len(errors) > 1:
        raise KnobError(" ".join(error.problem for error in errors), errors[0].remedy)
    if errors:
        raise errors[0]
