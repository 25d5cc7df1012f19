"""Whether an application keeps its period, which its code outside the frames can prevent as well as the frames.

Lateness is summed (a CUSUM test). When too much has built up, a few frames run at the top clocks with no caps. If the
application then keeps up, its frames get less room from there on. If not, something else sets its pace, such as a
slower camera, and that pace is the one to keep until a later sprint shows that the period is within reach again.

Where the code outside the frames ran under our cap on the CPU, the time that it took is put down to that cap instead.
"""

from __future__ import annotations

import bisect
import itertools
import math
from collections import deque
from statistics import fmean, median, pstdev
from typing import NamedTuple, Sequence

_SPRINT_FRAMES = 8
_TOLERANCE = 0.005
_KEPT_UP, _DROPPED = 1.02, 1.5
# The lateness that raises the alarm: more than one dropped frame, and more than jitter explains.
_LATE_PERIODS, _LATE_DEVIATIONS = 1.5, 5.0
_FIRST_RETRY_FRAMES, _LAST_RETRY_FRAMES = 256, 1024
_QUICKER = 0.95
_LARGEST_CUT, _MORE_OUTSIDE = 0.25, 1.05
# The room grows back by this share a frame, since the code outside the frames may have become quicker.
_REGROWTH = 5e-5
_GAPS_COMPARED = 4
# A jittery camera is hardly ever later than this many times the distance of a typical interval from the period.
_JITTER_REACH = 5.0


class _Late(NamedTuple):
    by_ms: float
    latency_ms: float
    outside_kilocycles: float  # zero unless work under our cap can explain its gap


