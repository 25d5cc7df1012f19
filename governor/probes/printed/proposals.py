"""The readings that a program's words suggest, likeliest first. The clock has the last word on each."""

from __future__ import annotations

from typing import Iterator, Sequence

from governor.probes.printed import words
from governor.probes.printed.means import of_means
from governor.probes.printed.pace import differences
from governor.probes.printed.reading import Reading, Run
from governor.probes.printed.relations import (
    distinct,
    is_a_clock,
    is_network,
    is_one_network,
    is_plain_latency,
    is_setting,
    is_total,
    roughness,
)
from governor.probes.printed.series import Column, alike, columns_of, summed
from governor.probes.printed.words import UNITS_MS, Role

_MOST_UNNAMED = 12
_WIDEST_STAGE_RATIO = 20.0


def proposals(runs: Sequence[Run], means: bool) -> Iterator[Reading]:
    """With `means`, a mean is proposed where no frame has a line of its own."""
    columns, count = columns_of(runs), len(runs)
    if len(columns) > 1 and columns[0].key.chosen:
        yield from summed(columns, count)
        return
    times = _times(columns)
    own = _own(times, count)
    averages = _averages(times)
    if averages and max(len(column.samples) for column in own or averages) <= count:
        # What is printed once beside a mean is the total that the mean came from, or some lesser step.
        own = [column for column in own if column.value < 1.5 * max(average.value for average in averages)]
        own = [c for c in own if c.key.kind.role is not Role.TIME and not _breaks_down_a_mean(c, averages)]
    yield from _of_times(own, count)
    numbers = [column for column in columns if column.key.kind.unit is None and column.value > 0]
    yield from _of_times([column for column in _own(numbers, count) if not is_a_clock(column)], count)
    # Beside a frame's time with a unit, neither a nameless number nor a mean is worth trying.
    if not any(len(column.samples) > count and column.key.kind.role is not Role.STAGE for column in own):
        unnamed = _each_frame([column for column in numbers if column.key.kind.role is Role.UNNAMED], count)
        yield from _of_nameless(sorted(unnamed, key=lambda column: not column.key.alone)[:_MOST_UNNAMED], count)
        for column in times:
            if column.key.kind.role is Role.OTHER and words.mentions(Role.MODEL, column.key.label):
                yield Reading((column.series,), column.key, must_track=True)
        if means:
            yield from of_means(averages, count)
            yield from (Reading((c.series,), c.key) for c in numbers if c.key.kind.role is Role.MEAN)


def contenders(reading: Reading, runs: Sequence[Run]) -> list[Column]:
    """The times that could be in the frame instead of the reading's, or beside them. Its own are among them."""
    if reading.ragged or reading.fold > 1 or reading.key.chosen:
        return []
    columns, count = columns_of(runs), len(runs)
    bare = [c for c in columns if c.key.kind.unit is None and c.value > 0 and not is_a_clock(c)]
    times = _times(columns) if reading.key.kind.unit else bare
    columns = _own(times, count) + [c for c in times if _is_activity(c) and len(set(c.values)) > count]
    taken = [column for column in columns if column.series in reading.parts]
    if len(taken) < len(reading.parts) or any(is_plain_latency(column) for column in taken):
        return []
    columns = distinct(columns, longest_view=False)
    others = [c for c in columns if c not in taken and abs(len(c.samples) - len(taken[0].samples)) <= count]
    others = [column for column in others if not is_setting(column, columns)]
    return sorted(taken + others, key=lambda column: column.samples[0].order)


def _is_activity(column: Column) -> bool:
    return column.key.kind.role is Role.OTHER and bool(words.ACTIVITY.search(column.key.label))


def _breaks_down_a_mean(column: Column, averages: list[Column]) -> bool:
    return any(average.key.head == average.key.label == column.key.head for average in averages)


def _averages(times: list[Column]) -> list[Column]:
    """None if they are those of several steps, each with runs of its own, and none is the model's."""
    averages = [column for column in times if column.key.kind.role is Role.MEAN]
    steps = {column.key.head for column in averages if column.key.label.startswith("per ")}
    return [] if len(steps) > 1 and not any(words.mentions(Role.MODEL, step) for step in steps) else averages


def _times(columns: list[Column]) -> list[Column]:
    times = [column for column in columns if column.key.kind.unit in UNITS_MS and column.value > 0]
    return [column for column in times if not is_a_clock(column)] or times


def _own(columns: list[Column], runs: int) -> list[Column]:
    """Those that may be about one frame."""
    return _each_frame([c for c in columns if c.key.kind.role not in (Role.OTHER, Role.MEAN, Role.UNNAMED)], runs)


def _of_nameless(columns: list[Column], runs: int) -> Iterator[Reading]:
    """In a row of bare times each stage follows the clock, so one that has others like it must fill the frame."""
    measured = [c for c in columns if roughness(c) and min(differences(c.values)) < 0 and not c.key.alone]
    for column in sorted(columns, key=lambda column: (not column.key.alone, -column.value)):
        like = [other for other in measured if other is not column and _may_be_stage_beside(other, column)]
        rows = zip(column.values, *(other.values for other in like))
        is_their_sum = all(alike(whole, sum(rest), 1.02) for whole, *rest in rows)
        yield from summed([column], runs, must_fill=bool(like) and not is_their_sum)


def _may_be_stage_beside(other: Column, column: Column) -> bool:
    fractional = [any(value % 1 for value in each.values) for each in (other, column)]
    return fractional[0] == fractional[1] and alike(other.value, column.value, _WIDEST_STAGE_RATIO)


def _each_frame(columns: list[Column], runs: int) -> list[Column]:
    """Without what is printed once or now and then, unless it is a model that not every frame needs."""
    most = max(columns, key=lambda column: len(column.samples), default=None)
    if most is None or len(most.samples) <= runs:
        return columns
    return [
        column
        for column in columns
        if len(column.samples) > runs
        and (
            2 * len(column.samples) > len(most.samples)
            or (column.key.kind.role is Role.MODEL and (is_network(column) or not alike(column.value, most.value)))
        )
    ]


def _of_times(columns: list[Column], runs: int) -> Iterator[Reading]:
    columns = distinct(columns, longest_view=True)
    longest = max((column.value for column in columns if column.key.kind.role is not Role.WHOLE), default=0.0)
    wholes = [column for column in columns if column.value >= 0.95 * longest and is_total(column, columns)]
    if wholes:
        # Wholes on one line are one within another, and those on different lines are different models'.
        outermost = {column.key.head: column for column in sorted(wholes, key=lambda column: column.value)}
        yield from summed(list(outermost.values()), runs)
    parts = [column for column in columns if column not in wholes and column.key.kind.role is not Role.WHOLE]
    models = [column for column in parts if column.key.kind.role is Role.MODEL]
    stages = [column for column in parts if column.key.kind.role is Role.STAGE]
    others = [column for column in parts if column.key.kind.role is Role.TIME and not is_setting(column, parts)]
    if models and others:
        yield from summed(models + stages + others, runs, must_fill=True)
    core = models or others
    if core and stages:
        yield from summed(core + stages, runs)
    if core:
        yield from summed(core, runs)
    if len(core) > 1:
        # They are too long to follow one another, so some may lie within another or be unrelated.
        for column in sorted(core, key=lambda column: -column.value):
            encloses = not is_one_network(column) and 2 * column.value > sum(each.value for each in core)
            yield from summed([column], runs, must_fill=not encloses)
