"""When a choice of reading should wait for more frames, or be made again."""

from __future__ import annotations

from statistics import median

from governor.probes.printed import words
from governor.probes.printed.choose import Verdict
from governor.probes.printed.proposals import contenders
from governor.probes.printed.reading import Reading, Run, frames_of
from governor.probes.printed.series import alike
from governor.probes.printed.words import Role

# How long `run` awaits more evidence, at least and at most, before it takes the safe reading.
_DOUBT_S = (3.0, 8.0)
_ENOUGH_FRAMES = 15
_SAME_CLOCKS = 1.3


def may_change(verdict: Verdict, run: Run) -> bool:
    """Whether more frames could alter the choice among a frame's times. Not if named work takes all the time."""
    reading, pace = verdict.reading, verdict.pace
    columns = contenders(reading, [run]) if reading else []
    if reading is None or pace is None or pace.loose or len(columns) < 2:
        return False
    is_work = reading.key.kind.role is Role.MODEL and not any(words.INPUT.search(c.key.label) for c in columns)
    return not (is_work and pace.share * reading.scale_ms > 0.9)


def is_early(verdict: Verdict, window: Run) -> bool:
    """Whether a few more frames may tell a frame's several times apart, or show a wait in those that fill it."""
    reading, pace = verdict.reading, verdict.pace
    if reading is None or pace is None or pace.span_s > _DOUBT_S[1]:
        return False
    if verdict.rivals:
        return pace.span_s < _DOUBT_S[0] or len(pace.values) < _ENOUGH_FRAMES
    fills = pace.share * reading.scale_ms > 0.8
    return fills and len(pace.values) < _ENOUGH_FRAMES and may_change(verdict, window)


def adds_nothing(reading: Reading, current: Reading) -> bool:
    same_parts = set(reading.parts) == set(current.parts) and reading.fold == current.fold
    return same_parts and (current.ragged or not reading.ragged)


def steady_end(reading: Reading, run: Run) -> Run:
    """The lines since the latency last moved to another level, or none if they are too few."""
    frames = frames_of(reading, run.lines)
    if len(frames) < _ENOUGH_FRAMES:
        return Run(())
    level_ms = median(frame.latency_ms for frame in frames[-5:])
    apart = [not alike(frame.latency_ms, level_ms, _SAME_CLOCKS) for frame in frames]
    moved = max((index for index in range(2, len(frames)) if all(apart[index - 2 : index + 1])), default=None)
    if moved is None:
        return run
    enough = len(frames) - moved > _ENOUGH_FRAMES
    return Run([line for line in run.lines if line.at_s > frames[moved + 1].at_s] if enough else ())
