"""Any program as a workload: one that prints a latency a line, or one that is timed as a whole."""

from __future__ import annotations

import contextlib
import re
import shlex
import signal
import time
from typing import Iterator, Pattern, Sequence

from governor.base.errors import GovernorError, InputError
from governor.calibrate.rig import Inference
from governor.calibrate.workloads.base import LOAD_TIMEOUT_S, SILENCE_TIMEOUT_S, Stretch, Workload, span_s, start_s
from governor.calibrate.workloads.child import Child
from governor.model.profile import LATENCY_LIMITS_MS

_UNITS_MS = {"ns": 1e-6, "us": 1e-3, "µs": 1e-3, "ms": 1.0, "millisecond": 1.0, "s": 1e3, "sec": 1e3, "second": 1e3}
_NUMBER = r"(?<![\d.,-])(\d+(?:\.\d*)?(?:e[-+]?\d+)?|\.\d+)"
_UNIT = rf"({'|'.join(_UNITS_MS)})s?\b"
_LABEL = r"\b(?:latency|inference(?:[ _]time)?)"
_GAP = r"""(?: took| in)?["']?[\s:=]+"""
# Narrow on purpose: programs print other times too, and "inference 3" is a frame's number.
_LATENCY_LINES = (
    re.compile(rf"^{_NUMBER}\s*(?:{_UNIT})?$", re.IGNORECASE),
    re.compile(rf"{_LABEL}{_GAP}{_NUMBER}\s*{_UNIT}", re.IGNORECASE),
    re.compile(rf"{_NUMBER}\s*{_UNIT} inference\b", re.IGNORECASE),
    re.compile(rf"{_LABEL}(?:_ms| \(ms\)){_GAP}{_NUMBER}", re.IGNORECASE),
)
_BURST_GAP_S = 0.1
_LONGEST_BURST_S = 0.25
_REMEDY = "Check that it runs by itself."
_SILENT_REMEDY = "It must print a line like `12.3 ms` for each inference, or exit; --latency-pattern reads other lines."


def parse_latency_ms(text: str, pattern: Pattern[str] | None = None) -> float | None:
    """A pattern's first group is the number and its second, if any, the unit; the default is ms."""
    matches = (candidate.search(text) for candidate in ([pattern] if pattern else _LATENCY_LINES))
    match = next(filter(None, matches), None)
    if match is None:
        return None
    number, unit, *_ = (*match.groups(), None)
    try:
        latency_ms = float(number or "") * _UNITS_MS[(unit or "ms").lower()]
    except (ValueError, KeyError):
        raise InputError(
            f"--latency-pattern matched {match[0][:80]!a}, which is not a latency.",
            "Its first group must be a number, and its second, if any, one of ns, us, ms and s.",
        ) from None
    return latency_ms if LATENCY_LIMITS_MS[0] <= latency_ms <= LATENCY_LIMITS_MS[1] else None


def open_command(argv: Sequence[str], pattern: Pattern[str] | None = None, time_whole: bool = False) -> Workload:
    """Runs the program until its first latency. One that exits without any is timed as a whole."""
    if time_whole:
        timed = TimedCommand(argv)
        timed.run(1)
        return timed
    printing = PrintingCommand(argv, pattern)
    with contextlib.ExitStack() as on_failure:
        on_failure.callback(printing.close)
        if printing.load():
            on_failure.pop_all()
            return printing
    if pattern:
        raise InputError(f"{argv[0]} printed no line that matches --latency-pattern.", "Compare it with the output.")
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
            child.require_success(_REMEDY)
        return Inference(end_s, 1000 * (end_s - began_s))


class PrintingCommand(Workload):
    """Rests under SIGSTOP, so that it loads only once, and is started again whenever it finishes."""

    def __init__(self, argv: Sequence[str], pattern: Pattern[str] | None) -> None:
        self._argv = argv
        self._pattern = pattern
        self._child: Child | None = None
        self._active: tuple[float, float] | None = None
        self.runtime = f"{shlex.join(argv)}, with the latencies that it prints"

    def load(self) -> bool:
        """Whether the program prints latencies."""
        return bool(self._stretch(1, 0.0))

    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        if period_ms:
            raise InputError(
                f"{self._argv[0]} prints its own latencies, so it sets its own pace and cannot follow a period.",
                "Use --onnx, --engine or --torchscript, or a program that runs one inference, with --time-whole.",
            )
        found: list[Stretch] = []
        until_s = time.monotonic() + duration_s
        while count > 0 or time.monotonic() < until_s:
            fresh = self._child is None
            stretch = self._stretch(count + bool(found), duration_s)
            if stretch:
                found.append(stretch)
                # Each start has a cold inference of its own, which does not count unless it is all there is.
                count -= max(len(stretch) - (len(found) > 1), 1)
                duration_s -= span_s(stretch)
            elif fresh:
                raise GovernorError(f"{self._argv[0]} has stopped printing latencies.", _REMEDY)
        return found

    def active_window(self, stretch: Stretch) -> tuple[float, float] | None:
        """It also runs the inferences that it is resumed and paused in, which are in no stretch."""
        return self._active

    def close(self) -> None:
        if self._child:
            self._child.close()
            self._child = None

    def _stretch(self, count: int, duration_s: float) -> Stretch:
        """Runs the program until it has done enough or has finished."""
        resumed = self._child is not None
        child = self._child = self._child or Child(self._argv, self._argv[0])
        began_s, self._active = time.monotonic(), None
        if resumed:
            child.discard_output()
            child.signal(signal.SIGCONT)
            # The first inference was under way during the rest, and its time includes it.
            self._next(child, SILENCE_TIMEOUT_S)
        done: Stretch = []
        while inference := self._next(child, SILENCE_TIMEOUT_S if done or resumed else LOAD_TIMEOUT_S):
            done.append(inference)
            if len(done) >= count and inference.end_s - done[0].end_s >= duration_s:
                done += self._rest_of_burst(child, inference)
                _pause(child, done[-1], began_s)
                self._active = (began_s, time.monotonic()) if resumed else None
                break
        else:
            child.require_success(_REMEDY)
            self.close()
        return _spread_out(done, began_s)

    def _rest_of_burst(self, child: Child, first: Inference) -> Iterator[Inference]:
        """Latencies that are printed together must be taken together, or the rest would count for the next clocks."""
        while time.monotonic() < first.end_s + _LONGEST_BURST_S and (line := child.line_within(_BURST_GAP_S)):
            if latency_ms := parse_latency_ms(line.text, self._pattern):
                yield Inference(line.at_s, latency_ms)

    def _next(self, child: Child, timeout_s: float) -> Inference | None:
        until_s = time.monotonic() + timeout_s
        while line := child.read_line(until_s, _SILENT_REMEDY):
            latency_ms = parse_latency_ms(line.text, self._pattern)
            if latency_ms:
                return Inference(line.at_s, latency_ms)
        return None


def _pause(child: Child, last: Inference, began_s: float) -> None:
    """Returns once the GPU has finished the next inference, which the program may have queued already."""
    child.signal(signal.SIGSTOP)
    longest_s = min(last.latency_ms / 1000, last.end_s - began_s)
    time.sleep(max(last.end_s + longest_s - time.monotonic(), 0))


def _spread_out(printed: Stretch, began_s: float) -> Stretch:
    """Lines that arrive together are inferences that ran one after another, if there was time for that."""
    spread: Stretch = []
    for inference in reversed(printed):
        end_s = min(inference.end_s, start_s(spread[-1])) if spread else inference.end_s
        spread.append(inference._replace(end_s=end_s))
    return spread[::-1] if spread and spread[-1].end_s >= began_s else printed
