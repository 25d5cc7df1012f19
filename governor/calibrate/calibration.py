"""One calibration from start to end, as `calibrate` and `demo` run it."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Callable, ContextManager, Iterator, NamedTuple

from governor.base import connection
from governor.base.errors import GovernorError, InputError
from governor.base.timebase import RealTime
from governor.calibrate.baseline import with_background
from governor.calibrate.export import write_sweep
from governor.calibrate.external_meter import ExternalMeter
from governor.calibrate.measure import Measurement, Measurer
from governor.calibrate.remote import RemoteRig
from governor.calibrate.resume import Journal
from governor.calibrate.sweep import Sweep, describe_setup, doubts
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.base import Voice, Workload
from governor.calibrate.workloads.choice import WorkloadChoice, open_workload
from governor.calibrate.workloads.live import LiveWorkload
from governor.fitting.soundness import faults
from governor.model.profile import Compute, Profile, Setup

# Takes the points measured so far, and the number expected in all.
Advance = Callable[[int, int], None]


class Audience(NamedTuple):
    """Whoever follows the calibration."""

    say: Callable[[str], None]
    warn: Callable[[str], None]
    progress: Callable[[int, int], ContextManager[Advance]]  # open while the sweep runs; takes what Advance takes
    agrees: Callable[[str], bool]  # whether to go on, given who would be harmed


class CalibrationRequest(NamedTuple):
    socket_path: Path
    model: str
    state_dir: Path | None = None  # None keeps no points for --resume
    choice: WorkloadChoice = WorkloadChoice()
    compute: Compute | None = None
    keep_deadline: bool = False
    full: bool = False
    resume: bool = False
    keep_disturbed: bool = False
    meter: ExternalMeter | None = None
    save_sweep: Path | None = None
    force: bool = False


class Calibrated(NamedTuple):
    profile: Profile
    path: Path
    measured: int
    resumed: int
    board_time_s: float
    warnings: list[str]


def calibrate(request: CalibrationRequest, audience: Audience) -> Calibrated:
    if request.save_sweep and not os.access(request.save_sweep.parent, os.W_OK):
        raise InputError(
            f"Cannot write {request.save_sweep}.", "Choose a folder that exists and that you can write to."
        )
    # Before the rig is opened, so that nobody is disturbed while the question waits.
    if (harm := _harm_to_others(request)) and not audience.agrees(harm):
        raise GovernorError("Nothing was measured.", "Stop the other applications first, or add --yes.")
    with contextlib.closing(RemoteRig(request.socket_path, request.model)) as rig:
        return _Calibration(request, rig, audience).run()


def _harm_to_others(request: CalibrationRequest) -> str | None:
    """What a sweep does to the holds, apart from that of the application which it measures."""
    holds = connection.status_of_same_version(request.socket_path)["holds"]
    held = {hold["model"] for hold in holds}
    if request.choice.is_default and any(hold["model"] == request.model and not hold["persist"] for hold in holds):
        held.remove(request.model)
    if not held:
        return None
    return (
        f"The holds on {', '.join(sorted(held))} are overridden meanwhile, so they will miss deadlines, "
        "and their work skews the profile."
    )


class _Calibration:
    def __init__(self, request: CalibrationRequest, rig: RemoteRig, audience: Audience) -> None:
        self._audience = audience
        self._request = request
        self._rig = rig
        self._tape = Tape(rig)
        self._live = request.choice.is_default and bool(self._tape.latest.live_pids)
        self._warnings: list[str] = []

    def run(self) -> Calibrated:
        request = self._request
        with contextlib.ExitStack() as outermost:
            with self._open_workload() as workload:
                setup = self._describe(workload)
                journal = Journal(request.state_dir, setup) if request.state_dir else None
                kept = self._kept(journal)
                for caution in self._cautions(workload, setup):
                    self._warn(caution)
                outermost.enter_context(_offering_resume(journal, self._audience))
                interval_s = request.meter.interval_s if request.meter else None
                measurer = Measurer(self._tape, workload, self._warn, request.keep_disturbed, interval_s, kept)
                sweep = Sweep(self._tape, measurer, setup, kept, request.full, request.keep_deadline)
                board_time_s = self._measure(sweep, journal)
            profile = with_background(self._fit(sweep), measurer.baseline)
            self._require_sound(profile, workload)
            path = self._rig.store(profile)
        if journal:
            journal.delete()
        return Calibrated(profile, path, len(sweep.points) - len(kept), len(kept), board_time_s, self._warnings)

    def _open_workload(self) -> ContextManager[Workload]:
        request = self._request
        if self._live:
            return contextlib.nullcontext(LiveWorkload(self._tape, RealTime()))
        if request.keep_deadline:
            raise InputError(
                f"--keep-deadline applies to a running application that holds {request.model}.",
                "Start the application first, and name no other workload.",
            )
        if not (self._rig.info.simulated and request.choice.is_default):
            self._audience.say("Loading the workload...")
        voice = Voice(self._audience.say, self._warn)
        return open_workload(request.choice, self._rig, request.model, voice, cpu=request.compute == "cpu")

    def _describe(self, workload: Workload) -> Setup:
        request, info = self._request, self._rig.info
        if request.meter:
            info = info._replace(power_source="external log")
        return describe_setup(info, request.model, workload.runtime, request.compute or workload.compute)

    def _kept(self, journal: Journal | None) -> list[Measurement]:
        unfinished = journal is not None and os.path.exists(journal.path)
        if journal and unfinished and self._request.resume:
            return journal.resume()
        if self._request.resume:
            self._warn(f"There is no unfinished calibration of {self._request.model} to resume; starting afresh.")
        elif unfinished:
            self._warn("This replaces an unfinished calibration of the model, which --resume would continue.")
        return []

    def _cautions(self, workload: Workload, setup: Setup) -> Iterator[str]:
        request = self._request
        if setup.power_source is None:
            yield (
                "This board has no power sensor. Latency is measured and deadlines will be kept, but power is assumed; "
                "--power-log takes it from an external meter."
            )
        if request.meter and not request.meter.started:
            yield f"{request.meter.path} has no readings yet. It is read again after the sweep."
        if workload.compute == "cpu" and request.compute != "cpu":
            yield f"The framework found no GPU, so the model runs on the CPU ({workload.runtime})."
        if workload.is_child and setup.simulated:
            yield "The board is simulated, so its clocks do not slow a real model and its power is not that model's."
        if self._live and not request.keep_deadline:
            yield "The application will miss deadlines while low clocks are measured; --keep-deadline avoids them."
        if harm := _harm_to_others(request):
            yield harm

    def _measure(self, sweep: Sweep, journal: Journal | None) -> float:
        """Returns the board time that it took."""
        began_s = self._tape.record()
        with self._audience.progress(len(sweep.points), sweep.expected_points()) as advance:
            for measurement in sweep.run():
                if journal:
                    journal.add(measurement)
                advance(len(sweep.points), sweep.expected_points())
            advance(len(sweep.points), len(sweep.points))
        self._rig.pin(None)
        return self._tape.record() - began_s

    def _fit(self, sweep: Sweep) -> Profile:
        meter = self._request.meter
        sweep.measurements, warnings = meter.attach(sweep.measurements) if meter else (sweep.measurements, [])
        points = sweep.points
        if self._request.save_sweep:
            write_sweep(self._request.save_sweep, points)
        profile = sweep.fit(points)
        for warning in (*warnings, *doubts(sweep.measurements, points)):
            self._warn(warning)
        if self._request.keep_deadline:
            self._warn(f"To keep the deadline, the profile covers no clocks below {profile.lowest}.")
        return profile

    def _require_sound(self, profile: Profile, workload: Workload) -> None:
        found = faults(profile)
        # A simulated board does not slow a real model, whose latencies are then only this machine's noise.
        trial = profile.setup.simulated and workload.is_child and not self._request.choice.command
        if found and not (self._request.force or trial):
            raise GovernorError(
                " ".join(found),
                "The profile was not stored, and any earlier one stays. Remove the cause and calibrate again, "
                "or add --resume --force to store this one.",
            )
        for fault in found:
            self._warn(fault)

    def _warn(self, message: str) -> None:
        self._warnings.append(message)
        self._audience.warn(message)


@contextlib.contextmanager
def _offering_resume(journal: Journal | None, audience: Audience) -> Iterator[None]:
    try:
        yield
    except (GovernorError, KeyboardInterrupt):
        if journal and journal.points:
            audience.say(f"Points kept so far: {journal.points}. Add --resume to continue from them.")
        raise
