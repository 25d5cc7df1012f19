"""How a reading's frames compare with the times at which their lines arrived."""

from __future__ import annotations

import math
from statistics import median
from typing import NamedTuple, Sequence

from governor.probes.printed.reading import Frame, Reading, Run, frames_of
from governor.probes.printed.warm_up import cold_count
from governor.probes.printed.words import Role

# Lines that were written at once reach us within this much of each other, for each line before them.
TOGETHER_S = 0.001
_MOST_COMPARED = 100


class Pace(NamedTuple):
    """Values are as printed, so they are in ms only once their unit is known."""

    values: list[float]  # of the warm frames
    value: float  # their median
    step: float  # of the last digit printed
    lesser: float  # the part of a sum that is not its largest term
    period_ms: float  # of the wall clock, for each frame
    share: float  # value over period, as the median of the arrivals
    tightest: float  # the share that a tenth of the arrivals exceed
    padded: bool  # it is a sum, and only its largest term ever changes
    mismatch: float  # how far single arrivals are from that share, as a part of it
    loose: bool  # the period includes the program's start, so it is only an upper bound
    buffered: bool  # frames arrive in blocks
    distinct: int  # frames, with equal ones that arrived together counted once, as they may be one batch
    span_s: float
    changes: int  # how often the value changed, if it only ever rose or only ever fell
    pairs: int  # frames that arrived singly, on which the next two rest
    agreement: float  # the rank correlation of changes in the value with changes in the arrivals
    slope_ms: float  # of the wall clock, for each unit that the value changes by


class _Arrival(NamedTuple):
    frames: list[Frame]
    elapsed_ms: float

    @property
    def inferences(self) -> int:
        return sum(frame.repeats for frame in self.frames)

    @property
    def total(self) -> float:
        return sum(frame.latency_ms * frame.repeats for frame in self.frames)


def measure(reading: Reading, runs: Sequence[Run]) -> Pace | None:
    """None if there is no frame yet whose time can be bounded."""
    timed: list[_Arrival] = []
    first: list[_Arrival] = []
    warm: list[Frame] = []
    changes = 0
    for run in runs:
        frames = frames_of(reading, run.lines)
        if not frames:
            continue
        cold = cold_count([frame.latency_ms for frame in frames])
        warm += frames[cold:]
        changes = max(changes, _one_way_changes([frame.latency_ms for frame in frames[cold:]]))
        blocks = in_blocks(frames)
        if run.began_s is not None:
            first.append(_Arrival(blocks[0], 1000 * (blocks[0][-1].at_s - run.began_s)))
        timed += [
            _Arrival(block, 1000 * (block[-1].at_s - before[-1].at_s))
            for before, block in zip(blocks, blocks[1:])
            if block[-1].at_s >= frames[cold].at_s
        ]
    arrivals = [arrival for arrival in timed or first if arrival.elapsed_ms > 0]
    if not arrivals:
        return None
    values = [frame.latency_ms for frame in warm]
    shares = [arrival.total / arrival.elapsed_ms for arrival in arrivals]
    share = median(shares)
    singles = [arrival for arrival in timed if len(arrival.frames) == 1][-_MOST_COMPARED:]
    return Pace(
        values,
        median(values),
        min(max(field.step for field in frame.fields) for frame in warm) * reading.scale_ms,
        median(_lesser(frame) for frame in warm),
        median(arrival.elapsed_ms / arrival.inferences for arrival in arrivals),
        share,
        sorted(shares)[-1 - len(shares) // 10],
        _is_padded(warm),
        median(abs(each / share - 1) for each in shares) if share else 0.0,
        not timed,
        median(len(arrival.frames) for arrival in arrivals) > 1,
        sum(len({frame.latency_ms for frame in arrival.frames}) for arrival in arrivals),
        sum(arrival.elapsed_ms for arrival in arrivals) / 1000,
        changes,
        len(singles),
        *_tracking([arrival.total for arrival in singles], [arrival.elapsed_ms for arrival in singles]),
    )


def drops_frames(top_period_ms: float, slow_period_ms: float) -> bool:
    """A program that falls behind its camera takes every second or third frame, and waits for that."""
    ratio = slow_period_ms / top_period_ms
    return ratio > 1.5 and abs(ratio / round(ratio) - 1) < 0.01


def in_blocks(frames: Sequence[Frame]) -> list[list[Frame]]:
    """Frames that arrived together."""
    mean_gap_s = (frames[-1].at_s - frames[0].at_s) / len(frames)
    least_s = min(frame.latency_ms for frame in frames) / 1000 if _has_unit(frames[0]) else 0.0
    together_s = min(TOGETHER_S, max(mean_gap_s, least_s) / 10)
    blocks = [[frames[0]]]
    for frame in frames[1:]:
        if frame.at_s - blocks[-1][-1].at_s > together_s * len(blocks[-1]):
            blocks.append([])
        blocks[-1].append(frame)
    return blocks


def _lesser(frame: Frame) -> float:
    values = [field.value for field in frame.fields]
    return 1 - max(values) / sum(values) if any(values) else 0.0


def _is_padded(frames: Sequence[Frame]) -> bool:
    lesser = {tuple(sorted(field.value for field in frame.fields)[:-1]) for frame in frames}
    named_stages = any(field.key.kind.role is Role.STAGE for field in frames[0].fields)
    return named_stages and len(lesser) == 1 and len({frame.latency_ms for frame in frames}) > 1


def _has_unit(frame: Frame) -> bool:
    return all(field.key.kind.unit for field in frame.fields)


def differences(values: Sequence[float]) -> list[float]:
    return [after - before for before, after in zip(values, values[1:])]


def _one_way_changes(values: Sequence[float]) -> int:
    rises = [change > 0 for change in differences(values) if change]
    return len(rises) if len(set(rises)) == 1 else 0


def _tracking(values: Sequence[float], gaps_ms: Sequence[float]) -> tuple[float, float]:
    """Back to back, a longer frame makes a longer gap. At a fixed pace it also makes the next gap shorter."""
    if len(values) < 4:
        return 0.0, 0.0
    changes, usual_ms = differences(values), median(gaps_ms)
    fits = (fit(changes, differences(gaps_ms)), fit(changes, [gap - usual_ms for gap in gaps_ms[1:]]))
    return max(fits, key=lambda each: abs(each[0]))


def fit(xs: Sequence[float], ys: Sequence[float]) -> tuple[float, float]:
    """Spearman's correlation and a median slope, since a busy board delays some lines by far more than the rest."""
    x_ranks, y_ranks = _centred_ranks(xs), _centred_ranks(ys)
    norm = math.sqrt(sum(x * x for x in x_ranks) * sum(y * y for y in y_ranks))
    if not norm:
        return 0.0, 0.0
    large = median(map(abs, xs))
    slope = median(y / x for x, y in zip(xs, ys) if x and abs(x) >= large)
    return sum(x * y for x, y in zip(x_ranks, y_ranks)) / norm, slope


def _centred_ranks(values: Sequence[float]) -> list[float]:
    # Rounded, so that equal differences stay equal.
    rounded = [float(f"{value:.6g}") if abs(value) > 1e-9 else 0.0 for value in values]
    ordered = sorted(rounded)
    last = {value: rank for rank, value in enumerate(ordered)}
    first = {value: rank for rank, value in reversed(list(enumerate(ordered)))}
    return [(first[value] + last[value] - len(values) + 1) / 2 for value in rounded]
