"""When to try the way that is not in use."""

import math

# Of the energy that the frames take.
_SHARE = 0.015


class Allowance:
    """Frames earn a small share of their energy, and a sample is due when they have earned its cost."""

    def __init__(self, longest_s: float, fewest_frames: int) -> None:
        """A dear sample is still taken after both `longest_s` and `fewest_frames`."""
        self._longest_s, self._fewest_frames = longest_s, fewest_frames
        self.restart(-math.inf)

    def restart(self, now_s: float) -> None:
        self.since_s, self._earned_j, self._frames = now_s, 0.0, 0

    def earn(self, frame_j: float) -> None:
        self._earned_j += _SHARE * frame_j
        self._frames += 1

    def covers(self, cost_j: float, now_s: float) -> bool:
        overdue = now_s - self.since_s >= self._longest_s and self._frames >= self._fewest_frames
        return overdue or self._earned_j >= cost_j
