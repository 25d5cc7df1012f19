"""Checking that the points' watts are a module's total during inference, wherever they came from."""

from __future__ import annotations

from typing import Iterator, Sequence

import numpy as np

from governor.model.profile import Point

# The least is an idle Nano's, and the most is Thor's with room for a supply's losses.
_LEAST_W, _MOST_W = 0.9, 200.0
_UNRESTED = 0.9
# Doing this much more work a second moves any module's power by more than the second figure.
_MORE_WORK, _LEVEL = 1.5, 1.05
_MOST_MODES = 4


def implausible_power(points: Sequence[Point], is_jetson: bool) -> Iterator[str]:
    points = [point for point in points if point.power_w]
    powers_w = np.array([point.power_w for point in points], float)
    if not points:
        return
    span = f"{powers_w.min():.3g} to {powers_w.max():.3g} W"
    unrested_ms = [point.percentile_ms(50) for point in points if point.busy_fraction > _UNRESTED]
    if is_jetson and not _LEAST_W <= powers_w.min() <= powers_w.max() <= _MOST_W:
        yield (
            f"No Jetson draws {span}. The readings are probably in another unit, of one rail, "
            "or less the idle power. Give the module's total."
        )
    elif not (powers_w % 1).any() and 1 < len(set(powers_w)) <= min(_MOST_MODES, len(points) / 2):
        yield f"Power takes only {len(set(powers_w))} whole values, {span}, so it is probably a power mode's budget."
    elif unrested_ms and max(unrested_ms) > _MORE_WORK * min(unrested_ms) and powers_w.max() < _LEVEL * powers_w.min():
        yield (
            f"Power does not follow the clocks ({span}), although latency does. It is probably a power mode's budget, "
            "a stuck sensor, or read while the model was not running."
        )
