"""Overhearing a program's standard output and error on their way to where they were going."""

from __future__ import annotations

import contextlib
import glob
import os
import select

from governor.launch import copier
from governor.launch.line_splitter import LineSplitter
from governor.launch.terminal import StandInTerminal
from governor.probes.offshoot import Offshoot, is_inherited

_STDOUT, _STDERR = 1, 2
_STDBUF_LIBRARIES = ("/usr/lib*/coreutils/libstdbuf.so", "/usr/lib/*-linux-*/coreutils/libstdbuf.so")


class _Tap:
    """One destination, and the program's descriptors that lead to it."""

    def __init__(self, fds: list[int]) -> None:
        self.fds = fds
        self.splitter = LineSplitter()
        self.flushes_awaited = 0
        self.has_given_text = False
        terminal = StandInTerminal(fds[0]) if os.isatty(fds[0]) else None
        ours, self.theirs = (terminal.ours, terminal.theirs) if terminal else os.pipe()
        try:
            self.copier = Offshoot(lambda uplink: copier.Copier(ours, fds[0], terminal, uplink).run(), (ours, fds[0]))
        finally:
            os.close(ours)


class Streams:
    """With `overhear` false the program inherits its streams, and this only carries our own lines."""

    def __init__(self, overhear: bool) -> None:
        self._taps: list[_Tap] = []
        self._hushed = False
        self.has_skipped = False
        self._unsaid: list[bytes] = []
        self._has_stderr = is_inherited(_STDERR)
        # Streams that share a destination share a tap, which keeps their order.
        destinations: dict[tuple[int, int], list[int]] = {}
        for fd in filter(is_inherited, (_STDOUT, _STDERR) if overhear else ()):
            status = os.fstat(fd)
            destinations.setdefault((status.st_dev, status.st_ino), []).append(fd)
        for fds in destinations.values():
            try:
                self._taps.append(_Tap(fds))
            except OSError as error:
                self.say(f"The program's printed lines cannot be read: {error.strerror}.")

    def prepare(self, environment: dict[str, str]) -> dict[int, int]:
        """Returns the descriptors that the program is to have, by their numbers there."""
        replacements = {fd: tap.theirs for tap in self._taps for fd in tap.fds}
        if _STDOUT in replacements and not os.isatty(_STDOUT):
            _ask_for_prompt_lines(environment)
        return replacements

    def handed_over(self) -> None:
        for tap in self._taps:
            os.close(tap.theirs)

    def filenos(self) -> list[int]:
        return [tap.copier.fileno() for tap in self._taps if tap.copier.is_open]

    def read(self) -> list[tuple[str, float]]:
        """Lines, and when each was printed."""
        lines = []
        for tap in self._taps:
            for message in tap.copier.receive(most=4) if tap.copier.is_open else ():
                kind, body = message[:1], message[1:]
                if kind == copier.OUTPUT:
                    tap.has_given_text = True
                    lines += tap.splitter.feed(body[copier.STAMP.size :], *copier.STAMP.unpack_from(body))
                elif kind == copier.GAP:
                    tap.splitter.skip()
                    self.has_skipped = self.has_skipped or tap.has_given_text
                elif kind == copier.FLUSH:
                    tap.flushes_awaited -= 1
                else:
                    self.say(f"Some of the program's output could not be written: {body.decode()}.")
        return lines

    def last_lines(self) -> list[tuple[str, float]]:
        return [line for tap in self._taps for line in tap.splitter.finish()]

    def hush(self) -> None:
        """The lines are of no more use."""
        if not self._hushed:
            self._hushed = True
            self._tell_all(copier.HUSH)

    def resize(self) -> None:
        self._tell_all(copier.RESIZE)

    def flush(self) -> None:
        """`read` until `is_flushed`; everything that was printed before now has then been passed on."""
        for tap in self._taps:
            tap.copier.send(copier.FLUSH)
            tap.flushes_awaited += 1  # a copier that has ended answers by closing

    @property
    def is_flushed(self) -> bool:
        return not any(tap.flushes_awaited and tap.copier.is_open for tap in self._taps)

    def say(self, text: str) -> None:
        """A line of ours on standard error: between the program's lines, and without waiting for a slow reader."""
        line = f"governor: {text}\n".encode(errors="replace")
        if not any(_STDERR in tap.fds and tap.copier.send(copier.SAY + line) for tap in self._taps):
            self._unsaid.append(line)
            self.catch_up()

    def catch_up(self, timeout_s: float = 0.0) -> None:
        with contextlib.suppress(OSError):
            while self._has_stderr and self._unsaid and select.select([], [_STDERR], [], timeout_s)[1]:
                os.write(_STDERR, self._unsaid.pop(0))

    def close(self) -> None:
        self.catch_up(timeout_s=1.0)
        for tap in self._taps:
            tap.copier.close()

    def _tell_all(self, message: bytes) -> None:
        for tap in self._taps:
            tap.copier.send(message)


def _ask_for_prompt_lines(environment: dict[str, str]) -> None:
    """Python and C hold back kilobytes of what they print to anything but a terminal. This is `stdbuf -oL`."""
    environment.setdefault("PYTHONUNBUFFERED", "1")
    library = next((path for pattern in _STDBUF_LIBRARIES for path in glob.glob(pattern)), None)
    if library and "_STDBUF_O" not in environment:
        environment["_STDBUF_O"] = "L"
        environment["LD_PRELOAD"] = ":".join(filter(None, (environment.get("LD_PRELOAD"), library)))
        # AddressSanitizer otherwise refuses to start behind a preloaded library.
        environment["ASAN_OPTIONS"] = f"verify_asan_link_order=0:{environment.get('ASAN_OPTIONS', '')}".rstrip(":")
