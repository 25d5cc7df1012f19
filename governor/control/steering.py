"""From the chosen clocks to the floors and caps of this moment: in a frame, awaiting one, or at rest."""

from __future__ import annotations

import math
from typing import Sequence

from governor.control.clocks import rests
from governor.control.clocks.choice import Choice, Rule
from governor.control.clocks.course import Course
from governor.control.clocks.demand import Demand
from governor.control.clocks.rests import GATED_AFTER_S, Depth
from governor.control.clocks.switches import Switches
from governor.control.evidence.other_work import ALL, NONE, Cappable
from governor.control.evidence.watch import Watch
from governor.control.frames.timeline import FrameSpan, Timeline
from governor.control.hold import Hold
from governor.control.types import ControlSettings
from governor.model.clocks import AXIS_NAMES, NO_CLOCKS, UNSET, Bounds, Clocks, Steps

# Watching the GPU keeps it powered, so a rest that cannot do without is given to the stock governors in the end.
_LONGEST_WATCHED_REST_S = 4.0
_MOST_FRAMES_STEERED = 8


class Steering:
    def __init__(self, settings: ControlSettings, timeline: Timeline, watch: Watch, emc_is_floorless: bool) -> None:
        self.switches = Switches()
        self.depth = Depth.AWAKE
        self.spares_gpu = False
        self.budget_binds = False  # some step is over the power budget, so the caps stay whatever else runs
        self.woke_s = self.parked_s = -math.inf  # when the last rest was over, and when the last deep one was seen
        self.follows_frames = True  # whether a frame's start or end can change the bounds
        self._emc_is_floorless = emc_is_floorless
        self.settings, self._timeline, self._watch = settings, timeline, watch
        self._working = self._bottom = NO_CLOCKS
        self._leaving = Depth.AWAKE  # the deepest rest that may still be in effect
        self._rest_began_s = -math.inf
        self._hurry: tuple[float, Clocks] | None = None  # until when a frame that came unannounced needs these
        self._wanted: Bounds | None = None
        self._applied: Bounds | None = None
        self._timer_s = math.inf
        self._late_since_s: float | None = None
        self._stock_emc_mhz: dict[bool, float] = {}  # in frames, and between them

    def cappable(self, in_frame: bool) -> Cappable:
        if self.settings.exclusive or self.budget_binds:
            return ALL
        other_work = self._watch.other_work
        return other_work.in_frames if in_frame else other_work.between_frames

    def see_emc(self, emc_mhz: float) -> None:
        if self._applied == self._wanted and not (self._applied and any(ends.emc_mhz for ends in self._applied)):
            self._stock_emc_mhz[self._watch.in_frame] = emc_mhz

    def applied(self, asked: Bounds | None, took_s: float, now_s: float) -> None:
        waited_s, self._late_since_s = now_s - (self._late_since_s or now_s), None
        if asked == self._wanted:
            if self._leaving > self.depth == Depth.AWAKE:
                self.woke_s = now_s
            self._leaving = self.depth
        if asked is not None:
            self.switches.add(self._applied, asked, took_s, waited_s, now_s)
        self._applied = asked

    def stop(self) -> None:
        self.depth, self.spares_gpu, self._hurry, self._wanted = Depth.AWAKE, False, None, None

    def forget_clocks(self) -> None:
        """They may not be among the board's steps any longer."""
        self._working, self._hurry = NO_CLOCKS, None
        for span in self._timeline.open:
            span.judged = False

    def is_rest(self, bounds: Bounds) -> bool:
        return self._leaving > Depth.AWAKE and not bounds.floors.cpu_mhz

    def was_resting_at(self, at_s: float) -> bool:
        return self._leaving > Depth.AWAKE or self.woke_s > at_s

    def decide(
        self, choice: Choice, holds: Sequence[Hold], steps: Steps, hot: bool, now_s: float
    ) -> tuple[Bounds, float, str]:
        """The bounds for the active `holds`, until when they will do, and why."""
        # A clock that the profiles leave to stock is not parked either, as nothing predicts what that would cost.
        self._bottom = _only(steps.bottom, [bool(rate) for rate in choice.clocks])
        known, all_announce = len(choice.outlooks) == len(holds), all(hold.announces for hold in holds)
        if choice.rule in (Rule.STOCK, Rule.WAIT, Rule.LIMIT):
            return self._unsteered(choice, self._watch.idle_s(all_announce, now_s), hot), math.inf, choice.reason
        demands = [outlook.demand for outlook in choice.outlooks.values()]
        idle_s = self._watch.idle_s(all_announce, now_s)
        offer = rests.Offer(Depth.AWAKE, math.inf)
        if idle_s is not None and known and self.settings.drop_between_frames:
            offer = rests.offer(demands, choice.clocks, self._bottom, self.switches, idle_s, self.depth > 0, now_s)
        if offer.depth:
            bounds, wake_at_s, reason = self._rest(offer, choice.clocks, now_s)
        else:
            if self.depth and not all_announce and idle_s is None and len(demands) == 1:
                self._hurry_after_rest(demands[0], choice.clocks, now_s)
            clocks, wake_at_s = self._frame_clocks(choice, hot, now_s)
            self.depth, self.spares_gpu, self._working = Depth.AWAKE, False, clocks
            bounds, reason = self._bound(clocks, choice, steps, all_announce)
            wake_at_s = min(wake_at_s, offer.until_s)
        if hot:
            bounds = bounds._replace(floors=NO_CLOCKS)
        if bounds != self._wanted == self._applied and now_s >= self._timer_s:
            self._late_since_s = self._timer_s
        self._wanted, self._timer_s = bounds, wake_at_s
        # Short frames with short gaps are many, and need no decision each.
        roomy = all_announce and all(hold.cadence.gap_s > self.switches.lead_s for hold in holds)
        per_frame = self.cappable(True) != self.cappable(False) or any(demand.steered for demand in demands)
        self.follows_frames = bool(self._leaving) or roomy or per_frame
        return bounds, wake_at_s, reason

    def _unsteered(self, choice: Choice, idle_s: float | None, hot: bool) -> Bounds:
        """A limit's caps stay whatever else runs, and its floors go when nothing does."""
        self.stop()
        self.spares_gpu, self.follows_frames = True, True
        idle = (idle_s or 0.0) > GATED_AFTER_S and not choice.outlooks
        self._wanted = Bounds(NO_CLOCKS if hot or idle else choice.clocks, choice.clocks)
        return self._wanted

    def _rest(self, offer: rests.Offer, working: Clocks, now_s: float) -> tuple[Bounds, float, str]:
        if not self.depth:
            self._rest_began_s = now_s
        self.depth, self._leaving, self._hurry = offer.depth, max(offer.depth, self._leaving), None
        parked, cappable, rested_s = offer.depth == Depth.PARKED, self.cappable(False), now_s - self._rest_began_s
        self.parked_s = now_s if parked else self.parked_s
        # In standby the GPU's cap saves nothing, so it is not worth watching for.
        unwatched = cappable.cpu or not (parked and cappable.gpu) or rested_s > _LONGEST_WATCHED_REST_S
        self.spares_gpu = unwatched and max(offer.length_s, rested_s) > 1.5 * GATED_AFTER_S
        caps = (self._bottom if parked else working)._replace(cpu_mhz=UNSET)
        reason = "dropped between frames" if parked else "awaiting a frame"
        if self.spares_gpu and rested_s > GATED_AFTER_S:
            # Some boards' memory does not slow down by itself.
            stays = self._emc_is_floorless and self._stock_emc_mhz.get(False, UNSET) > caps.emc_mhz
            caps, reason = Clocks(caps.emc_mhz if stays else UNSET, UNSET, UNSET), "idle, so the stock governors rule"
        if self.budget_binds:
            caps = Clocks(*(cap or rate for cap, rate in zip(caps, working)))
        floors = NO_CLOCKS if parked else Clocks(UNSET, working.gpu_mhz, UNSET)
        return Bounds(floors, _only(caps, cappable)), offer.until_s, reason

    def _hurry_after_rest(self, demand: Demand, standing: Clocks, now_s: float) -> None:
        start = rests.start_for(demand, *rests.start_after(self.depth, standing, self._bottom, self.switches))
        self._hurry = now_s + demand.hold.budget_ms / 1000, demand.course(demand.largest_work, start).clocks

    def _frame_clocks(self, choice: Choice, hot: bool, now_s: float) -> tuple[Clocks, float]:
        """The clocks for the frames that are running, and when they may have to change."""
        if hot:
            return choice.clocks, math.inf
        if any(hold.sprinting for hold in choice.outlooks) or any(span.hurried for span in self._timeline.open):
            return choice.fastest, math.inf
        clocks, wake_at_s = choice.clocks, math.inf
        if self._hurry and now_s < self._hurry[0] and clocks != choice.fastest:
            wake_at_s, clocks = self._hurry
        for span in self._timeline.open[:_MOST_FRAMES_STEERED]:
            if not span.judged:
                span.judged, span.course = True, self._course(span, choice)
            if span.course:
                raise_at_s = span.start_s + span.course.raise_after_ms / 1000
                if now_s >= raise_at_s or span.course.clocks == choice.fastest:
                    return choice.fastest, math.inf
                clocks, wake_at_s = span.course.clocks, min(wake_at_s, raise_at_s)
        return clocks, wake_at_s

    def _course(self, span: FrameSpan, choice: Choice) -> Course | None:
        outlook = choice.outlooks.get(span.hold)
        if outlook is None or span.hold.goal.policy != "auto" or not span.hold.announces:
            return None
        demand = outlook.demand
        if span.hold.is_oversized(span.work):
            # It would hold up the frames that are due after it.
            return Course(choice.fastest) if span.hold.goal.period_ms else None
        if not (demand.steered or self._leaving or span.work > demand.largest_work):
            return None
        before = self._working if any(self._working) else choice.clocks
        start = rests.start_for(demand, *rests.start_after(self._leaving, before, self._bottom, self.switches))
        if len(choice.outlooks) == 1:
            return demand.course(span.work, start)
        return demand.rescued(choice.clocks, demand.need(span.work), start)

    def _bound(self, clocks: Clocks, choice: Choice, steps: Steps, all_announce: bool) -> tuple[Bounds, str]:
        if any(hold.sprinting for hold in choice.outlooks) and not self.budget_binds:
            cappable, reason = NONE, "the fastest step with no caps, as an application is behind its period"
        else:
            cappable = self.cappable(bool(self._timeline.open) and all_announce)
            cappable = cappable._replace(gpu=self.cappable(True).gpu)
            shared = [name for name, may in zip(AXIS_NAMES, cappable) if not may]
            reason = choice.reason + (f"; no cap on {' or '.join(shared)}, as other work may need it" if shared else "")
        floors = clocks
        if not cappable.gpu and choice.outlooks and all(hold.stock_trial.suffices for hold in choice.outlooks):
            floors, reason = _only(clocks, cappable), "the stock governors, which keep the deadline beside other work"
        elif self._emc_is_floorless and clocks.emc_mhz and not cappable.emc:
            # Only the top rate can be locked without capping anybody, and that is dear.
            enough = self._stock_emc_mhz.get(True, math.inf) >= clocks.emc_mhz
            floors = clocks._replace(emc_mhz=UNSET if enough else steps.top.emc_mhz)
        return Bounds(floors, _only(clocks, cappable)), reason


def _only(clocks: Clocks, kept: Sequence[bool]) -> Clocks:
    return Clocks(*(rate if keep else UNSET for rate, keep in zip(clocks, kept)))
