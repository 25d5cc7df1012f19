"""The clocks for one frame: the cheapest step that is fast enough, or a slower one with a raise if it runs late.

A frame's length is counted in the profile's typical inferences, so a step of latency L gets through 1/L of it a ms.
"""

from __future__ import annotations

import math
from typing import NamedTuple, Sequence

from governor.model.clocks import Clocks
from governor.model.planner import Frontier, Row

# A switch keeps one core busy. Its power is assumed, as no board's sensor is fast enough to show it.
SWITCH_POWER_W = 0.5
_WORTH_A_RAISE = 0.005


class Need(NamedTuple):
    length: float  # that the frame is not expected to exceed
    budget_ms: float
    slowest_ms: float = math.inf  # the greatest latency that a step may have for other reasons


class Start(NamedTuple):
    """The beginning of a frame, spent at other clocks while the right ones are set."""

    duration_ms: float = 0.0
    latency_ms: float = math.inf


class Course(NamedTuple):
    clocks: Clocks
    raise_after_ms: float = math.inf  # when to go to the fastest step, if the frame is still running


class Raising(NamedTuple):
    """What it takes to weigh a raise."""

    lengths: Sequence[float]  # each as likely as the others
    switch_ms: float
    lead_ms: float  # a raise is asked for this long before it must be in effect
    period_ms: float | None


def limit_ms(need: Need, start: Start) -> float:
    """The greatest latency of a step that finishes the frame in time after that start."""
    start_ms = min(start.duration_ms, need.budget_ms)
    left = need.length - start_ms / start.latency_ms
    if left <= 0:  # the start alone would do, so any step as fast as it will
        return min(need.budget_ms / need.length, need.slowest_ms)
    return min((need.budget_ms - start_ms) / left, need.budget_ms / need.length, need.slowest_ms)


def slowest_start_ms(need: Need, start_ms: float, fastest_ms: float) -> float:
    """The greatest latency that a frame can start at for that long, and still be rescued by the fastest step."""
    start_ms = min(start_ms, need.budget_ms)
    left = need.length - (need.budget_ms - start_ms) / fastest_ms
    return start_ms / left if left > 0 else math.inf


def choose_course(frontier: Frontier, need: Need, start: Start, raising: Raising | None) -> Course:
    plain, fastest = frontier.cheapest_within(limit_ms(need, start)), frontier.cheapest_within(0.0)
    best = Course(plain.clocks)
    if raising is None or not raising.lengths or need.budget_ms < 2 * raising.lead_ms:
        return best
    least_mj = _expected_mj(plain, fastest, math.inf, raising) * (1 - _WORTH_A_RAISE)
    for row in frontier.rows:
        if max(plain.latency_ms, fastest.latency_ms) < row.latency_ms <= need.slowest_ms:
            after_ms = raise_after_ms(need, start, row.latency_ms, fastest.latency_ms, raising.lead_ms)
            if after_ms < start.duration_ms:
                break
            energy_mj = _expected_mj(row, fastest, after_ms + raising.switch_ms / 2, raising)
            if energy_mj < least_mj:
                best, least_mj = Course(row.clocks, after_ms), energy_mj
    return best


def raise_after_ms(need: Need, start: Start, latency_ms: float, fastest_ms: float, lead_ms: float) -> float:
    """The last moment at which asking for the fastest step still finishes the frame in time."""
    lost = start.duration_ms * max(1 / latency_ms - 1 / start.latency_ms, 0.0)
    if need.budget_ms / latency_ms - lost >= need.length or latency_ms <= fastest_ms:
        return math.inf
    spare = need.budget_ms / fastest_ms - lost - need.length
    return spare / (1 / fastest_ms - 1 / latency_ms) - lead_ms


def _expected_mj(row: Row, fastest: Row, raised_at_ms: float, raising: Raising) -> float:
    idle_w = row.idle_power_w if raising.period_ms else 0.0
    total_mj = 0.0
    for length in raising.lengths:
        slow_ms = min(length * row.latency_ms, raised_at_ms)
        total_mj += slow_ms * (row.power_w - idle_w)
        if slow_ms == raised_at_ms:
            fast_ms = (length - slow_ms / row.latency_ms) * fastest.latency_ms
            total_mj += fast_ms * (fastest.power_w - idle_w) + 2 * raising.switch_ms * SWITCH_POWER_W
    return total_mj / len(raising.lengths) + idle_w * (raising.period_ms or 0.0)
