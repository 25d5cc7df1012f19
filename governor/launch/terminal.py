"""A pseudo-terminal that stands in for the user's terminal as a program's output, and for nothing else.

The program keeps the real one as its input and controlling terminal, so keys and job control never pass through us.
"""

from __future__ import annotations

import contextlib
import fcntl
import os
import termios
from typing import Any

_FLAG_WORDS = 4  # input, output, control and local
_OUTPUT_FLAGS = 1
_CHARACTERS = 6
_ADDS_RETURNS = termios.OPOST | termios.ONLCR


class StandInTerminal:
    def __init__(self, real: int) -> None:
        self._real = real
        self.ours, self.theirs = os.openpty()
        with contextlib.suppress(termios.error):  # a serial console has settings that a pseudo-terminal refuses
            termios.tcsetattr(self.theirs, termios.TCSANOW, termios.tcgetattr(real))
        self._modes: list[Any] = termios.tcgetattr(self.ours)
        self.copy_size()

    def copy_size(self) -> bool:
        """True if it has changed."""
        with contextlib.suppress(OSError):
            size = fcntl.ioctl(self._real, termios.TIOCGWINSZ, bytes(8))
            if size != fcntl.ioctl(self.ours, termios.TIOCGWINSZ, bytes(8)):
                fcntl.ioctl(self.ours, termios.TIOCSWINSZ, size)
                return True
        return False

    def pass_on_modes(self) -> None:
        """curses sets modes through its output. Only what it changed is copied, as others may be set through stdin."""
        with contextlib.suppress(termios.error):
            before, self._modes = self._modes, termios.tcgetattr(self.ours)
            if before == self._modes:
                return
            real = termios.tcgetattr(self._real)
            for word in range(_FLAG_WORDS):
                changed = before[word] ^ self._modes[word]
                real[word] = real[word] & ~changed | self._modes[word] & changed
            for index, character in enumerate(self._modes[_CHARACTERS]):
                if character != before[_CHARACTERS][index]:
                    real[_CHARACTERS][index] = character
            termios.tcsetattr(self._real, termios.TCSADRAIN, real)

    def as_written(self, data: bytes) -> bytes:
        """Takes out the returns that this terminal put in, since the real one will put in its own."""
        self.pass_on_modes()
        if self._modes[_OUTPUT_FLAGS] & _ADDS_RETURNS != _ADDS_RETURNS:
            return data
        # A read can end between the two.
        with contextlib.suppress(OSError):
            while data.endswith(b"\r") and (following := os.read(self.ours, 1)):
                data += following
                if following == b"\r" and data.endswith(b"\r" * 64):
                    break
        return data.replace(b"\r\n", b"\n")