class Lateness:
    def __init__(self, period_ms: float) -> None:
        self.expected_ms = self._period_ms = period_ms
        self.room_ms = math.inf  # the longest that a frame may take on average
        self.outside_kilocycles = 0.0  # the CPU work between frames, as far as it has shown
        self._outside_if_ours = self._cpu_cap_mhz = 0.0
        self._lates: deque[_Late] = deque(maxlen=16 * _SPRINT_FRAMES)  # since the lateness began
        self._gaps_kilocycles: deque[float] = deque(maxlen=_GAPS_COMPARED)
        self._frames: deque[tuple[float, float]] = deque(maxlen=4 * _SPRINT_FRAMES)  # interval and latency
        self._late_ms, self._late_frames, self._latency_ms = 0.0, 0, 0.0
        self._sprint: list[float] | None = None
        self._room_if_ours_ms = math.inf
        self._since_sprint, self._retry_frames = 0, _FIRST_RETRY_FRAMES

    @property
    def sprinting(self) -> bool:
        return self._sprint is not None

    def add(self, interval_ms: float, latency_ms: float, cpu_cap_mhz: float = 0.0) -> None:
        """`interval_ms` is from the previous frame's start to this one's."""
        latency_ms, self._latency_ms = self._latency_ms, latency_ms  # of the frame that lay in this interval
        cpu_cap_mhz, self._cpu_cap_mhz = min(cpu_cap_mhz, self._cpu_cap_mhz), cpu_cap_mhz
        ours = not self._is_the_sources(interval_ms, latency_ms)
        self._leave_room_for_jitter(interval_ms, latency_ms)
        outside = self._work_in_gap_kilocycles(interval_ms, latency_ms, cpu_cap_mhz) if cpu_cap_mhz else 0.0
        interval_ms = min(interval_ms, self.expected_ms + max(self.expected_ms, latency_ms))
        if ours and interval_ms > self.expected_ms * (1 + _TOLERANCE):
            self._lates.append(_Late(interval_ms - self.expected_ms, latency_ms, outside))
        self._make_up(self.expected_ms - interval_ms)
        self._frames.append((interval_ms, latency_ms))
        if self._sprint is not None:
            self._sprint.append(interval_ms)
            # The first of them began before the sprint did.
            if len(self._sprint) > _SPRINT_FRAMES:
                self._judge(fmean(self._sprint[1:]))
            return
        self.room_ms *= 1 + _REGROWTH
        self.outside_kilocycles /= 1 + _REGROWTH
        self._late_ms = max(self._late_ms + ours * (interval_ms - self.expected_ms * (1 + _TOLERANCE)), 0.0)
        self._late_frames = self._late_frames + 1 if self._late_ms else 0
        if not self._late_ms:
            self._lates.clear()
        if self._late_ms > _LATE_PERIODS * self.expected_ms:
            self._consider_sprint()
        elif self.expected_ms > self._period_ms:
            self._consider_retry()

    def retry_soon(self) -> None:
        """Other work has ended, which may have been what held the application back."""
        self._since_sprint = self._retry_frames

    def _is_the_sources(self, interval_ms: float, latency_ms: float) -> bool:
        """A pause or a dropped frame is not our doing if, lately, frames as slow have mostly been followed in time."""
        if interval_ms < _DROPPED * self.expected_ms:
            return False
        in_time_ms = [latency for interval, latency in self._frames if interval < _DROPPED * self.expected_ms]
        return 2 * len(in_time_ms) > len(self._frames) and latency_ms <= max(in_time_ms)

    def _make_up(self, early_ms: float) -> None:
        """A frame that was late only until this one, as when the CPU's rate has changed, says nothing of the cause."""
        while early_ms > 0 and self._lates:
            late = self._lates.pop()
            early_ms -= late.by_ms
            if early_ms < 0:
                self._lates.append(late._replace(by_ms=-early_ms))

    def _leave_room_for_jitter(self, interval_ms: float, latency_ms: float) -> None:
        """A frame that came late from the camera, and ran until the next was due, has cost that one."""
        if round(interval_ms / self.expected_ms) != 2:
            return
        offs_ms = [abs(each - self.expected_ms) for each, _ in self._frames if each < _DROPPED * self.expected_ms]
        if len(offs_ms) >= _SPRINT_FRAMES:
            room_ms = self.expected_ms - min(_JITTER_REACH * median(offs_ms), _LARGEST_CUT * self.expected_ms)
            if room_ms < latency_ms < self.expected_ms:
                self.room_ms = min(self.room_ms, room_ms)

    def _consider_retry(self) -> None:
        self._since_sprint += 1
        # Frames that come steadily sooner show that the cause has gone, but not how soon they could come.
        latest_ms = [interval for interval, _ in self._frames][-2 * _SPRINT_FRAMES :]
        quicker = len(latest_ms) == 2 * _SPRINT_FRAMES and max(latest_ms) < _QUICKER * self.expected_ms
        if quicker or self._since_sprint >= self._retry_frames:
            self._retry_frames = _FIRST_RETRY_FRAMES if quicker else min(2 * self._retry_frames, _LAST_RETRY_FRAMES)
            self._room_if_ours_ms, self._outside_if_ours, self._sprint = math.inf, 0.0, []

    def _consider_sprint(self) -> None:
        jitter_ms = pstdev(interval_ms for interval_ms, _ in self._frames)
        if not self._lates or self._late_ms <= _LATE_PERIODS * self.expected_ms + _LATE_DEVIATIONS * jitter_ms:
            return
        self._sprint, self._room_if_ours_ms = [], math.inf
        outside = _typical(self._lates, [late.outside_kilocycles for late in self._lates])
        self._outside_if_ours = outside and _MORE_OUTSIDE * max(outside, self.outside_kilocycles)
        if not outside:
            latency_ms = _typical(self._lates, [late.latency_ms for late in self._lates])
            deficit_ms = self._late_ms / self._late_frames + 2 * _TOLERANCE * self.expected_ms
            self._room_if_ours_ms = latency_ms - min(deficit_ms, _LARGEST_CUT * latency_ms)

    def _work_in_gap_kilocycles(self, interval_ms: float, latency_ms: float, cpu_cap_mhz: float) -> float:
        """The work lies in every gap, so one that is far longer than the last few was a wait for the source."""
        self._gaps_kilocycles.append(cpu_cap_mhz * max(interval_ms - latency_ms, 0.0))
        outside = cpu_cap_mhz * self._outside_ms(interval_ms, latency_ms)
        return outside if outside <= _DROPPED * min(self._gaps_kilocycles) else 0.0

    def _outside_ms(self, interval_ms: float, latency_ms: float) -> float:
        """After a late frame the gap is all work, unless the next one waited for the camera."""
        gap_ms = max(interval_ms - latency_ms, 0.0)
        if (
            interval_ms < _DROPPED * self.expected_ms
            or abs(math.remainder(interval_ms / self.expected_ms, 1)) > _KEPT_UP - 1
        ):
            return gap_ms
        return min(max(gap_ms - self.expected_ms, self.expected_ms - latency_ms * (1 - _LARGEST_CUT / 2)), gap_ms)

    def _judge(self, interval_ms: float) -> None:
        if interval_ms <= self.expected_ms * _KEPT_UP:
            self.room_ms = min(self.room_ms, self._room_if_ours_ms)
            self.outside_kilocycles = max(self.outside_kilocycles, self._outside_if_ours)
        self.expected_ms = self._period_ms if interval_ms <= self._period_ms * _KEPT_UP else interval_ms
        self._since_sprint = 0
        self._sprint, self._late_ms, self._late_frames = None, 0.0, 0
        self._frames.clear()
        self._lates.clear()


def _typical(lates: Sequence[_Late], values: Sequence[float]) -> float:
    """A median in which the frames that were most late count most, or mere jitter would outvote them."""
    weighted = sorted((value, late.by_ms**2) for late, value in zip(lates, values))
    totals = list(itertools.accumulate(weight for _, weight in weighted))
    return weighted[bisect.bisect_left(totals, totals[-1] / 2)][0]
