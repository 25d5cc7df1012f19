"""Bytes, as they are printed, to lines of plain text."""

from __future__ import annotations

import re

_LINE_END = re.compile(rb"[\r\n]")
# Colours and cursor movements, window titles and links, other escapes, and control characters but the tab.
_CONTROL = re.compile(
    r"\x1b\[[0-?]*[ -/]*[@-~]|\x1b\][^\x07\x1b]*(?:\x07|\x1b\\)|\x1b[ -/]*[0-~]|[\x00-\x08\x0b-\x1f\x7f-\x9f]"
)
_LONGEST_LINE_BYTES = 2**16


class LineSplitter:
    """A return ends a line too, since a progress line is written over and over without a newline."""

    def __init__(self) -> None:
        self._partial: bytes | None = b""  # None within a line whose start was lost
        self._partial_at_s = 0.0

    def feed(self, data: bytes, at_s: float) -> list[tuple[str, float]]:
        """The lines that are now complete, each with the time at which the last of its text came."""
        first, *others = _LINE_END.split(data)
        self._extend(first, at_s)
        lines = []
        for piece in others:
            lines += self.finish()
            self._extend(piece, at_s)
        return lines

    def skip(self) -> None:
        """Something was lost here, and half a number is worse than none."""
        self._partial = None

    def finish(self) -> list[tuple[str, float]]:
        line, self._partial = self._partial, b""
        text = _CONTROL.sub("", line.decode(errors="replace")).strip() if line else ""
        return [(text, self._partial_at_s)] if text else []

    def _extend(self, piece: bytes, at_s: float) -> None:
        if piece and self._partial is not None:
            self._partial, self._partial_at_s = self._partial + piece, at_s
            if len(self._partial) > _LONGEST_LINE_BYTES:
                self.skip()
