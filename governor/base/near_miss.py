"""What a mistyped name may have meant."""

from __future__ import annotations

import difflib
import re
from typing import Iterable

_LEAST_SIMILARITY = 0.75


def nearest(name: str, known: Iterable[str]) -> str | None:
    """Case and punctuation count for nothing, and nor does a file's ending, as in ResNet-152.onnx."""
    by_letters = {_letters(each): each for each in known}
    for typed in (name, name.rpartition(".")[0]):
        for match in difflib.get_close_matches(_letters(typed), by_letters, 1, _LEAST_SIMILARITY):
            return by_letters[match]
    return None


def did_you_mean(name: str, known: Iterable[str]) -> str:
    """A question to put before a remedy, or nothing."""
    match = nearest(name, known)
    return f"Did you mean {match}? " if match else ""


def _letters(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())
