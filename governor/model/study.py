"""What a learning hold asks of the search, and what it is told. The search runs outside the daemon."""

from __future__ import annotations

from typing import List, NamedTuple, Optional, Tuple

from governor.model.clocks import Clocks
from governor.model.lag import Lag
from governor.model.plan import DEFAULT_PERCENTILE
from governor.model.profile import Point, Profile, Setup
from governor.model.record import Record


class Aim(NamedTuple):
    """The least energy within `budget_ms`, or the least latency within `power_w`."""

    budget_ms: Optional[float] = None
    power_w: Optional[float] = None
    percentile: float = DEFAULT_PERCENTILE
    period_ms: Optional[float] = None  # at which the frames come, unless each follows the last
    gap_ms: float = 0.0  # between frames that follow each other
    # A frame and the CPU work outside it must fit in this.
    pace_ms: Optional[float] = None
    outside_kilocycles: float = 0.0


class Trial(Record):
    """Consecutive frames at one step."""

    clocks: Clocks
    frames: List[Tuple[float, float]]  # each one's end in s, and its latency in ms
    latencies_ms: List[float]  # for a unit of work, of the frames of the usual size
    readings: List[Tuple[float, float]]  # in s and W


class Study(Record):
    setup: Setup
    rates_mhz: Tuple[List[float], List[float], List[float]]
    aim: Optional[Aim]  # None asks only for the profile
    known: List[Point]
    trials: List[Trial]
    barred: List[Clocks]  # the goal was missed there
    may_miss: bool  # one more miss would stay within the percentile
    lag: Optional[Lag]
    reading_interval_s: float


class Advice(Record):
    step: Optional[Clocks]  # to measure next; None when the search has ended
    bound_ms: float = 0.0  # that its frames are expected to keep
    least_s: float = 0.0  # that the sensor needs at a step
    best: Optional[Clocks] = None  # of the measured steps
    worth_a_miss: bool = False  # the search would go on if one could be afforded
    lag: Optional[Lag] = None
    profile: Optional[Profile] = None  # at the end, if there is anything new
    problem: Optional[str] = None  # why there is none
