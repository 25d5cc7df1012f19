"""Sorting a program's numbers into series, and finding how the series make up a frame."""

from __future__ import annotations

import functools
import itertools
import math
from collections import defaultdict
from statistics import fmean, median
from typing import Iterator, NamedTuple, Sequence

from governor.probes.printed import words
from governor.probes.printed.fields import Key, Kind
from governor.probes.printed.pace import TOGETHER_S, differences
from governor.probes.printed.reading import Reading, Run, Series
from governor.probes.printed.warm_up import cold_count
from governor.probes.printed.words import UNITS_MS, Role

_UNLIKE = 1.3
_MOST_PARTS = 8
_LINES_COMPARED = 200


class Sample(NamedTuple):
    order: int  # among all the numbers heard
    at_s: float
    value: float
    key: Key
    step: float


class Column(NamedTuple):
    series: Series
    key: Key  # the latest
    samples: list[Sample]
    value: float  # the median of the later half, which is past any warm-up

    @property
    def values(self) -> list[float]:
        return [sample.value for sample in self.samples]

    @property
    def step(self) -> float:
        """Of its last digit."""
        return min(sample.step for sample in self.samples[-10:])


def columns_of(runs: Sequence[Run]) -> list[Column]:
    """In the order in which they were first printed."""
    kinds: dict[Kind, list[Sample]] = defaultdict(list)
    heard = ((line.at_s, field) for run in runs for line in run.lines for field in line.fields)
    for order, (at_s, field) in enumerate(heard):
        kinds[field.key.kind].append(Sample(order, at_s, field.value, field.key, field.step))
    columns = [column for kind, samples in kinds.items() for column in _split(kind, samples, len(runs))]
    return sorted(columns, key=lambda column: column.samples[0].order)


def alike(one: float, other: float, within: float = _UNLIKE) -> bool:
    return one <= within * other and other <= within * one


