"""One step for several holds.

A hold's reports show how long it waits for the others. Until they have, it is assumed to overlap them as much as it
can: programs take turns on the GPU, so each other hold can take as long again, or all the work that it starts within
the deadline if that is less.
"""

from __future__ import annotations

import functools
import math
from typing import Iterable, NamedTuple, Sequence

from governor.control.clocks.course import Start, limit_ms
from governor.control.clocks.demand import THROUGHPUT_MARGIN, Demand
from governor.control.clocks.tables import Table, affordable
from governor.model.clocks import Clocks, Steps
from governor.model.planner import Row

_CACHED_ORDERS = 4
_MIXES_PER_DOUBLING = 4


class _Kind(NamedTuple):
    table: Table
    period_ms: float | None
    on_cpu: bool


class _Option(NamedTuple):
    clocks: Clocks
    latencies_ms: dict[Table, float]


class _Mix(NamedTuple):
    """How many frames of each model run in a span of time. With no periods there is no span, and idling is free."""

    tables: tuple[Table, ...]
    frames: tuple[float, ...]
    span_ms: float


class Group:
    """Holds of one profile and period. The search looks only at the tightest, so its cost does not grow with them."""

    def __init__(self, kind: _Kind) -> None:
        self.kind = kind
        self.demands: list[Demand] = []
        self.slowest_ms = math.inf  # the greatest latency of a step that keeps every deadline, by the reports
        self.room_ms = self.budget_ms = math.inf  # the same with waiting included, of those that assume the worst
        self.length = self.load_per_ms = 0.0

    def add(self, demand: Demand) -> None:
        self.demands.append(demand)
        self.slowest_ms = min(self.slowest_ms, limit_ms(demand.need(demand.largest_work), Start()))
        if demand.assumes_overlap:
            room_ms = demand.hold.budget_ms / alone_length(demand)
            if room_ms < self.room_ms:
                self.room_ms, self.budget_ms = room_ms, demand.hold.budget_ms
        length, pace = demand.gpu_length(), demand.hold.cadence.pace
        self.length = max(self.length, length)
        self.load_per_ms += length / pace.expected_ms if pace else 0.0

    def shared_ms(self, groups: Sequence[Group], latencies_ms: dict[Table, float]) -> float:
        """The profile's latency if every other hold gets in the way as much as it can."""
        own_ms = latencies_ms[self.kind.table]
        total_ms = 0.0
        for other in groups:
            table, period_ms, on_cpu = other.kind
            if on_cpu == self.kind.on_cpu:
                frames = math.ceil(self.budget_ms / period_ms) if period_ms and self.budget_ms < math.inf else math.inf
                total_ms += len(other.demands) * min(own_ms, frames * latencies_ms[table] * other.length / self.length)
        return total_ms


def alone_length(demand: Demand) -> float:
    member = demand.member
    typical = math.exp(member.alone.level(demand.largest_work)) if member.closed_loop else 1.0
    return typical * (1 + member.profile_margin)


def gpu_share(groups: Sequence[Group], latencies_ms: dict[Table, float]) -> float:
    """How much of the GPU's time the periodic holds need. Above 1 they cannot all keep their periods."""
    return sum(each.load_per_ms * latencies_ms[each.kind.table] for each in groups if not each.kind.on_cpu)


