"""The probe for programs that print their times."""

from __future__ import annotations

import itertools
import math
import time
from collections import Counter, deque
from typing import Pattern

from governor.base.errors import InputError
from governor.model.quantities import LATENCY_LIMITS_MS
from governor.probes.printed.choose import Verdict, choose, recheck
from governor.probes.printed.explain import explain
from governor.probes.printed.fields import Key, Line, LineParser
from governor.probes.printed.pace import TOGETHER_S, Pace
from governor.probes.printed.patterns import offer
from governor.probes.printed.reading import Assembler, Frame, Reading, Run, describe, frames_of, stride
from governor.probes.printed.second_thoughts import adds_nothing, is_early, steady_end
from governor.probes.printed.series import alike
from governor.probes.printed.words import UNITS_MS, Role
from governor.probes.probe import Ended, Probe, Sighting, Source

# Three of Python's output buffers, full of the shortest lines.
_MOST_LINES = 6000
_WINDOW_LINES, _FIRST_LINES = 200, 1000
_WINDOW_ARRIVALS = 32
_RECHECK_S = 4.0
# Deciding costs time for each line looked at. So it waits until a share of them is new, and later for time to pass.
_NEW_SHARE = 0.15
_LINES_JUDGED_A_SECOND = 200
_LONGEST_BLOCK_S = 1.0
_FAMILIAR_AFTER = 12
_IN_DOUBT = (
    "The wall clock does not show which of the printed times make up a frame, so the longest reading is taken, which "
    "is safe but may save less. To choose, pass one of these:"
)


