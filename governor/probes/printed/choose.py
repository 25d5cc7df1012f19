"""Choosing the reading of a program's lines, or saying why there is none."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple, Sequence

from governor.probes.printed import checks, words
from governor.probes.printed.counts import count_objection
from governor.probes.printed.fields import Key
from governor.probes.printed.left_out import left_out
from governor.probes.printed.means import other_means
from governor.probes.printed.pace import TOGETHER_S, Pace, differences, measure
from governor.probes.printed.proposals import proposals
from governor.probes.printed.reading import Frame, Reading, Run, frames_of, stride
from governor.probes.printed.rivals import contest
from governor.probes.printed.series import from_a_frames_start
from governor.probes.printed.words import Role

_FEWEST_FRAMES = 5
_ENOUGH_FRAMES = 24
_ENOUGH_S = 1.0
_LONGEST_PAUSES_S = 0.05


class Verdict(NamedTuple):
    reading: Reading | None
    pace: Pace | None
    objections: dict[Key, str]
    rivals: Sequence[Reading] = ()  # shorter readings that nothing has ruled out


def choose(runs: Sequence[Run], slower: Sequence[Run] = (), final: bool = False, means: bool = False) -> Verdict:
    """`slower` is the same program at lower clocks. With `final` no more is coming, so a few lines will do."""
    runs, slower = list(map(from_a_frames_start, runs)), list(map(from_a_frames_start, slower))
    verdict = _choose(runs, slower, final, means)
    if verdict.reading or not final:
        return verdict
    joined = [_as_one_burst(run) for run in runs], [_as_one_burst(run) for run in slower]
    if joined == (list(runs), list(slower)):
        return verdict
    second = _choose(*joined, final, means)
    return second if second.reading else verdict


def _as_one_burst(run: Run) -> Run:
    """A busy board pauses a program as it prints its results at the end, and those pauses are not the frames' pace."""
    lines = run.lines
    if run.began_s is None or not lines or lines[-1].at_s - lines[0].at_s > _LONGEST_PAUSES_S:
        return run
    return Run([line._replace(at_s=lines[-1].at_s) for line in lines], run.began_s)


def _choose(runs: Sequence[Run], slower: Sequence[Run], final: bool, means: bool) -> Verdict:
    objections: dict[Key, str] = {}
    unit_unknown, too_short_ms = False, 0.0
    for reading in proposals(runs, means):
        has_name_only = reading.key.kind.unit is None and reading.key.kind.role is not Role.UNNAMED
        if has_name_only and unit_unknown:
            continue  # a part must not win because the whole could not be confirmed
        pace, slow = measure(reading, runs), measure(reading, slower)
        if pace is None or (slower and slow is None):
            continue
        if not final and not _is_enough(reading, pace):
            if reading.key.kind.unit and len(pace.values) > 1:
                break  # a less likely reading must not win just by having more lines
            continue
        scale_ms = 1.0 if reading.key.kind.unit else checks.unit_ms(reading, pace, slow)
        if scale_ms is None:
            objections.setdefault(reading.key, checks.no_unit_objection(reading, pace, slow))
            unit_unknown = unit_unknown or (has_name_only and not reading.must_fill)
            continue
        reading = reading._replace(scale_ms=scale_ms)
        objection = checks.objection(reading, pace, slow) or _summary_objection(reading, pace, slow, runs)
        if objection == checks.A_SHARE or pace.value * scale_ms <= too_short_ms:
            # What is shorter still must not win because it varies too little to be found out.
            objection, too_short_ms = checks.A_SHARE, max(too_short_ms, pace.value * scale_ms)
        if objection is None:
            paces = [pace, slow] if slow else [pace]
            left = contest(reading, runs, slower, paces, lambda rival: _passes(rival, runs, slower))
            if reading.is_mean and (
                others := [each for each in other_means(reading, runs) if _passes(each, runs, slower)]
            ):
                left = [*others[:1], reading, *others[1:]]
            if left:
                longest = pace if left[0] is reading else _unscaled(left[0], runs)
                lowest = _unscaled(left[0], slower)
                if longest and lowest and (objection := left_out(left[0], runs, slower, longest, lowest)):
                    return Verdict(None, None, {**objections, left[0].key: objection})
                return Verdict(left[0], longest, objections, left[1:])
        objections[reading.key] = objection or "seems to include waiting or loading"
    return Verdict(None, None, objections)


