"""Catching the signals that are meant for the program, and telling whether it has had them already."""

from __future__ import annotations

import contextlib
import os
import signal
import time
from pathlib import Path

STOPS = (signal.SIGTSTP, signal.SIGTTIN, signal.SIGTTOU)
_FAULTS = (signal.SIGSEGV, signal.SIGBUS, signal.SIGFPE, signal.SIGILL, signal.SIGTRAP, signal.SIGSYS)
# SIGTTIN and SIGTTOU are left to stop us: a handler would make a write from the background try again for ever.
_LEFT_ALONE = (signal.SIGKILL, signal.SIGSTOP, signal.SIGPIPE, signal.SIGXFSZ, signal.SIGTTIN, signal.SIGTTOU, *_FAULTS)
_CAUGHT = sorted(signal.valid_signals() - set(_LEFT_ALONE))
_CANCELLED_BY: dict[int, int] = {signal.SIGTSTP: signal.SIGCONT, signal.SIGCONT: signal.SIGTSTP}
# systemd and `timeout` signal us first, and then the rest of the job.
_SPREAD_S = 0.05
_PASS_ON_SIGPIPE = ("systemd", "sh", "dash", "bash", "ash", "ksh", "zsh")


class Signals:
    """While this is open, signals only make `fileno` readable."""

    def __init__(self) -> None:
        self._reader, self._writer = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
        self._earlier_wakeup = signal.set_wakeup_fd(self._writer, warn_on_full_buffer=False)
        self._earlier = {number: signal.signal(number, lambda *_: None) for number in _CAUGHT}
        self._ignored = {number for number, handler in self._earlier.items() if handler == signal.SIG_IGN}
        if _sigpipe_was_ignored():
            self._ignored.add(signal.SIGPIPE)
        self._witness: _Witness | None = None
        self._seen_early: set[int] = set()  # by a witness that was replaced before we took them

    def reset_for_program(self) -> None:
        """Between fork and exec."""
        for number in (*_CAUGHT, signal.SIGPIPE, signal.SIGXFSZ):
            signal.signal(number, signal.SIG_IGN if number in self._ignored else signal.SIG_DFL)

    def program_started(self) -> None:
        self._witness = _Witness()

    def fileno(self) -> int:
        return self._reader

    def take(self) -> list[int]:
        try:
            return list(os.read(self._reader, 4096))
        except BlockingIOError:
            return []

    def sent_to_whole_job(self, numbers: list[int]) -> set[int]:
        """Those that came from the keyboard, `kill %1` or systemd, and not to our process alone."""
        if not self._witness:
            return set()
        until_s = time.monotonic() + _SPREAD_S
        while not self._witness.saw() | self._seen_early >= set(numbers) and time.monotonic() < until_s:
            time.sleep(_SPREAD_S / 10)
        seen = self._witness.saw()
        if seen:
            spent, self._witness = self._witness, _Witness()
            spent.close()
        known, self._seen_early = seen | self._seen_early, seen.intersection(_CAUGHT) - {*numbers}
        # A stop and a continue wipe each other from the witness. Passing the earlier one on would undo the later.
        return known | {_CANCELLED_BY[number] for number in known if number in _CANCELLED_BY}

    def stop_self(self, number: int) -> None:
        """Returns when we are continued."""
        number = number if number in STOPS else signal.SIGTSTP
        handler = signal.signal(number, signal.SIG_DFL)
        os.kill(os.getpid(), number)
        signal.signal(number, handler)

    def close(self) -> None:
        for number, handler in self._earlier.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
        signal.set_wakeup_fd(self._earlier_wakeup)
        os.close(self._reader)
        os.close(self._writer)
        if self._witness:
            self._witness.close()


class _Witness:
    """A process in our job that blocks every signal, so that those sent to it stay on show. It ends when we do.

    It is `cat` and not a fork of ours, because `pkill governor` must not look like a signal to the whole job.
    """

    def __init__(self) -> None:
        theirs, self._leash = os.pipe()
        streams = [(os.POSIX_SPAWN_DUP2, theirs, 0), *((os.POSIX_SPAWN_OPEN, fd, os.devnull, 1, 0) for fd in (1, 2))]
        self._pid = 0
        with contextlib.suppress(OSError):  # then every signal is passed on
            self._pid = os.posix_spawn("/bin/cat", ["cat"], {}, file_actions=streams, setsigmask=signal.valid_signals())
        os.close(theirs)

    def saw(self) -> set[int]:
        return _signal_set(self._pid, "ShdPnd")

    def close(self) -> None:
        os.close(self._leash)
        if self._pid:
            os.kill(self._pid, signal.SIGKILL)
            os.waitpid(self._pid, 0)


def _sigpipe_was_ignored() -> bool:
    """Python ignores it before we can look. systemd ignores it for its services, and shells pass on what they have."""
    with contextlib.suppress(OSError):
        if Path(f"/proc/{os.getppid()}/comm").read_text(errors="replace").strip() in _PASS_ON_SIGPIPE:
            return signal.SIGPIPE in _signal_set(os.getppid(), "SigIgn")
    return False


def _signal_set(pid: int, field: str) -> set[int]:
    with contextlib.suppress(OSError):
        for line in Path(f"/proc/{pid}/status").read_text(errors="replace").splitlines():
            if line.startswith(field + ":"):
                bits = int(line.split()[1], 16)
                return {number + 1 for number in range(bits.bit_length()) if bits >> number & 1}
    return set()
