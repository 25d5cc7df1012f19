"""Telling a column of running means from one of readings, by its values alone."""

from __future__ import annotations

from typing import Sequence

import numpy as np

FEWEST_LEVELS = 3
_FEWEST_TO_SHRINK = 20
# The steps of a running mean are seven times as large in its first quarter as in its last.
_SHRINKING = 3.0
_PERSISTENCE = 0.5
_WIDEST_SWING = 2.0


def steps_shrink(values: Sequence[float]) -> bool:
    """The sign of a running mean of something steady: each new value counts for less."""
    if len(values) < _FEWEST_TO_SHRINK:
        return False
    first, second, _, last = (np.median(part) for part in np.array_split(np.abs(np.diff(values)), 4))
    return bool(first > _SHRINKING * last and first > second > last)


def creeps(values: Sequence[float], levels: int) -> bool:
    """The sign of a running mean of something that had several `levels`: it never jumps, and keeps its direction."""
    steps = np.diff(values)
    if np.count_nonzero(steps) < 2 * levels:
        return False
    # If it is one, this is how far each reading lay from the mean so far.
    pulls = steps * np.arange(2, len(values) + 1)
    plausible = np.abs(pulls).max() < _WIDEST_SWING * max(values)
    return bool(plausible and pulls[1:] @ pulls[:-1] > _PERSISTENCE * (pulls @ pulls))
