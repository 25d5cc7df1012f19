"""What one hold with a profile asks of the clocks, as things stand."""

from __future__ import annotations

import math
from statistics import fmean

from governor.control.clocks.course import Course, Need, Raising, Start, choose_course, raise_after_ms, slowest_start_ms
from governor.control.clocks.switches import Switches
from governor.control.clocks.tables import Pace
from governor.control.hold import Hold
from governor.control.profiled import Profiled
from governor.model.clocks import Clocks

_LENGTHS_WEIGHED = 20
# Until this many frames have run beside another hold's, they are planned for as if they overlapped throughout.
_FRAMES_TO_MEASURE_OVERLAP = 100
_PERIODS_PER_DOUBLING = 4
_PACED_GAP_SHARE = 0.1
_PACE_STEP = 1.005
_OUTGROWN = 1.01
THROUGHPUT_MARGIN = 1.01


class Demand:
    def __init__(self, hold: Hold, member: Profiled, switches: Switches, company: bool, silent_company: bool) -> None:
        self.hold, self.member, self.table = hold, member, member.table
        self._switches = switches
        self.unmeasured = company and (silent_company or hold.in_new_company)
        young = hold.overlapped and member.shared_frames < _FRAMES_TO_MEASURE_OVERLAP
        self.assumes_overlap = self.unmeasured or (company and young) or (company and not member.closed_loop)
        self.usual_work = hold.cadence.usual_work if member.closed_loop else 1.0
        works = member.forecast.works() if member.closed_loop else [1.0]
        regular = [work for work in works if not hold.is_oversized(work)] or [self.usual_work]
        self.largest_work = max(regular, key=member.typical)
        # A frame gets clocks of its own only if it lasts long enough for them to arrive.
        self.steered = (
            hold.announces
            and member.closed_loop
            and not (company or hold.pipelined)
            and hold.budget_ms >= 2000 * switches.lead_s
        )
        self._errors = member.forecast.spread(_LENGTHS_WEIGHED) if member.closed_loop else []
        self._slowest_ms = self._find_slowest_ms()
        self._courses: dict[tuple[float, Start], tuple[float, Course]] = {}  # and the length that each is for
        self.period_ms, self.resting = hold.goal.period_ms, False

    def need(self, work: float) -> Need:
        return Need(self.member.present(work, self.hold.overlapped), self.hold.budget_ms, self._slowest_ms)

    def lasting_need(self) -> Need:
        return Need(self.member.lasting(self.largest_work), self.hold.budget_ms)

    def gpu_length(self) -> float:
        """The GPU's time for an average frame. Waiting, and stages that run beside the GPU, are no part of it."""
        works = [work for work in self.hold.cadence.works if work <= self.largest_work] or [1.0]
        if not self.member.closed_loop:
            return 1.0
        alone = fmean(math.exp(self.member.alone.level(work)) for work in works)
        return min(alone, fmean(works)) if self.hold.pipelined or self.hold.overlapped else alone

    def weigh_gaps(self, resting: bool, gaps_are_work: bool) -> None:
        """Idle power counts if something else sets the pace, whether or not a period was given."""
        cadence, self.resting = self.hold.cadence, resting
        if self.hold.wishes.whole and cadence.outruns:
            self.period_ms = None
        elif not (self.period_ms or gaps_are_work) and cadence.gap_s > _PACED_GAP_SHARE * cadence.interval_s > 0:
            doublings = round(_PERIODS_PER_DOUBLING * math.log2(1000 * cadence.interval_s)) / _PERIODS_PER_DOUBLING
            self.period_ms = 2**doublings

    def standing(self) -> Clocks:
        """The clocks at which to await a frame, if this is the only hold."""
        return self.course(self.usual_work, Start()).clocks if self.member.closed_loop else self.member.open_loop.clocks

    def course(self, work: float, start: Start) -> Course:
        work = work if self.steered else max(work, self.largest_work)
        need = self.need(work)
        length, course = self._courses.get((work, start), (0.0, None))
        # An earlier raise keeps the deadline of a frame that has grown, but a faster start may now be cheaper.
        if course is None or (self.steered and need.length > _OUTGROWN * length):
            frontier = self.table.frontier(self.period_ms, self.resting, self._pace())
            course = choose_course(frontier, need, start, self._raising(work))
            self._courses[work, start] = need.length, course
        return self.rescued(course.clocks, need, start)

    def rescued(self, clocks: Clocks, need: Need, start: Start) -> Course:
        """The frame at `clocks`, raised if and when it has to be."""
        latencies_ms = self.table.latency_ms(clocks), self.table.fastest.latency_ms
        return Course(clocks, raise_after_ms(need, start, *latencies_ms, 1000 * self._switches.lead_s))

    def can_start_at(self, clocks: Clocks, duration_s: float) -> bool:
        slowest_ms = slowest_start_ms(self.lasting_need(), 1000 * duration_s, self.table.fastest.latency_ms)
        return self.table.latency_ms(clocks) <= slowest_ms

    def outgrows(self, clocks: Clocks) -> bool:
        """Whether the reports since the choice call for more than these clocks. A steered frame has its own."""
        if self.steered or not self.member.closed_loop:
            return False
        need = self.need(self.largest_work)
        return need.length * self.table.latency_ms(clocks) > need.budget_ms

    def _mean_length(self) -> float:
        typical = fmean(map(self.member.typical, self.hold.cadence.works))
        return typical * fmean(map(math.exp, self._errors or [0.0]))

    def _pace(self) -> Pace | None:
        """Rounded up, so that one frontier serves for a while."""
        pace = self.hold.cadence.pace
        if not (pace and pace.outside_kilocycles):
            return None
        exact = self._mean_length(), pace.outside_kilocycles
        length, outside = (_PACE_STEP ** math.ceil(math.log(value, _PACE_STEP)) for value in exact)
        return Pace(length, outside, pace.expected_ms)

    def _raising(self, work: float) -> Raising | None:
        if not self.steered or self.hold.goal.margin_percent is not None:
            return None
        typical = self.member.typical(work) * math.exp(self.member.forecast.shock)
        lengths = [typical * math.exp(error) for error in self._errors]
        return Raising(lengths, 1000 * self._switches.typical_s, 1000 * self._switches.lead_s, self.period_ms)

    def _find_slowest_ms(self) -> float:
        hold, member, fastest_ms = self.hold, self.member, self.table.fastest.latency_ms
        if not member.closed_loop:
            return math.inf
        limits_ms = [math.inf]
        pace = hold.cadence.pace
        if pace and pace.room_ms < math.inf:
            limits_ms.append(pace.room_ms / self._mean_length())
        if hold.pipelined and pace:
            # Where the fastest step could not keep up either, the frames must be running side by side.
            limit_ms = pace.expected_ms / self.gpu_length() / THROUGHPUT_MARGIN
            limits_ms.append(limit_ms if limit_ms >= fastest_ms else math.inf)
        if self.steered:
            largest = Need(member.present(self.largest_work, False), hold.budget_ms)
            limits_ms.append(slowest_start_ms(largest, 1000 * self._switches.lead_s, fastest_ms))
        return min(limits_ms)
