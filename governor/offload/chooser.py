"""Which way each frame goes. It does no I/O, and its caller holds a lock."""

import math
from collections import deque
from statistics import median, median_low
from typing import Deque, NamedTuple, Optional

from governor.offload.local_runs import LocalRuns
from governor.offload.power import Power, Watts
from governor.offload.sampling import Allowance
from governor.offload.trip import Trip

_TRIPS_KEPT = _GAPS_KEPT = 5
_SIZES_KEPT = 15
# Frames move to the server only with this much time to spare, and either way only for this gain.
_ROOM, _GAIN = 0.85, 1.03
# The pause before a trial doubles with each trial, to spare a struggling server, and further after a short stay there.
_LONG_STAY_FRAMES = 30
_SHORTEST_PAUSE_S, _USUAL_PAUSE_S, _LONGEST_PAUSE_S = 0.25, 2.0, 16.0
_PAUSE_WHEN_ASSIGNED_HERE_S = 10.0
# A server's first answers are slow, and a link that has just failed is often back at once.
_FREE_TRIALS = 2
# As the daemon judges it: with longer gaps than this, something else sets the frames' pace.
_PACED_GAP_SHARE = 0.1


class Way(NamedTuple):
    patience_s: Optional[float] = None  # how long to wait for the server; None to run here
    rehearsal: bool = False  # run at the fastest clocks, to keep the fallback warm and its time known
    trial: bool = False  # also send a copy, off the frame's path


class _Costs(NamedTuple):
    edge_s: float
    edge_j: float
    local_j: float


