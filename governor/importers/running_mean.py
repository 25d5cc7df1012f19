"""Telling a column of running means from one of readings, by its values alone."""

from __future__ import annotations

from typing import Sequence

import numpy as np

from governor.fitting.forms import Array

FEWEST_LEVELS = 3
_FEWEST_TO_SHRINK = 20
# The steps of a running mean are seven times as large in its first quarter as in its last.
_SHRINKING = 3.0
_QUIETER = 1.8
_PERSISTENCE = 0.5
_WIDEST_SWING = 2.0


def steps_shrink(values: Sequence[float]) -> bool:
    """The sign of a running mean of something steady: each new value counts for less."""
    if len(values) < _FEWEST_TO_SHRINK:
        return False
    first, second, _, last = _by_quarter(np.diff(values))
    # A warm-up's steps shrink too, but its noise does not, and third differences are nearly all noise.
    first_noise, *_, last_noise = _by_quarter(np.diff(values, 3))
    return first > _SHRINKING * last and first > second > last and first_noise > _QUIETER * last_noise


def _by_quarter(changes: Array) -> list[float]:
    return [float(np.median(part)) for part in np.array_split(np.abs(changes), 4)]


def creeps(values: Sequence[float], levels: int) -> bool:
    """The sign of a running mean of something that had several `levels`: it never jumps, and keeps its direction."""
    steps = np.diff(values)
    if np.count_nonzero(steps) < 2 * levels:
        return False
    # If it is one, this is how far each reading lay from the mean so far.
    pulls = steps * np.arange(2, len(values) + 1)
    plausible = np.abs(pulls).max() < _WIDEST_SWING * max(values)
    return bool(plausible and pulls[1:] @ pulls[:-1] > _PERSISTENCE * (pulls @ pulls))
