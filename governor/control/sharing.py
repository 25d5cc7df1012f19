"""One step for several holds.

Programs take turns on the GPU. While a hold's inference runs, another hold can therefore take as long again, or all
the work that it starts within the deadline if that is less.
"""

from __future__ import annotations

import functools
import math
from typing import Iterable, NamedTuple, Sequence

from governor.control.hold import Profiled
from governor.control.tables import Table, affordable
from governor.model.clocks import Clocks, Steps
from governor.model.planner import Row

_CACHED_ORDERS = 4
_MIXES_PER_DOUBLING = 4


class _Kind(NamedTuple):
    table: Table
    period_ms: float | None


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
        self.compute = kind.table.planner.profile.setup.compute
        self.members: list[Profiled] = []
        self.room_ms = math.inf  # the longest typical latency, waiting included, that keeps every member's deadline
        self.budget_ms = math.inf
        self.factor = 0.0

    def add(self, member: Profiled) -> None:
        self.members.append(member)
        budget_ms = member.goal.budget_ms
        room_ms = budget_ms / member.present_factor
        if room_ms < self.room_ms:
            self.room_ms, self.budget_ms = room_ms, budget_ms
        self.factor = max(self.factor, member.typical_factor)

    def shared_ms(self, groups: Sequence[Group], latencies_ms: dict[Table, float]) -> float:
        """The typical latency if every other hold gets in the way as much as it can."""
        own_ms = latencies_ms[self.kind.table]
        total_ms = 0.0
        for other in groups:
            if other.compute == self.compute:
                table, period_ms = other.kind
                frames = math.ceil(self.budget_ms / period_ms) if period_ms else math.inf
                total_ms += len(other.members) * min(own_ms, frames * latencies_ms[table] * other.factor / self.factor)
        return total_ms


class Sharing:
    def __init__(self, steps: Steps, power_budget_w: float | None) -> None:
        self._steps = steps
        self._power_budget_w = power_budget_w
        self._options = functools.lru_cache(_CACHED_ORDERS)(self._list_options)
        self._predictions = functools.lru_cache(1)(self._predict)

    def choose(self, groups: Sequence[Group]) -> Clocks:
        """The cheapest step that keeps every deadline, or else the fastest."""
        options, fastest = self._options(_mix(groups))
        for each in groups:
            # Its own members are in each other's way at any step, which rules most steps out cheaply.
            table, most_ms = each.kind.table, each.room_ms / len(each.members)
            options = [option for option in options if option.latencies_ms[table] <= most_ms]
        for option in options:
            if all(each.shared_ms(groups, option.latencies_ms) <= each.room_ms for each in groups):
                return option.clocks
        return fastest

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
        lows = map(max, zip(*(table.planner.steps.bottom for table in tables)))
        highs = map(max, zip(*(table.planner.steps.top for table in tables)))
        ranges = zip(self._steps.axes, lows, highs)
        return Steps.of(*([rate for rate in rates if low <= rate <= high] for rates, low, high in ranges))


def group(members: Iterable[Profiled]) -> list[Group]:
    groups: dict[tuple[Table, float | None], Group] = {}
    for member in members:
        kind = member.table, member.goal.period_ms
        if kind not in groups:
            groups[kind] = Group(_Kind(*kind))
        groups[kind].add(member)
    return list(groups.values())


def _mix(groups: Sequence[Group]) -> _Mix:
    """Rounded, so that the order of the steps by energy is seldom worked out again. Deadlines do not depend on it."""
    span_ms = max(each.kind.period_ms or 0.0 for each in groups)
    frames: dict[Table, float] = {}
    for each in groups:
        table, period_ms = each.kind
        frames[table] = frames.get(table, 0.0) + len(each.members) * (span_ms / period_ms if period_ms else 1.0)
    most = max(frames.values())
    return _Mix(tuple(frames), tuple(_rounded(count / most) for count in frames.values()), _rounded(span_ms / most))


def _rounded(value: float) -> float:
    return value and math.pow(2, round(_MIXES_PER_DOUBLING * math.log2(value)) / _MIXES_PER_DOUBLING)


def _as_fast(one: dict[Table, float], other: dict[Table, float]) -> bool:
    return all(mine <= theirs for mine, theirs in zip(one.values(), other.values()))
