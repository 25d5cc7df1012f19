"""Which way each frame goes. It does no I/O, and its caller holds a lock."""

import math
from collections import deque
from statistics import median, median_low
from typing import Deque, NamedTuple, Optional

from governor.offload.local_runs import LocalRuns, Run
from governor.offload.miss_budget import MissBudget
from governor.offload.power import Power, Watts
from governor.offload.sampling import Allowance, Trials
from governor.offload.trip import Trip
from governor.offload.way import Course, Trial, Way

_KEPT, _LATEST = 16, 5
# Frames move to the server only with time to spare, and either way only to gain this share of a local run's energy.
_ROOM, _GAIN = 0.95, 0.03
# A trip is given this many times the slowest of the recent ones, where the deadline has that much.
_HEADROOM = 1.5
# A failure after so many answers in a row may be a hiccup, so the next frame is sent too.
_ANSWERS_TO_FORGIVE, _LONG_STAY_FRAMES = 3, 30
# A fleet's devices may be in step, and trials that met on the link would each measure only a part of it.
_PAUSE_WHEN_ASSIGNED_HERE_S, _SCATTER_S = 10.0, 1.0
_TRIAL_LOOK_SHARE = 1 / 8
# As the daemon judges it: with longer gaps than this, something else sets the frames' pace.
_PACED_GAP_SHARE = 0.1


class _Costs(NamedTuple):
    edge_s: float
    wait_s: float
    edge_j: float


