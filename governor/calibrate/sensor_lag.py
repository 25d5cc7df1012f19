"""Finding how far the board's power sensor lags, from steps in power that are made for the purpose."""

from __future__ import annotations

from typing import NamedTuple

from governor.calibrate import power_windows
from governor.calibrate.exercise import SETTLE_S, Exercise, work_time_s
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.base import Workload
from governor.fitting.readings import FoundLag, Trace, find_levels, fit_lag
from governor.model.lag import Lag

# The running average of a Xavier or an Orin, which is the slowest known.
SLOWEST_KNOWN = Lag(time_constant_s=0.43)

_MOST_STEPS = 8
_MOST_S = 40.0
_LONGEST_STEP_S = 12.0
_USABLE_SHARE = 0.1
# An error of this much, where work doubles the power, moves idle power by about half a per cent.
_GOOD_ERROR_S = 0.003
# A workload that adds less than this to idle power makes a smaller step than the clocks do.
_LEAST_CONTRAST = 0.25


class Sensor(NamedTuple):
    lag: Lag
    interval_s: float  # between fresh readings


def is_usable(found: FoundLag) -> bool:
    return found.error_s <= _USABLE_SHARE * found.lag.mean_s + found.interval_s / 2


def waited_out(interval_s: float) -> Lag:
    """For a lag that was not found: readings count only once the slowest known sensor would have settled."""
    return Lag(window_s=round(SLOWEST_KNOWN.settling_s + SLOWEST_KNOWN.mean_s + 2 * interval_s, 4), measured=False)


def measure_sensor(tape: Tape, workload: Workload, may_slow: bool = True) -> Sensor:
    """Leaves the top clocks pinned. Without `may_slow` no others are, so only the workload makes steps."""
    traces: list[Trace] = []
    lag, usable, interval_s = Lag(), False, tape.rig.info.power_interval_s
    by_workload, contrast, began_s = workload.rests and workload.stays_loaded, 0.0, tape.record()
    for _ in range(_MOST_STEPS):
        if tape.latest.now_s - began_s > _MOST_S:
            break
        step_s = min(work_time_s(lag, interval_s if traces else 0.0), _LONGEST_STEP_S)
        trace = (
            _workload_step(tape, workload, step_s, lag)
            if by_workload
            else _clock_step(tape, workload, step_s, may_slow)
        )
        if tape.throttled:
            continue  # that was a step at an unknown time
        traces.append(trace)
        found = fit_lag(traces)
        if found is None:
            if len(traces) > 1 and not tape.power:
                break  # the sensor is silent, which measuring a point reports
            continue
        interval_s = found.interval_s
        # A step that ended before the sensor had settled cannot show how long that takes.
        lag, usable = found.lag, is_usable(found) and found.lag.settling_s <= 1.5 * step_s
        contrast = _contrast(trace, lag)
        if usable and found.error_s * max(contrast, _LEAST_CONTRAST) <= _GOOD_ERROR_S:
            break
        if by_workload and (contrast < _LEAST_CONTRAST or found.error_s > lag.mean_s / 2 + interval_s):
            # Its step is small, or it draws power unevenly, which would blur the clocks' steps too.
            by_workload, traces = False, traces if usable else []
        lag = lag if found.error_s < lag.mean_s / 2 else Lag()
    return Sensor(lag if usable else waited_out(interval_s), interval_s)


def _contrast(trace: Trace, lag: Lag) -> float:
    """What work adds to idle power, as a share of it."""
    work, _, rest = find_levels(trace, lag)
    return abs(work.power_w / rest.power_w - 1) if work and rest else 0.0


def _pin_top(tape: Tape) -> float:
    tape.rig.pin(tape.rig.steps().top)
    tape.erase()
    return tape.record()


def _workload_step(tape: Tape, workload: Workload, step_s: float, lag: Lag) -> Trace:
    exercise = Exercise(tape, workload, lambda: _pin_top(tape) + SETTLE_S, 1, step_s)
    exercise.rest(lag, 0.0, lambda rested_s: rested_s >= step_s)
    return power_windows.trace_of(tape.power, exercise.busy, exercise.idle)


def _clock_step(tape: Tape, workload: Workload, step_s: float, may_slow: bool) -> Trace:
    """From the lowest clocks to the highest, while the workload rests or, if it cannot, runs on."""
    if may_slow:
        tape.rig.pin(tape.rig.steps().bottom)
        tape.record(step_s)
    pinned_s = _pin_top(tape)
    inferences = [] if workload.rests else workload.stretches(2, step_s)[-1]
    span = [(pinned_s, inferences[-1].end_s if inferences else tape.record(step_s))]
    return power_windows.trace_of(tape.power, span, power_windows.rests_in(inferences, span))
