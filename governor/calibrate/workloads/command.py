"""Any program as a workload: one whose frames a probe finds, or one that is timed as a whole."""

from __future__ import annotations

import contextlib
import shlex
import time
from typing import Sequence

from governor.base.errors import GovernorError, InputError
from governor.calibrate.rig import Inference
from governor.calibrate.workloads.base import (
    LOAD_TIMEOUT_S,
    SILENCE_TIMEOUT_S,
    Stretch,
    Voice,
    Workload,
    span_s,
    start_s,
)
from governor.calibrate.workloads.child import Child
from governor.calibrate.workloads.survey import Method, Slow, Survey
from governor.calibrate.workloads.tally import Tally
from governor.calibrate.workloads.watched import REMEDY, Spell, WatchedProgram
from governor.probes.printed.choose import recheck
from governor.probes.printed.reading import describe
from governor.probes.probes import ProbeChoice


def open_command(argv: Sequence[str], probes: ProbeChoice, slow: Slow, voice: Voice) -> Workload:
    """Runs the program until its frames are found. One that exits without any is timed as a whole."""
    if probes.probe == "none":
        timed = TimedCommand(argv)
        timed.run(1)
        voice.say(f"Timing each run of {argv[0]} as a whole, start-up included.")
        return timed
    program = WatchedProgram(argv, probes, voice.warn)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(program.close)
        method = Survey(program, slow, voice).run()
        slow(None)
        if method:
            on_failure.pop_all()
            return ProbedCommand(program, method)
    if probes.latency_pattern:
        problem = f"{argv[0]} printed no line that matches --latency-pattern and gives a latency."
        raise InputError(problem, "Compare it with the output.")
    if probes != ProbeChoice():
        raise InputError(
            f"{argv[0]} showed no frame to the probe that was asked for.", "Try without the probe's options."
        )
    voice.warn(f"Each run of {argv[0]} is timed as a whole, start-up included. If that is meant, pass --time-whole.")
    return TimedCommand(argv)


class TimedCommand(Workload):
    def __init__(self, argv: Sequence[str]) -> None:
        self._argv = argv
        self.runtime = f"{shlex.join(argv)}, timed as a whole"

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        done: Stretch = []
        first_s = time.monotonic()
        while len(done) < count or span_s(done) < duration_s:
            time.sleep(max(first_s + len(done) * (period_ms or 0) / 1000 - time.monotonic(), 0))
            done.append(self._time_once())
        return [done]

    def _time_once(self) -> Inference:
        with contextlib.closing(Child(self._argv, self._argv[0])) as child:
            # Popen returns at the exec, so our own fork is not counted.
            began_s = time.monotonic()
            while child.read_line(began_s + LOAD_TIMEOUT_S, "A program that is timed as a whole must exit."):
                pass
            end_s = time.monotonic()
            child.require_success(REMEDY)
        return Inference(end_s, 1000 * (end_s - began_s))


class ProbedCommand(Workload):
    def __init__(self, program: WatchedProgram, method: Method) -> None:
        self._program, self._method, self._name = program, method, program.argv[0]
        self._active: tuple[float, float] | None = None
        how = "with the latencies that it prints" if method.reading else f"timed by the {method.probe} probe"
        self.runtime = f"{shlex.join(program.argv)}, {how}"
        if not method.reading and program.probes.source:
            self.compute = program.probes.source.compute or self.compute

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        if period_ms:
            raise InputError(
                f"{self._name} sets its own pace and cannot follow a period.",
                "Use --onnx, --engine or --torchscript, or a program that runs one inference, with --time-whole.",
            )
        found: list[Stretch] = []
        until_s = time.monotonic() + duration_s
        while count > 0 or time.monotonic() < until_s:
            fresh = not self._program.is_loaded
            stretch = self._stretch(count + bool(found), duration_s)
            if stretch:
                found.append(stretch)
                # Each start has a cold inference of its own, which does not count unless it is all there is.
                count -= max(len(stretch) - (len(found) > 1), 1)
                duration_s -= span_s(stretch)
            elif fresh:
                raise GovernorError(f"{self._name} has stopped showing its frames.", REMEDY)
        return found

    def active_window(self, stretch: Stretch) -> tuple[float, float] | None:
        """It also runs the inferences that it is resumed and paused in, which are in no stretch."""
        return self._active

    def close(self) -> None:
        self._program.close()

    def _stretch(self, count: int, duration_s: float) -> Stretch:
        """Runs the program until it has done enough or has finished."""
        tally = Tally(self._method)

        def enough(spell: Spell) -> bool:
            self._require_same_probe()
            tally.catch_up(spell)
            loading = spell.fresh and not tally.frames
            last_s = tally.frames[-1].at_s if tally.frames else spell.began_s
            if time.monotonic() - last_s > (LOAD_TIMEOUT_S if loading else SILENCE_TIMEOUT_S):
                raise self._program.failure("It has stopped showing its frames.")
            return tally.reaches(spell, count, duration_s)

        spell = self._program.run(enough)
        tally.catch_up(spell)
        done = tally.inferences(spell)
        if done and not spell.finished:
            # The GPU may still be at the next inference, which the program had queued already.
            longest_s = min(done[-1].latency_ms / 1000, done[-1].end_s - spell.began_s)
            time.sleep(max(done[-1].end_s + longest_s - time.monotonic(), 0))
        self._active = None if spell.fresh or spell.finished else (spell.began_s, time.monotonic())
        if self._method.reading and (objection := recheck(self._method.reading, spell.printed)[1]):
            problem = f"The latency was taken to be {describe(tally.frames[-1])}, but that number {objection}."
            raise GovernorError(problem, "Name the right one with --latency-pattern and --latency-unit.")
        return _spread_out(done, spell.began_s)

    def _require_same_probe(self) -> None:
        probe = self._program.probe
        if probe not in (None, "lines", self._method.probe):
            raise GovernorError(
                f"The {probe} probe has found frames in {self._name}, after the {self._method.probe} probe was chosen.",
                f"Choose one with --probe {probe} or --probe {self._method.probe}.",
            )


def _spread_out(printed: Stretch, began_s: float) -> Stretch:
    """Lines that arrive together are inferences that ran one after another, if there was time for that."""
    spread: Stretch = []
    for inference in reversed(printed):
        end_s = min(inference.end_s, start_s(spread[-1])) if spread else inference.end_s
        spread.append(inference._replace(end_s=end_s))
    return spread[::-1] if spread and spread[-1].end_s >= began_s else printed