class Chooser:
    def __init__(self, deadline_s: float, period_s: Optional[float], in_flight: int = 1) -> None:
        self.local, self.power, self.budget = LocalRuns(deadline_s), Power(), MissBudget(in_flight)
        self.trials, self._rehearsals = Trials(), Allowance(60.0, 500)
        self.assigned: Optional[bool] = None  # whether a fleet's plan says to offload
        self.pace_bytes_s, self.radio_w = math.inf, 0.0
        self.on_edge = self._is_resting = self._beside_trial = False
        self._deadline_s, self._period_s = deadline_s, period_s
        self._turn_s = period_s * in_flight if period_s else math.inf  # a longer frame holds up a later one
        self._trips: Deque[Trip] = deque(maxlen=_KEPT)
        self._sizes_bytes: Deque[int] = deque(maxlen=_KEPT)
        self._gaps_s: Deque[float] = deque([0.0], maxlen=_LATEST)
        self._intervals_s: Deque[float] = deque([0.0], maxlen=_LATEST)
        self.stay_frames = self._answers_in_a_row = 0
        self._failing_share = 0.0  # of recent sent frames, each of which was paid for twice

    @property
    def admitted_s(self) -> float:
        """The longest trip for which frames would now move to the server."""
        return _ROOM * self._longest_s(self.budget.covers(1))

    def add_gap(self, gap_s: float, interval_s: float) -> None:
        self._gaps_s.append(gap_s)
        self._intervals_s.append(interval_s)

    def choose(self, frame_bytes: int, frames: int, now_s: float) -> Way:
        """`frames` are in flight, counting this one."""
        self._sizes_bytes.append(frame_bytes)
        self._beside_trial = self.trials.under_way
        if not self.local.are_known:
            self._rehearsals.restart(now_s)
            return Way(rehearsal=True, trial=self._begin_trial(now_s))
        watts, pace_s = self._watts(), self._pace_s()
        local_j = watts.local_j(self.local.usual_s, pace_s)
        # The usual frame decides for the stream, so that one large frame runs here without taking the others along.
        usual_bytes = median_low(self._sizes_bytes)
        costs = self._costs(usual_bytes, watts, pace_s) if self._trips else None
        if costs and not self._suits_server(costs, local_j, watts):
            if self.on_edge:
                self.leave(now_s)
        elif costs and not self.on_edge:
            self.on_edge = True
            self.local.forget_usual()
        frame_j = min(costs.edge_j, local_j) if costs and self.on_edge else local_j
        self.trials.allowance.earn(frame_j)
        self._rehearsals.earn(frame_j)
        # Where a run here may be late, a rehearsal is worth it only when overdue.
        if self._rehearsals.covers(local_j if self.local.patience_s(frames) else math.inf, now_s):
            self._rehearsals.restart(now_s)
            return Way(rehearsal=True)
        if not (costs and self.on_edge):
            return Way(trial=self._begin_trial(now_s))
        if frame_bytes != usual_bytes:
            costs = self._costs(frame_bytes, watts, pace_s)
            if not self._suits_server(costs, local_j, watts):
                return Way()
        return self._way_to_send(costs, frames)

    def add_run(self, run: Run, took_s: float) -> None:
        self.local.add(run, took_s, from_rest=self._is_resting)
        self._is_resting = False

    def count_frame(self, took_s: float, sent: bool) -> None:
        loaded_the_model = self.local.count <= 1
        self.budget.count(took_s > self._deadline_s and not loaded_the_model, sent, self._beside_trial)

    def add_trip(self, trip: Trip) -> None:
        self._is_resting = True
        if self.on_edge:
            self._trips.append(trip)
            self.stay_frames, self._answers_in_a_row = self.stay_frames + 1, self._answers_in_a_row + 1
            self._failing_share -= self._failing_share / _LONG_STAY_FRAMES

    def fail(self, took_s: float, now_s: float) -> None:
        """A sent frame had to run here, and took that long in all."""
        forgiven = self._answers_in_a_row >= _ANSWERS_TO_FORGIVE and took_s <= self._deadline_s
        self._answers_in_a_row = 0
        self._failing_share += (1 - self._failing_share) / _LONG_STAY_FRAMES
        if not forgiven:
            self.leave(now_s)

    def leave(self, now_s: float) -> None:
        """Only a new trial brings the frames back."""
        if self.on_edge and self.stay_frames >= _LONG_STAY_FRAMES:
            self.trials.start_afresh()
        elif self.on_edge:
            self.trials.back_off(now_s)
        self._trips.clear()
        self.on_edge, self.stay_frames, self._answers_in_a_row, self._failing_share = False, 0, 0, 0.0

    def trial(self) -> Trial:
        """It is given up once its upload cannot win. The first ones, and those for a fleet, run to their end."""
        limit_s, watts, pace_s = max(self._deadline_s, self.local.fastest_s), self._watts(), self._pace_s()
        if self.trials.are_first or self.assigned is not None or self.local.patience_s(1) is None:
            return Trial(_SCATTER_S if self.assigned is False else 0.0, limit_s, None)
        useful_s, saved_j = self.admitted_s, watts.local_j(self.local.usual_s, pace_s) - pace_s * watts.waiting
        if watts.sending > watts.waiting:
            useful_s = min(useful_s, saved_j / (watts.sending - watts.waiting))
        return Trial(0.0, limit_s, Course(_TRIAL_LOOK_SHARE * useful_s, useful_s, is_doubtful=True))

    def end_trial(self, trip: Optional[Trip], answered: bool, now_s: float) -> None:
        """`trip` is None if the server was not even found."""
        watts = self._watts()
        # The board is on in any case.
        cost_j = (trip.send_s + trip.trailing_s) * (watts.sending - watts.waiting) if trip else 0.0
        self.trials.end(cost_j, trip is not None, now_s)
        if not self.on_edge:
            self._trips.clear()
            self._trips.extend([trip] if trip and answered else [])

    def is_too_slow(self, trip: Trip) -> bool:
        return self.local.are_known and trip.total_s > self._longest_s(may_risk=True)

    def _way_to_send(self, costs: _Costs, frames: int) -> Way:
        wanted_s = _HEADROOM * max(costs.edge_s, *(trip.total_s for trip in self._trips))
        patience_s = self.local.patience_s(frames, wanted_s)
        # A frame is late either way by then, and an answer that is a little behind comes sooner than a run here.
        longest_s = max(self._deadline_s, _HEADROOM * costs.edge_s)
        if patience_s is None:
            return Way(longest_s)
        if wanted_s > patience_s and self.budget.covers(frames):
            # For a frame that could not otherwise be saved, a fallback that is only probably in time is worth starting.
            last_s = self.local.even_odds_s(frames)
            course = Course(max(patience_s, last_s / 2), self._deadline_s - costs.wait_s, last_s)
            return Way(longest_s, course=course, spare_s=min(course.look_s, self._deadline_s - costs.edge_s))
        return Way(patience_s if costs.edge_s <= patience_s else None)

    def _suits_server(self, costs: _Costs, local_j: float, watts: Watts) -> bool:
        gain_j = _GAIN * self.local.usual_s * watts.running
        cheaper = costs.edge_j + self._failing_share * local_j <= local_j + (gain_j if self.on_edge else -gain_j)
        only_way_in_time = self.local.patience_s(1) is None and costs.edge_s <= self._deadline_s
        wanted = cheaper or only_way_in_time if self.assigned is None else self.assigned
        return wanted and costs.edge_s <= self.admitted_s / (_ROOM if self.on_edge else 1.0)

    def _longest_s(self, may_risk: bool) -> float:
        patience_s = self.local.patience_s(1)
        in_time_s = self.local.fastest_s if patience_s is None else self._deadline_s if may_risk else patience_s
        return min(in_time_s, max(self._turn_s, self.local.usual_s))

    def _begin_trial(self, now_s: float) -> bool:
        least_pause_s = _PAUSE_WHEN_ASSIGNED_HERE_S if self.assigned is False else 0.0
        return self.budget.covers_a_trial() and self.trials.begin(now_s, least_pause_s)

    def _watts(self) -> Watts:
        return self.power.watts(self.local.plan.get("power_w"), self.radio_w)

    def _costs(self, frame_bytes: int, watts: Watts, pace_s: float) -> _Costs:
        latest = list(self._trips)[-_LATEST:]
        send_s, wait_s = map(median, zip(*(trip.foresee_s(frame_bytes, self.pace_bytes_s) for trip in latest)))
        return _Costs(send_s + wait_s, wait_s, watts.edge_j(send_s, wait_s, pace_s))

    def _pace_s(self) -> float:
        if self._period_s:
            return self._period_s
        interval_s = median(self._intervals_s)
        return interval_s if median(self._gaps_s) > _PACED_GAP_SHARE * interval_s else 0.0
