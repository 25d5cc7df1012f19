"""Between frames: when the floors can go, and how far, without costing the next frame its deadline."""

from __future__ import annotations

import enum
import math
from typing import Iterable, NamedTuple

from governor.control.clocks.course import SWITCH_POWER_W, Start
from governor.control.clocks.demand import Demand
from governor.control.clocks.switches import Switches
from governor.model.clocks import Clocks

# The stock CPU governor has reached a useful rate this long after work arrives.
_STOCK_RAMP_S = 0.03
# The GPU powers down after half a second of rest, which also clears its governor's memory.
GATED_AFTER_S = 0.6
_REPAY_WITHOUT_IDLE_POWER = 2.0
# A frame that comes unforeseen has to hurry, which takes a gap of this many switches to repay.
_SWITCHES_TO_REPAY_HURRY = 10
_LEAST_PATIENCE_S, _GAPS_OF_PATIENCE = 0.25, 2.0


class Depth(enum.IntEnum):
    AWAKE = 0
    STANDBY = 1  # only the GPU keeps its floor, which costs nothing once it has powered down
    PARKED = 2  # no floors, and the GPU and memory are capped at their lowest where they may be


class Offer(NamedTuple):
    depth: Depth
    until_s: float  # when to think again
    length_s: float = 0.0  # how long the rest is expected to be


def offer(
    demands: Iterable[Demand],
    working: Clocks,
    bottom: Clocks,
    switches: Switches,
    idle_s: float,
    resting: bool,
    now_s: float,
) -> Offer:
    """The deepest rest that every hold allows. `idle_s` is how long no frame has run."""
    best = Offer(Depth.PARKED, math.inf, math.inf)
    for demand in demands:
        own = _offer(demand, working, bottom, switches, idle_s, resting, now_s)
        best = Offer(min(best.depth, own.depth), min(best.until_s, own.until_s), min(best.length_s, own.length_s))
        if own.depth == Depth.AWAKE:
            return own
    return best


def start_after(depth: Depth, working: Clocks, bottom: Clocks, switches: Switches) -> tuple[Clocks, float]:
    """The slowest clocks that a frame may meet if it starts in such a rest, and for how long."""
    if depth == Depth.STANDBY:
        return working._replace(cpu_mhz=bottom.cpu_mhz), _STOCK_RAMP_S
    return bottom if depth == Depth.PARKED else working, switches.slowest_s


def start_for(demand: Demand, clocks: Clocks, duration_s: float) -> Start:
    return Start(round(1000 * duration_s), demand.table.latency_ms(clocks))


def _offer(
    demand: Demand, working: Clocks, bottom: Clocks, switches: Switches, idle_s: float, resting: bool, now_s: float
) -> Offer:
    hold = demand.hold
    if hold.goal.policy != "auto" or hold.sprinting:
        return Offer(Depth.AWAKE, math.inf)
    if demand.member.account.overdrawn and hold.missed_from_rest:
        return Offer(Depth.AWAKE, math.inf)
    if now_s < hold.expected_until_s:
        return Offer(Depth.AWAKE, hold.expected_until_s)

    gap_s, due_s = hold.cadence.gap_s, hold.cadence.next_start.due_s
    possible = _unforeseen_depth(demand, working, bottom, switches)
    if possible == Depth.PARKED:
        due_s += hold.cadence.next_start.surprise_s
    trusted = not demand.member.plausibility.distrusted
    foreseen_s = due_s - switches.lead_s - now_s if trusted else -math.inf
    regular = trusted and due_s - hold.cadence.end_s > gap_s / 2
    shortest_gap_s = _SWITCHES_TO_REPAY_HURRY * switches.typical_s if hold.announces else GATED_AFTER_S
    patience_s = max(_LEAST_PATIENCE_S, _GAPS_OF_PATIENCE * gap_s)
    long_wait = (gap_s > shortest_gap_s and not regular) or idle_s >= patience_s
    if long_wait and (possible == Depth.PARKED or (possible and foreseen_s <= 0)):
        return Offer(possible, math.inf, gap_s if idle_s < patience_s else math.inf)
    if foreseen_s > (0.0 if resting else 2 * switches.slowest_s * _repay(demand, working)):
        return Offer(Depth.PARKED, now_s + foreseen_s, idle_s + foreseen_s)
    return Offer(Depth.AWAKE, math.inf)


def _unforeseen_depth(demand: Demand, working: Clocks, bottom: Clocks, switches: Switches) -> Depth:
    # Only `begin` tells of a frame soon enough to end a deep rest.
    for depth in (Depth.PARKED, Depth.STANDBY) if demand.hold.announces else (Depth.STANDBY,):
        if demand.can_start_at(*start_after(depth, working, bottom, switches)):
            return depth
    # Clocks that cannot keep the deadline anyway are no reason to waste the idle time.
    hopeless = not demand.can_start_at(demand.table.fastest.clocks, switches.slowest_s)
    return Depth.STANDBY if hopeless else Depth.AWAKE


def _repay(demand: Demand, working: Clocks) -> float:
    """The seconds of rest that repay a second of switching."""
    saving_w = demand.table.row(working).idle_power_w - demand.table.resting_w
    return max(SWITCH_POWER_W / saving_w, 1.0) if saving_w > 0 else _REPAY_WITHOUT_IDLE_POWER
