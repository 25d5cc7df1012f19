"""Signs that the readings which a log gave the points are not those of one model's steady inference."""

from __future__ import annotations

from statistics import median
from typing import Iterator, NamedTuple, Sequence

import numpy as np

from governor.importers.power_log import PowerLog
from governor.importers.running_mean import FEWEST_LEVELS, creeps
from governor.importers.settling import changes_level, ends_low, has_two_levels
from governor.importers.stays import Runs
from governor.model.profile import Point

_FEWEST_TO_FOLLOW = 3
_WIDE_RANGE = 1.3
# A model that waits for the CPU has so low a load too, but then the load grows far faster than the latency.
_PACED_PERCENT, _PACED_SLOPES = 45, (0.75, 1.25)
_FEWEST_TO_COMPARE = 20


class PointPower(NamedTuple):
    point: Point  # with the power, if it got one
    readings: int
    reason: str | None  # why it got none
    settled: bool = True
    set_up: int = 0  # the lines that were left out although the GPU was at work
    lines: Sequence[int] = ()  # from the first to the last that counted, as indices into the log
    counted_w: Sequence[float] = ()  # without the pauses between repeats of a run


def log_faults(matched: Sequence[PointPower], log: PowerLog, uses_gpu: bool) -> Iterator[str]:
    matched = [each for each in matched if each.readings]
    uneven = [each for each in matched if len(each.counted_w) >= _FEWEST_TO_COMPARE and changes_level(each.counted_w)]
    if uses_gpu and log.states and (period_ms := _period_ms(matched, log)):
        yield (
            f"The GPU's load in {log.path} is low and in proportion to the latency, so the model probably ran once "
            f"every {period_ms:.0f} ms or so, and the power includes the gaps. Give that time with --period."
        )
    elif 2 * len(uneven) > len(matched):
        yield (
            f"The power in {log.path} has two levels at {len(uneven)} of {len(matched)} points, such as "
            f"{uneven[0].point.clocks}, so the log probably covers other work too. Keep only this model's part of it, "
            "or give the sweep start and end columns."
        )


def meter_faults(timed: Runs, log: PowerLog, uses_gpu: bool) -> Iterator[str]:
    longest = {clocks: max(runs, key=len) for clocks, runs in timed.items() if runs}
    if len(longest) >= FEWEST_LEVELS and creeps(log.powers_w, len(longest)):
        yield (
            f"The power in {log.path} creeps and never jumps when the clocks change, so it is probably a running mean. "
            "Name the column of present readings with --power-column power=HEADER:UNIT."
        )
    elif not (uses_gpu and log.states):
        # With no GPU load to go by, nothing tells which of the levels is the inference.
        runs_w = {clocks: [log.powers_w[index] for index in run] for clocks, run in longest.items()}
        uneven = [clocks for clocks, run_w in runs_w.items() if has_two_levels(run_w)]
        # A few readings prove nothing at one point, but they do when most points agree.
        resting = [clocks for clocks, run_w in runs_w.items() if ends_low(run_w)]
        uneven = resting if 3 * len(resting) > 2 * max(len(longest), 2) else uneven
        if uneven:
            yield (
                f"The power in {log.path} moves to another level within {len(uneven)} of {len(longest)} points, such "
                f"as {uneven[0]}. Either their times include loading or rest, or the meter's clock is off. "
                "Narrow the times to the inferences, or add --power-offset."
            )


def _period_ms(matched: Sequence[PointPower], log: PowerLog) -> float | None:
    """Of a paced run that was not said to be one."""
    unrested = [each for each in matched if each.point.busy_fraction == 1]
    loads = np.array([np.mean([log.states[index].gpu_percent or 0 for index in each.lines]) for each in unrested])
    latencies_ms = np.array([each.point.mean_ms for each in unrested])
    if len(loads) < _FEWEST_TO_FOLLOW or not loads.all() or latencies_ms.max() < _WIDE_RANGE * latencies_ms.min():
        return None
    slope = np.polyfit(np.log(latencies_ms), np.log(loads), 1)[0]
    paced = median(loads) < _PACED_PERCENT and _PACED_SLOPES[0] < slope < _PACED_SLOPES[1]
    return float(median(100 * latencies_ms / loads)) if paced else None
