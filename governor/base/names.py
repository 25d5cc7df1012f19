"""The names that users give to boards and models."""

from __future__ import annotations

import re

from governor.base.errors import InputError

BOARD_NAMES = ("tx1", "nano", "tx2", "xavier-nx", "agx-xavier", "orin-nano", "orin-nx", "agx-orin", "thor")

# Narrow on purpose: a name goes unescaped into file names, logs, metric labels, CSV cells and terminals.
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._+-]{0,63}$"
_NAME = re.compile(NAME_PATTERN)


def check_name(name: str, kind: str = "model") -> str:
    if not _NAME.fullmatch(name):
        raise InputError(
            f"{name[:80]!a} is not a valid {kind} name.",
            "Use up to 64 letters, digits and . _ + -, starting with a letter or digit.",
        )
    return name


def printable(text: str) -> str:
    """Text from a file or a command line, escaped if it could drive a terminal."""
    return text if text.isprintable() else ascii(text)
