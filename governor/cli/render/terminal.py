"""Drawing a screen again and again, on whatever standard output is."""

from __future__ import annotations

import contextlib
import locale
import os
import shutil
import sys
import unicodedata
from typing import Sequence

import click

_BLOCKS, _ASCII_BARS = "▁▂▃▄▅▆▇█", "_.-:=+*#"
# The kernel's console and serial terminals have few of the blocks, whatever the locale says.
_PLAIN_TERMINALS = "linux", "vt"
_HOME, _ERASE_LINE, _ERASE_BELOW = "\x1b[H", "\x1b[K", "\x1b[J"


class Terminal:
    """It switches no mode, so there is none to put back after a kill or a Ctrl-Z."""

    def __init__(self) -> None:
        kind = os.environ.get("TERM", "")
        self._in_place = sys.stdout.isatty() and kind != "dumb"
        self._encoding = sys.stdout.encoding or "ascii"
        # In the C locale Python writes UTF-8, though the terminal may not read it.
        encodings = {name.lower().replace("-", "") for name in (self._encoding, locale.nl_langinfo(locale.CODESET))}
        self.bars = _BLOCKS if encodings == {"utf8"} and not kind.startswith(_PLAIN_TERMINALS) else _ASCII_BARS
        self._drawn = False

    def size(self) -> tuple[int, int]:
        """Columns and rows. The last column stays empty, since terminals differ in when they wrap."""
        columns, rows = shutil.get_terminal_size()
        if self._in_place:  # COLUMNS and LINES may be exported, and then outlast a resize
            with contextlib.suppress(OSError):
                now = os.get_terminal_size(sys.stdout.fileno())
                columns, rows = now.columns or columns, now.lines or rows
        return columns - 1, rows

    def draw(self, lines: Sequence[str]) -> None:
        """In one write, and over the old text: clearing it first would flicker."""
        columns, rows = self.size()
        lines = [cut(line.encode(self._encoding, "replace").decode(self._encoding), columns) for line in lines[:rows]]
        if not self._in_place:
            click.echo("\n".join(lines) + "\n")
            return
        # The first screen scrolls what was there into the terminal's history.
        room = "" if self._drawn else "\n" * rows
        self._drawn = True
        click.echo(room + _HOME + f"{_ERASE_LINE}\n".join(lines) + _ERASE_BELOW, nl=False)

    def close(self) -> None:
        if self._drawn:
            click.echo()


def cut(text: str, columns: int) -> str:
    """One line of at most this many columns, with dots where it was cut."""
    text = "".join(character if character.isprintable() else " " for character in text).rstrip()
    if _columns(text) <= columns:
        return text
    text = text[:columns]
    while text and _columns(text) > columns - 3:
        text = text[:-1]
    return (text + "...")[:columns]


def _columns(text: str) -> int:
    return sum(1 + (unicodedata.east_asian_width(character) in "WF") for character in text)
