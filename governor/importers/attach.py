"""Giving a sweep's points their power from a log: by the clocks on each line, or else by time."""

from __future__ import annotations

import itertools
from typing import NamedTuple, Sequence

from governor.base.errors import InputError
from governor.importers.collector import ImportedSweep
from governor.importers.log_checks import PointPower, log_faults, meter_faults
from governor.importers.power_log import PowerLog
from governor.importers.stays import Runs, stays_within
from governor.importers.sustained import while_inferring
from governor.importers.time_mismatch import time_mismatch
from governor.model.clocks import AXIS_NAMES, Steps
from governor.model.profile import Point

# A desktop keeps the GPU busy on fewer lines than this.
_GPU_IN_USE = 0.1
_FEWEST_IN_A_SPAN = 2
# Clocks with under this share of the longest point's lines, and only a few, were passed on the way to others.
_PASSING_SHARE, _MOST_IN_PASSING = 0.05, 3


class Attachment(NamedTuple):
    matched_by: str  # "clocks" or "time"
    points: list[PointPower]
    faults: Sequence[str] = ()  # reasons not to store a profile with this power
    gpu_idle: bool = False  # throughout the sweep, whose model was said to use it

    @property
    def warnings(self) -> list[str]:
        warnings = []
        if moving := [each.point.clocks for each in self.points if not each.settled]:
            warnings.append(
                f"The power readings were still rising or falling at {len(moving)} of {len(self.points)} points, such "
                f"as {moving[0]}. A Xavier's or Orin's sensor takes 2 s to follow a change, so run each point for 5 s "
                "or more. If it ran that long, its times include other work, or are off."
            )
        if set_up := [each for each in self.points if each.set_up > each.readings]:
            warnings.append(
                f"At {len(set_up)} of {len(self.points)} points, such as {set_up[0].point.clocks}, most lines have "
                "another GPU load than the sustained inference, and were left out as set-up."
            )
        if self.gpu_idle:
            warnings.append(
                "The GPU is idle at the sweep's times, as with a model on a DLA. "
                "If the model ran on the GPU, the times are off: see --power-offset."
            )
        return warnings


def attach_power(sweep: ImportedSweep, log: PowerLog, *, uses_gpu: bool = True, periodic: bool = False) -> Attachment:
    """Raises InputError if no point gets any."""
    steps = Steps.spanning(point.clocks for point in sweep.points)
    unseen = [
        name
        for axis, name in enumerate(AXIS_NAMES)
        if len(steps.axes[axis]) > 1 and not any(state.clocks[axis] for state in log.states)
    ]
    by_clocks = log.kind == "tegrastats" and not unseen
    needs_times = log.times_s or not by_clocks
    timed = {clocks: log.runs_within(each) for clocks, each in sweep.windows_s.items()} if needs_times else {}
    # A lone stamp, written when a run was over, says too little to overrule the clocks.
    spans = {clocks: runs for clocks, runs in timed.items() if sum(map(len, runs)) >= _FEWEST_IN_A_SPAN}
    stays = stays_within(log, steps, spans) if by_clocks else {}
    # The model may run on a DLA, which leaves the GPU's load saying nothing about when.
    elsewhere = uses_gpu and _gpu_is_idle(timed, log) and (not by_clocks or _agree(spans, stays))
    if by_clocks and not elsewhere:
        return _by_clocks(sweep.points, stays, log, uses_gpu, periodic)
    if sweep.windows_s:
        return _by_time(sweep, timed, log, uses_gpu and not elsewhere, periodic)._replace(gpu_idle=elsewhere)
    add_times = "dd start and end columns to the sweep, with the times at which each row was measured."
    if log.kind == "tegrastats":
        raise InputError(
            f"{log.path} shows no {' or '.join(unseen)} rate, so its lines cannot be matched to the sweep's clocks.",
            f"Run tegrastats with sudo, or a{add_times}",
        )
    raise InputError(f"The sweep has no times, so the readings in {log.path} cannot be matched to it.", f"A{add_times}")


def _gpu_is_idle(timed: Runs, log: PowerLog) -> bool:
    """Throughout the sweep's times."""
    indices = [index for runs in timed.values() for run in runs for index in run] if log.states else []
    return sum(log.states[index].gpu_percent != 0 for index in indices) < _GPU_IN_USE * len(indices)


def _agree(spans: Runs, stays: Runs) -> bool:
    """Whether the lines within each step's times include some at its clocks."""
    chain = itertools.chain
    return bool(spans) and all(set(chain(*runs)) & set(chain(*stays.get(step, ()))) for step, runs in spans.items())


def _point_power(point: Point, runs: list[Sequence[int]], log: PowerLog, uses_gpu: bool, periodic: bool) -> PointPower:
    set_up = 0
    if uses_gpu and log.states:
        runs, set_up = while_inferring(runs, log.states, point.busy_fraction if periodic else None)
    mean = log.mean_of(runs)
    if not mean:
        return PointPower(point, 0, "the GPU is idle on its lines")
    lines = [index for run in runs if run for index in range(run[0], run[-1] + 1)]
    counted_w = [log.powers_w[index] for run in runs for index in run]
    return PointPower(mean.onto(point), mean.readings, None, mean.settled, set_up, lines, counted_w)


def _by_time(sweep: ImportedSweep, timed: Runs, log: PowerLog, uses_gpu: bool, periodic: bool) -> Attachment:
    if not any(timed.values()):
        raise time_mismatch(log, list(itertools.chain(*sweep.windows_s.values())))
    points = [
        _point_power(point, timed[point.clocks], log, uses_gpu, periodic)
        if timed.get(point.clocks)
        else PointPower(point, 0, "no reading while it ran" if point.clocks in timed else "no times in the sweep")
        for point in sweep.points
    ]
    faults = list(meter_faults(timed, log, uses_gpu)) if log.kind == "meter" else []
    return Attachment("time", points, faults or list(log_faults(points, log, uses_gpu)))


def _by_clocks(points: Sequence[Point], stays: Runs, log: PowerLog, uses_gpu: bool, periodic: bool) -> Attachment:
    matched = [
        _point_power(point, stays[point.clocks], log, uses_gpu, periodic)
        if point.clocks in stays
        else PointPower(point, 0, "no line at these clocks")
        for point in points
    ]
    if longest := max(each.readings for each in matched):
        matched = [
            PointPower(point, 0, "the log only passes through these clocks")
            if 0 < each.readings <= min(_MOST_IN_PASSING, _PASSING_SHARE * longest)
            else each
            for point, each in zip(points, matched)
        ]
        return Attachment("clocks", matched, list(log_faults(matched, log, uses_gpu)))
    if any(point.clocks in stays for point in points):
        raise InputError(
            f"{log.path} shows an idle GPU whenever it is at the sweep's clocks.",
            "Use the log that was taken during the sweep, or --compute cpu for a CPU workload. "
            "For a DLA, the log's lines need times, and the sweep needs start and end columns.",
        )
    raise InputError(
        f"No line of {log.path} is at any of the sweep's clocks; the first is at {log.states[0].clocks}.",
        "Use the log that was taken during the sweep.",
    )