def _column(series: Series, samples: list[Sample]) -> Column:
    return Column(series, samples[-1].key, samples, median(sample.value for sample in samples[len(samples) // 2 :]))


def _split(kind: Kind, samples: list[Sample], runs: int) -> list[Column]:
    """Wordings that differ are different things, unless they take turns at random with the same values."""
    by_key: dict[Key, list[Sample]] = defaultdict(list)
    for sample in samples:
        by_key[sample.key].append(sample)
    columns = [_column(key, own) for key, own in by_key.items()]
    recurring = [column for column in columns if len(column.samples) > runs]
    if len(columns) == 1 or (len(columns) <= _MOST_PARTS and not recurring and len(samples) < 4 * runs):
        return columns
    # One cold frame must not set a wording apart, so the least values are compared.
    levels = [min(column.values) for column in recurring]
    if 1 < len(recurring) <= _MOST_PARTS and (not alike(min(levels), max(levels)) or _one_frame(recurring, runs)):
        return columns
    level = median(sample.value for sample in samples)
    kept = {column.key for column in columns if alike(min(column.values), level, 2.0) or column in recurring}
    if len(kept) < 2:
        return columns
    rest = [column for column in columns if column.key not in kept]
    return [_column(kind, [sample for sample in samples if sample.key in kept]), *rest]


def _one_frame(columns: list[Column], runs: int) -> bool:
    """Whether equal times that come strictly in turn are parts of a frame, and not a few images in a loop."""
    turns = sorted(sample for column in columns for sample in column.samples)
    if sum(one.key != other.key for one, other in zip(turns, turns[len(columns) :])) > len(columns) * (runs - 1):
        return False
    named_apart = columns[0].key.kind.role is Role.STAGE and len({c.key.label for c in columns}) == len(columns)
    if (
        named_apart
        or any(words.NETWORK.search(c.key.label) for c in columns)
        or len({c.key.head for c in columns}) == 1
    ):
        return True
    gaps_s: dict[Key, list[float]] = defaultdict(list)
    for before, sample in zip(turns, turns[1:]):
        gaps_s[sample.key].append(sample.at_s - before.at_s)
    usual_s = [median(gaps) for gaps in gaps_s.values()]
    return max(usual_s) > TOGETHER_S and not alike(min(usual_s), max(usual_s))


def from_a_frames_start(run: Run) -> Run:
    """Lines may be taken up in mid-frame, which would pair one frame's times with the next one's."""
    if run.began_s is not None:
        return run
    pauses_s: dict[tuple[Key, ...], list[float]] = defaultdict(list)
    shapes = [
        tuple(field.key for field in line.fields if field.key.kind.role is not Role.UNNAMED) for line in run.lines
    ]
    timed = [(shape, line) for shape, line in zip(shapes[:_LINES_COMPARED], run.lines) if shape]
    for (_, before), (shape, line) in zip(timed, timed[1:]):
        times_ms = [field.value for field in line.fields if field.key.kind.unit in UNITS_MS]
        pauses_s[shape].append(line.at_s - before.at_s)
        # A line that is printed as its stage ends comes after a pause too, but after no longer a one than it states.
        if abs(pauses_s[shape][-1] - max(times_ms, default=0) / 1000) < TOGETHER_S < pauses_s[shape][-1]:
            pauses_s[shape][-1] = 1.5 * TOGETHER_S
    usual_s = {shape: median(each) for shape, each in pauses_s.items() if len(each) > 2}
    first = max(usual_s, key=usual_s.__getitem__, default=None)
    return Run(run.lines[shapes.index(first) :]) if first and usual_s[first] > TOGETHER_S else run


def summed(columns: Sequence[Column], runs: int, must_fill: bool = False) -> Iterator[Reading]:
    """The readings in which a frame is the sum of these columns, likeliest first."""
    key = max(columns, key=lambda column: column.value).key
    parts = [column.series for column in sorted(columns, key=lambda column: column.samples[0].order)]
    counts = [len(column.samples) for column in columns]
    if len(columns) == 1:
        for fold in _folds(columns[0]):
            yield Reading(tuple(parts), key, fold, must_fill=must_fill)
    elif max(counts) - min(counts) <= runs:
        yield Reading(tuple(parts), key, must_fill=must_fill)
    else:
        # A part that every frame has comes at the frames' own pace, or more evenly than the others at least.
        first = min(columns, key=_unevenness).series
        yield Reading((first, *(part for part in parts if part != first)), key, ragged=True, must_fill=must_fill)


def _unevenness(column: Column) -> float:
    """How far its gaps stray, and a little for their length, so that of two even columns the more frequent wins."""
    gaps_s = differences([sample.at_s for sample in column.samples]) or [math.inf]
    usual_s = median(gaps_s)
    return fmean(abs(gap_s - usual_s) for gap_s in gaps_s) + usual_s / 100 if usual_s < math.inf else usual_s


def _folds(column: Column) -> list[int]:
    """How many lines of one wording make a frame: models that take turns, or the equal shares of a batch."""
    values = column.values
    batch = _batch_size(column)
    if batch > 1 and "laten" not in column.key.label:
        return [batch, 1]
    for fold in range(2, min(_MOST_PARTS, len(values) // 3) + 1):
        turns = [values[place::fold] for place in range(fold)]
        turns = [sorted(turn[cold_count(turn) :]) for turn in turns]
        ranges = [(turn[len(turn) // 5], turn[-1 - len(turn) // 5]) for turn in turns]
        if min(map(len, turns)) >= 3 and max(low for low, _ in ranges) > _UNLIKE * min(high for _, high in ranges):
            return [fold]
    return [1]


def _batch_size(column: Column) -> int:
    """Every value comes a multiple of this many times in a row, and all at once."""
    rows = [list(row) for _, row in itertools.groupby(column.samples, lambda sample: sample.value)][1:-1]
    size = functools.reduce(math.gcd, map(len, rows), 0)
    at_once = len(rows) > 3 and median(row[size - 1].at_s - row[0].at_s for row in rows) < TOGETHER_S * size
    return size if at_once else 1
