"""One client's deadline, and what its frames have shown."""

from __future__ import annotations

import math

from governor.control.clocks.tables import Tables
from governor.control.evidence.stock_trial import StockTrial
from governor.control.frames.cadence import Cadence
from governor.control.frames.tally import Tally
from governor.control.learner import Learner
from governor.control.profiled import Profiled
from governor.model.clocks import Steps
from governor.model.plan import Goal, Plan
from governor.model.profile import Profile

_QUIET_AFTER_FRAMES = 3
# An overlap is remembered for so long that new ones cannot use up the allowed misses.
_MISSES_OF_MEMORY = 2
_LONGEST_MEMORY = 2000
_FRAMES_TO_SEE_OVERLAP = 4
# Batches of 1, 2 and 4 are meant to share one deadline.
_OVERSIZE = 5
_ALL_CORES = 64.0
_NOTABLY_SLOWER = 1.05


class Hold:
    def __init__(self, model: str, goal: Goal, now_s: float) -> None:
        self.model = model
        self.goal = goal
        self.profile: Profile | None = None
        self.heard_s = now_s
        self.expected_until_s = -math.inf  # a frame is about to start, as its deadline was just set
        self.quiet = False
        self.offloading = False  # its latest frame ran elsewhere, which makes it quiet at once
        self.silence_s = 0.0  # that its present frame came after, if it was quiet
        self._patience_s = 0.0
        self.tally = Tally()
        self.cadence = Cadence(goal)
        self.stock_trial = StockTrial(goal.percentile)
        self.profiled: Profiled | None = None
        self.learner: Learner | None = None
        self._relearned: Profiled | None = None  # what that was for
        self.plan: Plan | None = None
        self.plan_is_current = False
        self.told: tuple[object, ...] | None = None  # how it stood when its client last heard
        self.sends_begin = False  # and then reports the frame
        self.missed_from_rest = False  # its latest miss began while the board was resting
        # Counts of reports: until which its frames are taken to overlap each other, and other holds' frames.
        self.pipelined_until = self.overlapped_until = 0
        self._met_others_at: int | None = None

    @property
    def announces(self) -> bool:
        """Whether its frames are known while they run. Otherwise they are guessed from the board's load."""
        return self.sends_begin and not (self.profiled and self.profiled.plausibility.distrusted)

    @property
    def pipelined(self) -> bool:
        return self.goal.in_flight > 1 or self.tally.reports < self.pipelined_until

    @property
    def overlapped(self) -> bool:
        return self.tally.reports < self.overlapped_until

    @property
    def in_new_company(self) -> bool:
        return self._met_others_at is not None and self.tally.reports < self._met_others_at + _FRAMES_TO_SEE_OVERLAP

    @property
    def memory_ends(self) -> int:
        return self.tally.reports + min(round(_MISSES_OF_MEMORY / (1 - self.goal.percentile / 100)), _LONGEST_MEMORY)

    @property
    def on_cpu(self) -> bool:
        return self.profile is not None and self.profile.setup.compute == "cpu"

    @property
    def cores(self) -> float:
        """The most that a frame keeps busy. A thread that waits for the GPU usually spins."""
        return _ALL_CORES if self.on_cpu else 1.0

    @property
    def frames_at_once(self) -> int:
        return max(self.goal.in_flight, 1 + self.pipelined)

    @property
    def sprinting(self) -> bool:
        return self.cadence.pace is not None and self.cadence.pace.sprinting

    @property
    def budget_ms(self) -> float:
        return self.goal.deadline_ms if self.pipelined and self.goal.in_flight == 1 else self.goal.budget_ms

    @property
    def learning_budget_ms(self) -> float:
        """For a unit of work, so that the largest recent frame fits and the application keeps its period."""
        room_ms = self.cadence.pace.room_ms if self.cadence.pace else math.inf
        return min(self.budget_ms, room_ms) / max(self.cadence.works, default=1.0)

    def outline(self) -> tuple[object, ...]:
        """What a choice of clocks depends on, besides the forecast's slow drift."""
        frames = self.tally.reports > 0, self.announces, self.overlapped, self.pipelined, self.in_new_company
        return frames, self.sprinting, self.stock_trial.suffices, self.profiled and self.profiled.outline()

    def keep_company(self, company: bool) -> None:
        if not company:
            self._met_others_at, self.overlapped_until = None, 0
        elif self._met_others_at is None:
            self._met_others_at = self.tally.reports

    def update(self, goal: Goal, profile: Profile | None, tables: Tables) -> None:
        table = tables.of(profile) if profile else None
        if profile is not self.profile:
            self.profile, self.profiled, self.learner = profile, None, None
        if table and self.profiled:
            self.profiled.update(goal, table)
        elif table:
            self.profiled = Profiled(goal, table)
        if self.learner is None and (profile is None or profile.setup.origin == "learned"):
            self.learner = Learner(tables.steps, profile.points if profile else ())
        if (goal.period_ms, goal.percentile) != (self.goal.period_ms, self.goal.percentile):
            self.cadence.aim(goal)
        if goal.budget_ms < self.goal.budget_ms or goal.policy != self.goal.policy:
            self.stock_trial = StockTrial(goal.percentile)
        if goal != self.goal:
            self.told = None  # the answer to the request tells it
        self.goal = goal

    def is_oversized(self, work: float) -> bool:
        """Many times the usual size and too large for any step, as a prompt is among tokens."""
        member = self.profiled
        if member is None or work < _OVERSIZE * self.cadence.usual_work:
            return False
        return member.typical(work) * member.table.fastest.latency_ms > self.goal.deadline_ms

    def quiet_at_s(self, quiet_after_s: float) -> float:
        """Silence means nothing from a hold that has never reported, unless it promised reports by learning."""
        if self.offloading:
            return -math.inf
        if self.profile and not self.tally.reports:
            return math.inf
        frame_s = max(self.goal.deadline_ms, self.goal.period_ms or 0.0) / 1000
        return self.heard_s + max(quiet_after_s, _QUIET_AFTER_FRAMES * frame_s, self._patience_s)

    def stay_for_rare_frames(self) -> None:
        """After a miss: if that frame came while the hold was quiet, the next as rare will find it active."""
        self._patience_s = max(self._patience_s, _QUIET_AFTER_FRAMES * self.silence_s)

    def pace_advice(self) -> str | None:
        pace, period_ms = self.cadence.pace, self.goal.period_ms
        if pace and period_ms and pace.expected_ms > _NOTABLY_SLOWER * period_ms:
            return f"It does not keep its period of {period_ms:g} ms even at the top clocks, so its own pace is kept."
        return None

    def may_explore(self, steps: Steps) -> bool:
        """Old and new measurements make one profile only if they agree. Otherwise the old are given up, once."""
        member = self.profiled
        if member is None or self.goal.policy != "auto":
            return member is None
        if not self._relearned and member.contradicts_profile:
            self.learner, self._relearned = Learner(steps), member
        return self._relearned is member or member.agrees_with_profile