class LinesProbe(Probe):
    """Holds lines back until the wall clock bears out a way of reading them, and goes on checking that way."""

    name = "lines"
    hears_lines = True

    def __init__(self, pattern: Pattern[str] | None = None, unit: str | None = None) -> None:
        self._parser = LineParser(pattern, unit)
        self._has_pattern = pattern is not None
        self._lines: deque[Line] = deque(maxlen=_MOST_LINES)
        self._wordy: deque[Line] = deque(maxlen=5)  # the last that held no number
        self._arrivals: deque[int] = deque([0], maxlen=_WINDOW_ARRIVALS)  # how many lines came in each
        self._arrival_s = -math.inf
        self._began_s: float | None = None
        self._unjudged = self._unread = 0  # lines since the last decision, and since the last frame
        self._affordable_s = -math.inf  # when the next decision may be taken
        self._reading: Reading | None = None
        self._assembler: Assembler | None = None
        self._pace: Pace | None = None
        self._familiar: set[Key] = set()  # the times that have been judged
        self._novel = self._in_doubt = self._chosen = False
        self._handed = self._handed_by_then = 0  # frames so far, and at the last choice
        self._level_ms = 0.0  # the latency then
        self._objections: dict[Key, str] = {}
        self._last: Frame | None = None
        self._detail = self._bad_pattern = ""
        self._remarks: list[str] = []

    def prepare(self, environment: dict[str, str]) -> None:
        self._began_s = None if self._lines else time.monotonic()

    def hear(self, line: str, at_s: float) -> list[Sighting]:
        try:
            parsed = self._parser.parse(line, at_s)
        except InputError as error:
            self._remarks += [] if self._bad_pattern else [str(error)]
            self._bad_pattern = str(error)
            return []
        if not parsed.fields:
            self._wordy.extend([parsed] if parsed.text else [])
            return []
        found: list[Sighting] = []
        if self._block_is_over(at_s):
            found = self._judge(at_s)
            self._arrivals.append(0)
            self._arrival_s = at_s
        self._lines.append(parsed)
        self._arrivals[-1] += 1
        self._unjudged += 1
        self._unread += 1
        self._novel = self._novel or any(f.key not in self._familiar and _is_time(f.key) for f in parsed.fields)
        if self._assembler:
            found += self._hand_over(self._assembler.add(parsed), 0)
            self._novel = self._novel or self._assembler.strays > 0
            self._assembler.strays = 0
        return found

    def read(self, now_s: float) -> list[Sighting]:
        return self._judge(now_s) if self._block_is_over(now_s) else []

    def finish(self, now_s: float) -> list[Sighting]:
        if self._assembler:
            return self._hand_over(self._assembler.flush(), 0)
        # One or two lines are as likely a summary as frames.
        verdict = choose([self._window()], final=True)
        self._objections = verdict.objections
        enough = verdict.pace and len(verdict.pace.values) > 2
        return self._adopt(verdict, self._window()) if enough else []

    def source(self) -> Source:
        self._chosen = True
        return Source(self.name, self._detail)

    def tried(self) -> str:
        told = explain([self._window() if self._lines else Run(self._wordy)], self._objections)
        if self._has_pattern and not self._lines:
            return self._bad_pattern or f"No line matched --latency-pattern. {told}".strip()
        return told or "It printed nothing. Have it print a line like `latency 12.3 ms` for each frame."

    def take_remarks(self) -> list[str]:
        """How lines are read is of no interest while a better probe may yet give the frames."""
        if not (self._chosen or self._bad_pattern):
            return []
        remarks, self._remarks = self._remarks, []
        return remarks

    def _block_is_over(self, now_s: float) -> bool:
        """Half of a block would seem to have had the whole block's time."""
        if not self._lines or now_s - self._arrival_s > _LONGEST_BLOCK_S:
            return True
        return now_s - self._lines[-1].at_s > TOGETHER_S * self._arrivals[-1]

    def _window(self) -> Run:
        # In buffered output, only the program's start shows which of a frame's lines is the first.
        from_start = not self._reading and len(self._lines) <= _FIRST_LINES
        count = _FIRST_LINES if from_start else max(_WINDOW_LINES, sum(self._arrivals))
        lines = list(itertools.islice(reversed(self._lines), count))[::-1]
        return Run(lines, self._began_s if len(lines) == len(self._lines) < _MOST_LINES else None)

    def _judge(self, now_s: float) -> list[Sighting]:
        grown = _NEW_SHARE * len(self._lines) <= self._unjudged and len(self._lines) < _MOST_LINES
        due = now_s >= self._affordable_s + (0.0 if self._novel else _RECHECK_S)
        if not self._unjudged or not (due or (grown and not self._reading)):
            return []
        self._unjudged, window = 0, self._window()
        self._affordable_s = now_s + len(window.lines) / _LINES_JUDGED_A_SECOND
        if self._reading:
            pace, objection = recheck(self._reading, window)
            self._pace = pace or self._pace
            if objection:
                self._remarks.append(f"No longer reading {self._detail}: that number {objection}.")
                self._reading = self._assembler = None
                self._unread = 0
            elif not self._novel:
                # The clocks move while it runs, and times at different clocks must not be compared.
                window = steady_end(self._reading, window) if self._is_open() else Run(())
                if not window.lines:
                    return []
        # A time stays novel until it has come often enough to have had a say.
        keys = Counter(field.key for line in window.lines for field in line.fields if _is_time(field.key))
        self._familiar, self._novel = {key for key, count in keys.items() if count > _FAMILIAR_AFTER}, False
        verdict = choose([window])
        self._handed_by_then, self._level_ms = self._handed, self._last.latency_ms if self._last else 0.0
        self._objections = verdict.objections
        if not self._reading and is_early(verdict, window):
            return []
        return self._adopt(verdict, window)

    def _is_open(self) -> bool:
        """Whether there is much new evidence: twice the frames, or frames at other clocks."""
        if self._pace is None or self._pace.buffered or self._last is None:
            return False
        return self._handed >= 2 * self._handed_by_then or not alike(self._last.latency_ms, self._level_ms, 1.5)

    def _adopt(self, verdict: Verdict, window: Run) -> list[Sighting]:
        reading, pace, current = verdict.reading, verdict.pace, self._reading
        if reading is None or (current and any(adds_nothing(each, current) for each in (reading, *verdict.rivals))):
            return []
        if verdict.rivals and not self._in_doubt:
            self._remarks.append(_IN_DOUBT + offer([reading, *verdict.rivals], window.lines))
        self._in_doubt = bool(verdict.rivals)
        self._reading, self._assembler, self._pace = reading, Assembler(reading), pace
        first = max(len(self._lines) - self._unread, 0)
        self._unread = len(self._lines) - first
        backlog = list(itertools.islice(self._lines, first, None))
        if current and self._last and pace and not pace.buffered:
            # The rest of the frame that was handed over last.
            backlog = [line for line in backlog if line.at_s > self._last.at_s + self._last.latency_ms / 4000]
        found: list[Sighting] = []
        for index, line in enumerate(backlog, 1):
            found += self._hand_over(self._assembler.add(line), len(backlog) - index)
        frames = frames_of(reading, window.lines)
        self._detail = describe(frames[-1])
        if current:
            self._remarks.append(f"Now reading {self._detail}.")
        if (every := stride(frames)) > 1 and not current:
            self._remarks.append(f"It prints one frame in {every}, so the frames counted are too few by that factor.")
        return found

    def _hand_over(self, frames: list[Frame], lines_after: int) -> list[Sighting]:
        found: list[Sighting] = []
        for frame in frames:
            self._unread = lines_after
            if LATENCY_LIMITS_MS[0] <= frame.latency_ms <= LATENCY_LIMITS_MS[1]:
                found.append(Ended(frame.latency_ms, frame.at_s, timely=self._is_timely(frame)))
                self._last, self._handed = frame, self._handed + 1
        return found

    def _is_timely(self, frame: Frame) -> bool:
        pace = self._pace
        if pace is None or pace.buffered or pace.loose:
            return False
        return self._last is None or 1000 * (frame.at_s - self._last.at_s) > min(pace.period_ms, frame.latency_ms) / 10


def _is_time(key: Key) -> bool:
    return key.kind.unit in UNITS_MS and key.kind.role not in (Role.OTHER, Role.MEAN)