class Chooser:
    def __init__(
        self, deadline_s: float, period_s: Optional[float], in_flight: int = 1, miss_share: float = 0.0
    ) -> None:
        self.local, self.power = LocalRuns(deadline_s, miss_share), Power()
        self.assigned: Optional[bool] = None  # whether a fleet's plan says to offload
        self.pace_bytes_s, self.radio_w = math.inf, 0.0
        self.on_edge = False
        self._deadline_s, self._period_s = deadline_s, period_s
        self._turn_s = period_s * in_flight if period_s else math.inf  # a longer frame holds up a later one
        self._trips: Deque[Trip] = deque(maxlen=_TRIPS_KEPT)
        self._sizes_bytes: Deque[int] = deque(maxlen=_SIZES_KEPT)
        self._gaps_s: Deque[float] = deque([0.0], maxlen=_GAPS_KEPT)
        self._intervals_s: Deque[float] = deque([0.0], maxlen=_GAPS_KEPT)
        self._rehearsals, self._trials = Allowance(60.0, 500), Allowance(20.0, 60)
        self.stay_frames, self._trial_j, self._trying = 0, 0.0, False
        self.try_afresh()

    @property
    def trial_limit_s(self) -> float:
        return max(self._deadline_s, self.local.fastest_s)

    def useful_upload_s(self) -> float:
        """A trial whose upload takes longer cannot win. The first ones, and those for a fleet, run to their end."""
        patience_s, watts = self.local.patience_s(1), self._watts()
        if self._free_trials > 0 or self.assigned is not None or patience_s is None or patience_s <= 0:
            return math.inf
        if watts.sending <= watts.waiting or watts.running <= watts.waiting:
            return patience_s
        return min(patience_s, self.local.usual_s * (watts.running - watts.waiting) / (watts.sending - watts.waiting))

    def try_afresh(self) -> None:
        """Something has changed, so earlier disappointments no longer count."""
        self._pause_s, self._free_trials = _SHORTEST_PAUSE_S, _FREE_TRIALS
        self._trials.restart(-math.inf)

    def add_gap(self, gap_s: float, interval_s: float) -> None:
        self._gaps_s.append(gap_s)
        self._intervals_s.append(interval_s)

    def choose(self, frame_bytes: int, frames: int, has_server: bool, now_s: float) -> Way:
        """`frames` are in flight, counting this one."""
        if not has_server:
            return Way()
        self._sizes_bytes.append(frame_bytes)
        if not self.local.are_known:
            self._rehearsals.restart(now_s)
            return Way(rehearsal=True, trial=self._begin_trial(now_s))
        watts = self._watts()
        # The usual frame decides for the stream, so that one large frame runs here without taking the others along.
        usual_bytes = median_low(self._sizes_bytes)
        costs = self._costs(usual_bytes, watts) if self._trips else None
        self._settle(costs, now_s)
        if self.on_edge and self._trips and frame_bytes != usual_bytes:
            costs = self._costs(frame_bytes, watts)
        local_j = self.local.usual_s * watts.running
        frame_j = min(costs.edge_j, local_j) if costs and self.on_edge else local_j
        self._trials.earn(frame_j)
        self._rehearsals.earn(frame_j)
        wanted_s = 2 * costs.edge_s if costs else 0.0
        patience_s = self.local.patience_s(frames, wanted_s)
        # Where a run here would be late, a rehearsal is a miss, and is worth it only when overdue.
        if self._rehearsals.covers(math.inf if patience_s is None else local_j, now_s):
            self._rehearsals.restart(now_s)
            return Way(rehearsal=True)
        if not (costs and self.on_edge):
            return Way(trial=self._begin_trial(now_s))
        if frame_bytes != usual_bytes and not self._suits_server(costs):
            return Way()
        if patience_s is None:
            return Way(max(self._deadline_s, wanted_s))
        return Way(patience_s if costs.edge_s <= patience_s else None)

    def add_trip(self, trip: Trip) -> None:
        if self.on_edge:
            self._trips.append(trip)
            self.stay_frames += 1

    def end_trial(self, trip: Optional[Trip], answered: bool, now_s: float) -> None:
        """`trip` is None if the server was not even found."""
        self._trying, self._trial_j = False, 0.0
        self._trials.restart(now_s)
        self._pause_s = max(self._pause_s, min(2 * self._pause_s, _USUAL_PAUSE_S))
        if trip:
            watts = self._watts()
            self._trial_j = trip.send_s * (watts.sending - watts.waiting)  # the board is on in any case
            self._free_trials -= 1
        if not self.on_edge:
            self._trips.clear()
            self._trips.extend([trip] if trip and answered else [])

    def is_too_slow(self, trip: Trip) -> bool:
        return self.local.are_known and trip.total_s > self._longest_s()

    def leave(self, now_s: float) -> None:
        """Only a new trial brings the frames back."""
        self._trips.clear()
        if self.on_edge:
            if self.stay_frames >= _LONG_STAY_FRAMES:
                self.try_afresh()
            else:
                self._pause_s = min(2 * self._pause_s, _LONGEST_PAUSE_S)
            self._trials.restart(now_s)
        self.on_edge, self.stay_frames = False, 0

    def _settle(self, costs: Optional[_Costs], now_s: float) -> None:
        if costs is None:
            return
        if not self._suits_server(costs):
            if self.on_edge:
                self.leave(now_s)
        elif not self.on_edge:
            self.on_edge = True
            self.local.forget_usual()

    def _suits_server(self, costs: _Costs) -> bool:
        room, gain = (1.0, 1 / _GAIN) if self.on_edge else (_ROOM, _GAIN)
        only_way_in_time = self.local.patience_s(1) is None and costs.edge_s <= self._deadline_s
        wanted = only_way_in_time or costs.edge_j * gain <= costs.local_j if self.assigned is None else self.assigned
        return wanted and costs.edge_s <= room * self._longest_s()

    def _longest_s(self) -> float:
        patience_s = self.local.patience_s(1)
        in_time_s = self.local.fastest_s if patience_s is None else patience_s
        return min(in_time_s, max(self._turn_s, self.local.usual_s))

    def _begin_trial(self, now_s: float) -> bool:
        pause_s = _PAUSE_WHEN_ASSIGNED_HERE_S if self.assigned is False else self._pause_s
        if self._trying or now_s < self._trials.since_s + pause_s:
            return False
        self._trying = self._free_trials > 0 or self._trials.covers(self._trial_j, now_s)
        return self._trying

    def _watts(self) -> Watts:
        return self.power.watts(self.local.plan.get("power_w"), self.radio_w)

    def _costs(self, frame_bytes: int, watts: Watts) -> _Costs:
        send_s, wait_s = map(median, zip(*(trip.foresee_s(frame_bytes, self.pace_bytes_s) for trip in self._trips)))
        edge_s, local_s = send_s + wait_s, self.local.usual_s
        # If frames come at their own pace, the quicker way still pays for resting until the slower would be done.
        span_s = min(self._pace_s(), max(edge_s, local_s))
        edge_j = send_s * watts.sending + (wait_s + max(span_s - edge_s, 0.0)) * watts.waiting
        return _Costs(edge_s, edge_j, local_s * watts.running + max(span_s - local_s, 0.0) * watts.waiting)

    def _pace_s(self) -> float:
        if self._period_s:
            return self._period_s
        interval_s = median(self._intervals_s)
        return interval_s if median(self._gaps_s) > _PACED_GAP_SHARE * interval_s else 0.0
