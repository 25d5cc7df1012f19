"""One client's deadline, and what its frames have shown."""

from __future__ import annotations

import math

from governor.control.clocks.tables import Tables
from governor.control.evidence.stock_trial import StockTrial
from governor.control.frames.cadence import Cadence
from governor.control.frames.tally import Tally
from governor.control.learning.learner import Learner
from governor.control.margin.miss_account import MissAccount
from governor.control.profiled import Profiled
from governor.control.receipt.comparison import Comparison, Turns
from governor.control.types import Wishes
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
_MOSTLY = 0.5


class Hold:
    def __init__(self, model: str, goal: Goal, now_s: float) -> None:
        self.model = model
        self.goal = goal
        self._memory = 0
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
        self.account = MissAccount(goal.percentile)
        self.wishes = Wishes()
        self.profiled: Profiled | None = None
        self.learner: Learner | None = None
        self.comparison: Comparison | None = None
        self.relearned = self.had_company = False
        self.bunched = 0.0  # the recent share of reports that were held up, so that their frames' times are unknown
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
        return self.tally.reports + self._memory

    @property
    def on_cpu(self) -> bool:
        return self.profile.setup.compute == "cpu" if self.profile else self.wishes.on_cpu

    @property
    def owns_its_gaps(self) -> bool:
        """A whole program's rate is watched, so one core's worth of its own work may be slowed outside frames too."""
        return self.wishes.whole and self.cadence.pace is not None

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
    def wants_stock(self) -> bool:
        comparison = self.comparison
        return comparison is not None and (comparison.wants_stock or comparison.stock_rules) and self.times_are_known

    @property
    def times_are_known(self) -> bool:
        return self.bunched < _MOSTLY

    def outline(self) -> tuple[object, ...]:
        """What a choice of clocks depends on, besides the forecast's slow drift."""
        frames: tuple[object, ...] = (
            self.tally.reports > 0,
            self.announces,
            self.overlapped,
            self.pipelined,
            self.in_new_company,
        )
        if self.learner or self.comparison:
            frames += self.wants_stock, self.times_are_known, self.comparison and self.comparison.failures
        return frames, self.sprinting, self.stock_trial.suffices, self.profiled and self.profiled.outline()

    def keep_company(self, company: bool) -> None:
        if not company:
            self._met_others_at, self.overlapped_until = None, 0
        elif self._met_others_at is None:
            self._met_others_at = self.tally.reports

    def update(self, goal: Goal, profile: Profile | None, wishes: Wishes, tables: Tables, has_sensor: bool) -> None:
        if wishes.setting != self.wishes.setting or wishes.whole != self.wishes.whole:
            self.learner = self.comparison = None
        if profile is not self.profile:
            self.profile, self.profiled = profile, None
            self.learner = self.learner if self.learner and self.learner.measured else None
            if self.comparison:
                self.comparison.settle_anew()
        if goal.percentile != self.goal.percentile:
            self.account = MissAccount(goal.percentile)
        if profile and self.profiled:
            self.profiled.update(goal, tables.of(profile), self.account)
        elif profile:
            self.profiled = Profiled(goal, tables.of(profile), self.account)
        learnable = profile is None or profile.setup.origin == "learned"
        self.learner = (self.learner or Learner(profile, has_sensor)) if learnable else None
        if wishes.whole and (self.comparison is None or (goal, wishes) != (self.goal, self.wishes)):
            self.comparison = _comparison(goal, profile, wishes, has_sensor)
        self.wishes = wishes
        if (goal.period_ms, goal.percentile) != (self.goal.period_ms, self.goal.percentile):
            self.cadence.aim(goal)
        if goal.budget_ms < self.goal.budget_ms or goal.policy != self.goal.policy:
            self.stock_trial = StockTrial(goal.percentile)
        if goal != self.goal:
            self.told = None  # the answer to the request tells it
        self.goal, self._memory = goal, min(round(_MISSES_OF_MEMORY / self.account.allowed_rate), _LONGEST_MEMORY)

    def is_oversized(self, work: float) -> bool:
        """Many times the usual size and too large for any step, as a prompt is among tokens."""
        member = self.profiled
        if work < _OVERSIZE * self.cadence.usual_work:
            return False
        return member is None or member.typical(work) * member.table.fastest.latency_ms > self.goal.deadline_ms

    def quiet_at_s(self, quiet_after_s: float) -> float:
        """Silence means nothing from a hold that has never reported, unless it promised reports by learning."""
        if self.offloading:
            return -math.inf
        if self.goal.power_w or (self.profile and not self.tally.reports):
            return math.inf
        frame_s = max(self.goal.deadline_ms, self.goal.period_ms or 0.0) / 1000
        return self.heard_s + max(quiet_after_s, _QUIET_AFTER_FRAMES * frame_s, self._patience_s)

    def stay_for_rare_frames(self) -> None:
        """After a miss: if that frame came while the hold was quiet, the next as rare will find it active."""
        self._patience_s = max(self._patience_s, _QUIET_AFTER_FRAMES * self.silence_s)

    def pace_advice(self) -> str | None:
        pace, period_ms = self.cadence.pace, self.goal.period_ms
        if pace and period_ms and pace.expected_ms > _NOTABLY_SLOWER * period_ms:
            return (
                f"It does not keep its period of {period_ms:.4g} ms even at the top clocks, whether for its own work "
                "or for its camera, so its own pace is kept."
            )
        return None


def _comparison(goal: Goal, profile: Profile | None, wishes: Wishes, has_sensor: bool) -> Comparison:
    earlier = [run for run in (profile.stock if profile else ()) if run.deadline_ms == goal.deadline_ms]
    lag = profile.setup.power_lag if profile else None
    # Stock knows of no power limit, so it gets a spell beside one only on request.
    turns = Turns.INTERLEAVED if wishes.compare else Turns.NONE if goal.power_w else Turns.AS_NEEDED
    stock_first = (profile is None or wishes.compare) and not goal.power_w
    turns = turns if has_sensor else Turns.NONE
    return Comparison(turns, stock_first and has_sensor, not goal.power_w, earlier, lag.settling_s if lag else 0.0)
