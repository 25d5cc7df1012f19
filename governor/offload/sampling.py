"""When to try the way that is not in use."""

import math

# Of the board's energy.
_SHARE = 0.01
# The pause before a trial doubles with each trial, to spare a struggling server, and further after a short stay there.
_SHORTEST_PAUSE_S, _USUAL_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 1.0, 16.0
# A server's first answers are slow, and a link that has just failed is often back at once.
_FREE_TRIALS = 2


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


class Trials:
    """Copies of frames that go to the server while the frames themselves run here, one at a time."""

    def __init__(self) -> None:
        self.allowance = Allowance(20.0, 60)
        self._cost_j, self.under_way, self._made = 0.0, False, 0
        self.start_afresh()

    @property
    def are_first(self) -> bool:
        return self._made < _FREE_TRIALS

    def start_afresh(self) -> None:
        """Something has changed, so earlier disappointments no longer count."""
        self._pause_s, self._free = _SHORTEST_PAUSE_S, _FREE_TRIALS
        self.allowance.restart(-math.inf)

    def back_off(self, now_s: float) -> None:
        self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
        self.allowance.restart(now_s)

    def begin(self, now_s: float, least_pause_s: float = 0.0) -> bool:
        if self.under_way or now_s < self.allowance.since_s + max(self._pause_s, least_pause_s):
            return False
        self.under_way = self._free > 0 or self.allowance.covers(self._cost_j, now_s)
        return self.under_way

    def end(self, cost_j: float, found_server: bool, now_s: float) -> None:
        self.under_way, self._cost_j = False, cost_j
        self._free, self._made = self._free - found_server, self._made + found_server
        self._pause_s = max(self._pause_s, min(2 * self._pause_s, _USUAL_PAUSE_S))
        self.allowance.restart(now_s)