def _unscaled(reading: Reading, runs: Sequence[Run]) -> Pace | None:
    return measure(reading._replace(scale_ms=1.0), runs)


def _passes(reading: Reading, runs: Sequence[Run], slower: Sequence[Run]) -> bool:
    pace = _unscaled(reading, runs)
    return pace is not None and checks.objection(reading, pace, _unscaled(reading, slower)) in (None, checks.A_SHARE)


def recheck(reading: Reading, run: Run) -> tuple[Pace | None, str | None]:
    """The pace of a reading that is in use, and what now speaks against it."""
    pace = _unscaled(reading, [run])
    if pace is None or len(pace.values) < _FEWEST_FRAMES:
        return None, None
    return pace, checks.objection(reading, pace, trusted=True)


def _is_enough(reading: Reading, pace: Pace) -> bool:
    count = len(pace.values)
    if pace.loose:
        return count >= _ENOUGH_FRAMES and reading.key.kind.unit is not None and reading.key.kind.role is Role.MODEL
    # Until the values have settled, they may be a warm-up or several models in turn.
    settled = max(pace.values) < 1.3 * min(pace.values)
    if min(count - 1, pace.distinct) < _FEWEST_FRAMES + 4 * (not settled) + pace.buffered:
        return False
    overlap_s = 2 * pace.value / 1000 if reading.key.kind.unit and pace.share < 20 else 0.0
    if settled and not pace.buffered and checks.is_proven(reading, pace):
        return True
    return pace.span_s >= max(_ENOUGH_S if count < _ENOUGH_FRAMES else _ENOUGH_S / 2, overlap_s)


def _summary_objection(reading: Reading, pace: Pace, slow: Pace | None, runs: Sequence[Run]) -> str | None:
    key = reading.key
    frames = frames_of(reading, runs[-1].lines)
    if reading.is_mean:
        if len(frames) > 1 and {frame.repeats for frame in frames} != {max(frames[0].repeats, 2)}:
            return "is a running mean"
    elif stride(frames) > 1 and pace.share * reading.scale_ms > 1.5 / stride(frames) and not key.chosen:
        return checks.SEVERAL_FRAMES
    if len(pace.values) > len(runs) or not pace.loose or key.chosen:
        return None
    count = words.REPEATS.search(frames[-1].text) if frames and not reading.is_mean else None
    if count and int(count[1]) > 1 and len(reading.parts) == 1 and "batch" not in frames[-1].text.lower():
        return checks.SEVERAL_FRAMES
    if frames and (doubt := count_objection(reading, frames[-1], runs[-1])):
        return doubt
    if frames and "token" not in key.label and _covers_a_loop(frames[-1], runs[-1], key.kind.role is Role.MODEL):
        return "sums up several frames, cold ones included"
    # A line that comes once has only its words, and the second check, to speak for it.
    grew = slow is not None and slow.value > 1.25 * pace.value
    named = key.kind.unit is not None and (key.kind.role is Role.MODEL or reading.is_mean)
    return None if grew or named or key.alone else "is printed once, and is not named as an inference's time"


def _covers_a_loop(frame: Frame, run: Run, named: bool) -> bool:
    """Whether some other number kept coming while this one time ran. Buffering hides when, so then a name must tell."""
    moments: dict[Key, list[float]] = defaultdict(list)
    for line in run.lines:
        if not named or line.at_s > frame.at_s - frame.latency_ms / 1000:
            for field in line.fields:
                moments[field.key].append(line.at_s)
    apart = (sum(gap_s > TOGETHER_S for gap_s in differences(times_s)) for times_s in moments.values())
    return max(apart, default=0) > 2 or (not named and max(map(len, moments.values()), default=0) > _ENOUGH_FRAMES)
