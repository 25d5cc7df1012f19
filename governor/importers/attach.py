"""Giving a sweep's points their power from a log: by the clocks on each line, or else by time."""

from __future__ import annotations

import functools
import itertools
from collections import defaultdict
from typing import Iterator, NamedTuple, Sequence

from governor.base.errors import InputError
from governor.importers.collector import ImportedSweep
from governor.importers.power_log import MeanPower, PowerLog, describe_span
from governor.model.clocks import AXIS_NAMES, Clocks, Steps
from governor.model.profile import Point

# tegrastats counts cycles, and users' logs show up to 2.5% less than was set: 1005 for 1020, 1160 for 1190.
_RATE_TOLERANCE = 0.03
_SHORTEST_STAY_TO_TRIM = 3


class PointPower(NamedTuple):
    point: Point  # with the power, if it got one
    readings: int
    reason: str | None  # why it got none
    settled: bool = True


class Attachment(NamedTuple):
    matched_by: str  # "clocks" or "time"
    points: list[PointPower]

    @property
    def warnings(self) -> list[str]:
        moving = [each.point.clocks for each in self.points if not each.settled]
        if not moving:
            return []
        return [
            f"The power readings were still rising or falling at {len(moving)} of {len(self.points)} points, such as "
            f"{moving[0]}. A Xavier's or Orin's sensor takes 2 s to follow a change, so run each point for 5 s or more."
        ]


def attach_power(sweep: ImportedSweep, log: PowerLog, *, uses_gpu: bool = True, periodic: bool = False) -> Attachment:
    """Raises InputError if no point gets any."""
    steps = Steps.spanning(point.clocks for point in sweep.points)
    unseen = [
        name
        for axis, name in enumerate(AXIS_NAMES)
        if len(steps.axes[axis]) > 1 and not any(state.clocks[axis] for state in log.states)
    ]
    if log.states and not unseen:
        return _by_clocks(sweep.points, steps, log, uses_gpu, periodic)
    if sweep.windows_s:
        return _by_time(sweep, log)
    add_times = "dd start and end columns to the sweep, with the times at which each row was measured."
    if log.states:
        raise InputError(
            f"{log.path} shows no {' or '.join(unseen)} rate, so its lines cannot be matched to the sweep's clocks.",
            f"Run tegrastats with sudo, or a{add_times}",
        )
    raise InputError(f"The sweep has no times, so the readings in {log.path} cannot be matched to it.", f"A{add_times}")


def _point_power(point: Point, mean: MeanPower | None, reason: str) -> PointPower:
    return PointPower(mean.onto(point), mean.readings, None, mean.settled) if mean else PointPower(point, 0, reason)


def _by_time(sweep: ImportedSweep, log: PowerLog) -> Attachment:
    points = []
    for point in sweep.points:
        windows_s = sweep.windows_s.get(point.clocks, [])
        reason = "no reading while it ran" if windows_s else "no times in the sweep"
        points.append(_point_power(point, log.mean_power(windows_s), reason))
    if not any(each.readings for each in points):
        starts_s, ends_s = zip(*itertools.chain(*sweep.windows_s.values()))
        raise InputError(
            f"{log.path} covers {log.describe_span()} and the sweep {describe_span(min(starts_s), max(ends_s))}, "
            "with no reading inside any row's start and end.",
            "If the two clocks differ, give the seconds to add to the log's times with --power-offset.",
        )
    return Attachment("time", points)


def _by_clocks(points: Sequence[Point], steps: Steps, log: PowerLog, uses_gpu: bool, periodic: bool) -> Attachment:
    powers_w: dict[Clocks, list[list[float]]] = defaultdict(list)
    for clocks, stay in _stays(log, steps):
        counted = _while_running(stay, log, periodic) if uses_gpu else stay
        powers_w[clocks].append([log.powers_w[index] for index in counted])
    matched = []
    for point in points:
        found = powers_w.get(point.clocks)
        reason = "no line at these clocks" if found is None else "the GPU is idle on its lines"
        matched.append(_point_power(point, MeanPower.of(found) if found else None, reason))
    if not any(each.readings for each in matched):
        idle = any(point.clocks in powers_w for point in points)
        raise InputError(
            f"{log.path} shows an idle GPU whenever it is at the sweep's clocks."
            if idle
            else f"No line of {log.path} is at any of the sweep's clocks; the first is at {log.states[0].clocks}.",
            "Use the log that was taken during the sweep" + (", or --compute cpu for a CPU workload." if idle else "."),
        )
    return Attachment("clocks", matched)


def _stays(log: PowerLog, steps: Steps) -> Iterator[tuple[Clocks, Sequence[int]]]:
    """Each run of lines at one step, as indices into the log."""
    snap = functools.lru_cache(maxsize=4096)(functools.partial(_snap, steps=steps))
    start = 0
    for clocks, lines in itertools.groupby(snap(state.clocks) for state in log.states):
        count = sum(1 for _ in lines)
        # The sensor averages over time, so a stay's first reading is partly from the clocks before.
        straddles = start > 0 and count >= _SHORTEST_STAY_TO_TRIM
        if clocks:
            yield clocks, range(start + straddles, start + count)
        start += count


def _snap(measured: Clocks, steps: Steps) -> Clocks | None:
    """The step that a line's rates stand for, if they are near one."""
    snapped = []
    for rate, rates in zip(measured, steps.axes):
        nearest = min(rates, key=lambda step: abs(step - rate))
        # A clock that the sweep left alone need not be in both files.
        unchecked = len(rates) == 1 and not (rate and nearest)
        if not unchecked and abs(rate - nearest) > _RATE_TOLERANCE * nearest:
            return None
        snapped.append(nearest)
    return Clocks(*snapped)


def _while_running(stay: Sequence[int], log: PowerLog, periodic: bool) -> Sequence[int]:
    """Less the lines from loading the model and from pauses. The gaps between frames are part of a periodic run."""
    busy = [index for index in stay if not log.states[index].gpu_idle]
    return range(busy[0], busy[-1] + 1) if periodic and busy else busy
