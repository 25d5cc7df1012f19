"""Setting each look at the board against the holds' frames: whose work was that, and is the board idle?"""

from __future__ import annotations

import math
from typing import Sequence

from governor.control.evidence.other_work import LOAD_MEMORY_S, LOAD_SAMPLE_S, Explained, OtherWork
from governor.control.evidence.unannounced import Unannounced
from governor.control.frames.timeline import Timeline
from governor.control.hold import Hold
from governor.model.activity import Activity

_WHOLLY = 0.98


class Watch:
    def __init__(self, timeline: Timeline) -> None:
        self.other_work = OtherWork()
        self.unannounced = Unannounced()
        self.in_frame = False  # at the latest look
        self._timeline = timeline
        self._last: Activity | None = None
        self._away_since_s: float | None = None

    def pause(self) -> None:
        """Nobody will look for a while."""
        self._last = None

    def look_away(self) -> None:
        """As `pause`, but the frames go on, so other work is taken to go on too."""
        if self._last:
            self._away_since_s, self._last = self._last.at_s, None

    def idle_s(self, all_announce: bool, now_s: float) -> float | None:
        """How long no frame has run; None if one may be running."""
        if self._timeline.open:
            return None
        return max(now_s - self._timeline.last_end_s, 0.0) if all_announce else self.unannounced.idle_s

    def add(self, activity: Activity, holds: Sequence[Hold], gpu_spared: bool, parked: bool, stretch: float) -> None:
        last, self._last, now_s = self._last or activity, activity, activity.at_s
        duration_s = now_s - last.at_s
        if self._away_since_s is not None:
            self.other_work.prolong(self._away_since_s, now_s)
            self._away_since_s = None
        spans = list(self._timeline.during(last.at_s, now_s))
        cpu_s = sum(inside_s * span.hold.cores for span, inside_s in spans)
        in_frame = sum(inside_s for _, inside_s in spans) >= _WHOLLY * duration_s
        self.in_frame = any(span.start_s <= now_s < span.end_s for span in (*self._timeline.open, *dict(spans)))

        guessed = [hold for hold in holds if not hold.announces]
        if guessed:
            cpu_s += self.unannounced.add(last, activity, cpu_s, guessed, gpu_spared)
            in_frame = in_frame or self.unannounced.on_gpu_throughout
            self.in_frame = self.in_frame or self.unannounced.busy
        whole = all(hold.owns_its_gaps for hold in holds)
        if activity.holders_cpu_s is not None and whole:
            cpu_s = max(cpu_s, duration_s * len(holds))
        share = self._gpu_share(now_s, activity.took_s) if parked or not guessed else None
        interval_s = max(hold.cadence.interval_s for hold in holds)
        overrun = bool(guessed) and self.unannounced.gpu_overrun
        explained = Explained(cpu_s, in_frame, share, interval_s, overrun, whole, stretch)
        speeds = [hold.profiled.speed() for hold in holds if hold.profiled]
        usual_since_s = min(since_s for _, since_s in speeds) if len(speeds) == len(holds) else -math.inf
        self.other_work.add(last, activity, explained, any(slowed for slowed, _ in speeds), usual_since_s)

    def _gpu_share(self, now_s: float, took_s: float) -> float | None:
        def frames_s(span_s: float) -> float:
            spans = self._timeline.during(now_s - span_s, now_s + 1e-6)
            return sum(inside_s for span, inside_s in spans if not span.hold.on_cpu)

        return None if frames_s(LOAD_SAMPLE_S + took_s) else frames_s(LOAD_MEMORY_S) / LOAD_MEMORY_S
