"""Whether the stock governors alone keep a deadline. Where nothing may be capped, floors can only cost energy."""

from __future__ import annotations

_FIRST_WAIT_FRAMES = 24
# Shares of the deadline: all frames must be within the first for a trial, which ends with one beyond the second.
_ROOMY, _CLOSE = 0.8, 0.95


class StockTrial:
    def __init__(self, percentile: float) -> None:
        self.suffices = False
        self._frames = 0  # roomy ones in a row; or while stock suffices, all since it began to
        self._wait_frames = _FIRST_WAIT_FRAMES
        self._frames_per_miss = 100 / (100 - percentile)

    def add(self, share_of_budget: float, possible: bool) -> None:
        """`possible` says that caps are ruled out, and that the hold is neither behind nor short of misses."""
        self._frames += 1
        if not self.suffices:
            self._frames *= possible and share_of_budget <= _ROOMY
            if self._frames >= self._wait_frames:
                self.suffices, self._frames = True, 0
        elif share_of_budget > _CLOSE or not possible:
            if share_of_budget > _CLOSE:
                # Trials that fail get rarer and rarer, so that they cannot use up the allowed misses.
                soon = self._frames < self._frames_per_miss
                self._wait_frames = 4 * self._wait_frames if soon else _FIRST_WAIT_FRAMES
            self.suffices, self._frames = False, 0