class Sharing:
    def __init__(self, steps: Steps, power_budget_w: float | None) -> None:
        self._steps = steps
        self._power_budget_w = power_budget_w
        self._options = functools.lru_cache(_CACHED_ORDERS)(self._list_options)
        self._predictions = functools.lru_cache(1)(self._predict)

    def choose(self, groups: Sequence[Group]) -> tuple[Clocks, Clocks]:
        """The cheapest step that keeps every deadline, or else the fastest; and the fastest."""
        options, fastest = self._options(_mix(groups))
        for each in groups:
            # Its own members are in each other's way at any step, which rules most steps out cheaply.
            table, most_ms = each.kind.table, min(each.slowest_ms, each.room_ms / len(each.demands))
            options = [option for option in options if option.latencies_ms[table] <= most_ms]
        assuming = [each for each in groups if each.room_ms < math.inf]
        for clocks, latencies_ms in options:
            keeps_up = gpu_share(groups, latencies_ms) * THROUGHPUT_MARGIN <= 1
            if keeps_up and all(each.shared_ms(groups, latencies_ms) <= each.room_ms for each in assuming):
                return clocks, fastest
        return fastest, fastest

    def _list_options(self, mix: _Mix) -> tuple[list[_Option], Clocks]:
        """The steps, cheapest first and without those that a cheaper one matches for every model; and the fastest."""

        def energy_mj(rows: Sequence[Row]) -> float:
            busy_ms = busy_mj = 0.0
            for count, row in zip(mix.frames, rows):
                busy_ms += count * row.latency_ms
                busy_mj += count * row.latency_ms * row.power_w
            return busy_mj + max(mix.span_ms - busy_ms, 0.0) * rows[0].idle_power_w

        options: list[_Option] = []
        for rows in sorted(self._predictions(mix.tables), key=energy_mj):
            latencies_ms = {table: row.latency_ms for table, row in zip(mix.tables, rows)}
            if not any(_as_fast(option.latencies_ms, latencies_ms) for option in reversed(options)):
                options.append(_Option(rows[0].clocks, latencies_ms))
        return options, min(options, key=lambda option: sum(option.latencies_ms.values())).clocks

    def _predict(self, tables: tuple[Table, ...]) -> list[list[Row]]:
        hungriest = (
            max((table.row(clocks) for table in tables), key=lambda row: row.power_w)
            for clocks in self._common_steps(tables)
        )
        return [[table.row(row.clocks) for table in tables] for row in affordable(hungriest, self._power_budget_w)]

    def _common_steps(self, tables: Sequence[Table]) -> Steps:
        """No lower than any profile was measured, where a guess would cost a deadline."""
        bottoms = zip(*(table.planner.steps.bottom for table in tables))
        # If one profile needs a clock set and another left it to stock, only the top is sure to suit both.
        lows = [max(each) if all(each) or not any(each) else top for each, top in zip(bottoms, self._steps.top)]
        highs = map(max, zip(lows, *(table.planner.steps.top for table in tables)))
        ranges = zip(self._steps.axes, lows, highs)
        return Steps.of(*([rate for rate in rates if low <= rate <= high] for rates, low, high in ranges))


def group(demands: Iterable[Demand]) -> list[Group]:
    groups: dict[_Kind, Group] = {}
    for demand in demands:
        kind = _Kind(demand.table, demand.period_ms, demand.hold.on_cpu)
        if kind not in groups:
            groups[kind] = Group(kind)
        groups[kind].add(demand)
    return list(groups.values())


def _mix(groups: Sequence[Group]) -> _Mix:
    """Rounded, so that the order of the steps by energy is seldom worked out again. Deadlines do not depend on it."""
    span_ms = max(each.kind.period_ms or 0.0 for each in groups)
    frames: dict[Table, float] = {}
    for each in groups:
        table, period_ms, _ = each.kind
        frames[table] = frames.get(table, 0.0) + each.length * len(each.demands) * (
            span_ms / period_ms if period_ms else 1.0
        )
    most = max(frames.values())
    return _Mix(tuple(frames), tuple(_rounded(count / most) for count in frames.values()), _rounded(span_ms / most))


def _rounded(value: float) -> float:
    return value and math.pow(2, round(_MIXES_PER_DOUBLING * math.log2(value)) / _MIXES_PER_DOUBLING)


def _as_fast(one: dict[Table, float], other: dict[Table, float]) -> bool:
    return all(mine <= theirs for mine, theirs in zip(one.values(), other.values()))
