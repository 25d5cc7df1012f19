"""Answering a hold that learns: its trials as points, the step to measure next, and in the end its profile."""

from __future__ import annotations

import operator
from typing import Sequence

from governor.base.errors import InputError
from governor.calibrate import power_windows
from governor.calibrate.rig import Inference, PowerSample
from governor.calibrate.sensor_lag import is_usable, waited_out
from governor.fitting.fit import fit_profile
from governor.fitting.readings import Window, fit_lag
from governor.fitting.search import Proposal, Search, expected_points
from governor.fitting.soundness import faults
from governor.model.clocks import Clocks, Steps
from governor.model.lag import Lag
from governor.model.profile import Point
from governor.model.study import Advice, Aim, Study, Trial
from governor.model.thinning import thinned

# Fitting the lag is slow, so it is tried after these numbers of trials.
_LAG_TRIES = (3, 6, 12)
_REMEDY = "If the scene varies, run `governor calibrate` once on a steady one, under the same --model."
_LEAST_READ_S = 1.2
_FEWEST_READINGS = 6
_FIRST_TRIES = 3


def advise(study: Study) -> Advice:
    lag = study.lag or _find_lag(study.trials)
    used = lag or waited_out(study.reading_interval_s)
    points = [*study.known, *(_point(trial, used) for trial in study.trials)]
    proposal = Proposal(None, None)
    read_s = max(_LEAST_READ_S, _FEWEST_READINGS * study.reading_interval_s, 3 * used.time_constant_s)
    least_s = used.stale_s + read_s if study.reading_interval_s else 0.0
    if study.aim and study.aim.power_w and least_s and study.trials and not any(point.power_w for point in points):
        # The first trial was too short for this sensor, and a limit cannot be searched for without watts.
        if len(study.trials) < _FIRST_TRIES:
            return Advice(step=study.trials[-1].clocks, least_s=least_s, lag=lag)
        return Advice(step=None, problem="The power sensor gave no readings.")
    if study.aim:
        powered = [point for point in points if point.power_w]
        points = powered if study.aim.power_w and powered else points
        steps = thinned(Steps.of(*study.rates_mhz))
        search = Search(points, steps, study.setup.compute)
        proposal = search.for_one_aim(
            study.aim, lambda clocks: _is_open(clocks, study), study.may_miss, bool(study.trials)
        )
        if len(study.trials) + len(study.barred) >= expected_points(steps):
            proposal = Proposal(None, proposal.best)
    advice = Advice(**proposal._asdict(), least_s=least_s, lag=lag)
    if advice.step or not study.trials:
        return advice
    if len({point.clocks for point in points}) == 1:
        return advice.model_copy(update={"problem": "No other step is predicted to meet the goal."})
    try:
        setup = study.setup.model_copy(update={"power_lag": used if study.reading_interval_s else None})
        profile = fit_profile(points, setup)
    except InputError as error:
        return advice.model_copy(update={"problem": error.problem})
    found = faults(profile)
    return advice.model_copy(update={"problem": f"{found[0]} {_REMEDY}"} if found else {"profile": profile})


def _is_open(clocks: Clocks, study: Study) -> bool:
    """A step that missed rules out those beyond it too: slower ones for a deadline, and faster ones for a limit."""
    beyond = operator.ge if (study.aim or Aim()).power_w else operator.le
    return not any(all(map(beyond, clocks, missed)) for missed in study.barred)


def _windows(trial: Trial) -> tuple[list[PowerSample], list[Window], list[Window]]:
    """The readings, the whole cycles from the first frame's end to the last's, and the rests in them."""
    cycles = [(trial.frames[0][0], trial.frames[-1][0])]
    rests = power_windows.rests_in((Inference(*frame) for frame in trial.frames), cycles)
    return [PowerSample(*reading) for reading in trial.readings], cycles, rests


def _find_lag(trials: Sequence[Trial]) -> Lag | None:
    if len(trials) not in _LAG_TRIES or not all(trial.readings for trial in trials):
        return None
    found = fit_lag([power_windows.trace_of(*_windows(trial)) for trial in trials])
    return found.lag if found and is_usable(found) else None


def _point(trial: Trial, lag: Lag) -> Point:
    samples, cycles, rests = _windows(trial)
    busy = power_windows.share_of(power_windows.busy_windows(Inference(*frame) for frame in trial.frames), cycles)
    point = Point(**trial.clocks._asdict(), latencies_ms=trial.latencies_ms, busy_fraction=busy or 1.0)
    return power_windows.with_power(point, samples, cycles, rests if lag.measured else [], lag) if samples else point
