"""The readings that a program's words suggest, likeliest first. The clock has the last word on each."""

from __future__ import annotations

from statistics import median
from typing import Iterator, Sequence

from governor.probes.printed import words
from governor.probes.printed.pace import differences
from governor.probes.printed.reading import Reading, Run
from governor.probes.printed.series import Column, alike, columns_of, summed
from governor.probes.printed.words import UNITS_MS, Role

_PLAIN_LATENCY = {"latency", "frame", "ms", "us", "ns", "s", "info"}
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
    averages = [column for column in times if column.key.kind.role is Role.MEAN]
    if averages and max(len(column.samples) for column in own or averages) <= count:
        # What is printed once beside a mean is the total that the mean came from.
        own = [column for column in own if column.value < 1.5 * max(average.value for average in averages)]
    yield from _of_times(own, count)
    numbers = [column for column in columns if column.key.kind.unit is None and column.value > 0]
    yield from _of_times([column for column in _own(numbers, count) if not _is_a_clock(column)], count)
    # Beside a frame's time with a unit, neither a nameless number nor a mean is worth trying.
    if not any(len(column.samples) > count and column.key.kind.role is not Role.STAGE for column in own):
        unnamed = _each_frame([column for column in numbers if column.key.kind.role is Role.UNNAMED], count)
        yield from _of_nameless(sorted(unnamed, key=lambda column: not column.key.alone)[:_MOST_UNNAMED], count)
        if means:
            for column in sorted(_views(averages), key=lambda column: (-len(column.samples), -column.value)):
                yield Reading((column.series,), column.key)


def contenders(reading: Reading, runs: Sequence[Run]) -> list[Column]:
    """The times that could be in the frame instead of the reading's, or beside them. Its own are among them."""
    if reading.ragged or reading.fold > 1 or reading.key.chosen:
        return []
    columns, count = columns_of(runs), len(runs)
    bare = [c for c in columns if c.key.kind.unit is None and c.value > 0 and not _is_a_clock(c)]
    columns = _own(_times(columns) if reading.key.kind.unit else bare, count)
    taken = [column for column in columns if column.series in reading.parts]
    if len(taken) < len(reading.parts) or any(_is_plain_latency(column) for column in taken):
        return []
    columns = _distinct(columns, longest_view=False)
    whole = reading.key.kind.role is Role.WHOLE
    if not whole and any(_is_whole(column, columns) for column in taken):
        return []
    others = [c for c in columns if (c.key.kind.role is Role.WHOLE) == whole and not _is_setting(c, columns)]
    return taken + [c for c in others if c not in taken and abs(len(c.samples) - len(taken[0].samples)) <= count]


def _times(columns: list[Column]) -> list[Column]:
    times = [column for column in columns if column.key.kind.unit in UNITS_MS and column.value > 0]
    return [column for column in times if not _is_a_clock(column)] or times


def _own(columns: list[Column], runs: int) -> list[Column]:
    """Those that may be about one frame."""
    return _each_frame([c for c in columns if c.key.kind.role not in (Role.OTHER, Role.MEAN, Role.UNNAMED)], runs)


def _of_nameless(columns: list[Column], runs: int) -> Iterator[Reading]:
    """In a row of bare times each stage follows the clock, so one that has others like it must fill the frame."""
    measured = [c for c in columns if _roughness(c) and min(differences(c.values)) < 0 and not c.key.alone]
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


def _is_a_clock(column: Column) -> bool:
    """Or a running total: it is not named as an inference, and it rises with every line."""
    changes = differences(column.values)
    return column.key.kind.role in (Role.TIME, Role.WHOLE) and len(changes) > 3 and min(changes) > 0


def is_network(column: Column) -> bool:
    return bool(words.NETWORK.search(f"{column.key.head} {column.key.label}"))


def _of_times(columns: list[Column], runs: int) -> Iterator[Reading]:
    columns = _distinct(columns, longest_view=True)
    wholes = [column for column in columns if _is_whole(column, columns)]
    if wholes:
        # Wholes on one line are one within another, and those on different lines are different models'.
        outermost = {column.key.head: column for column in sorted(wholes, key=lambda column: column.value)}
        yield from summed(list(outermost.values()), runs)
    parts = [column for column in columns if column not in wholes and column.key.kind.role is not Role.WHOLE]
    models = [column for column in parts if column.key.kind.role is Role.MODEL]
    stages = [column for column in parts if column.key.kind.role is Role.STAGE]
    others = [column for column in parts if column.key.kind.role is Role.TIME and not _is_setting(column, parts)]
    if models and others:
        yield from summed(models + stages + others, runs, must_fill=True)
    core = models or others
    if core and stages:
        yield from summed(core + stages, runs)
    if core:
        yield from summed(core, runs)
    if len(core) > 1 and not all(map(is_network, core)):
        # They are too long to follow one another, so some may lie within another or be unrelated.
        for column in sorted(core, key=lambda column: -column.value):
            yield from summed([column], runs, must_fill=True)


def _distinct(columns: list[Column], longest_view: bool) -> list[Column]:
    """Without `longest_view`, views that have names of their own are all kept, as they may follow one another."""
    rows = {c.key.head for c in columns if words.VIEW.fullmatch(c.key.label) and c.key.kind.role is not Role.TIME}
    longest = _views(columns)
    columns = [c for c in columns if c in longest or not (longest_view or c.key.head in rows)]
    return [column for column in columns if not any(_echoes(column, other) for other in columns)]


def _views(columns: list[Column]) -> list[Column]:
    """Of one piece of work as the CPU and the GPU each timed it, the longer time."""

    def work(column: Column) -> object:
        key = column.key
        own_words = frozenset(words.VIEW.sub("", key.label).split()) - set(key.head.split())
        return (key.head, key.kind.role, own_words) if words.VIEW.search(key.label) else column.series

    longest = {work(column): column for column in sorted(columns, key=lambda column: column.value)}
    return [column for column in columns if longest[work(column)] is column]


def _roughness(column: Column) -> float:
    return median(map(abs, differences(column.values[-50:]) or [0.0]))


def _echoes(column: Column, other: Column) -> bool:
    """Whether it is the other printed again, or a running mean of the other."""
    if column is other or abs(len(column.samples) - len(other.samples)) > 1 or len(column.samples) < 3:
        return False
    if column.key.kind.role is other.key.kind.role is Role.STAGE and column.key.label != other.key.label:
        return False  # two stages may well take the same time
    pairs = list(zip(column.values, other.values))
    rounding = 0.051 if column.key.kind.unit and column.value > 1 else 0.0
    if all(alike(one, two, 1.005) or abs(one - two) <= rounding for one, two in pairs) and _roughness(other):
        rank = (column.key.kind.role is Role.TIME, column.samples[0].order)
        return rank > (other.key.kind.role is Role.TIME, other.samples[0].order)
    if is_network(column):
        return False
    if column.samples[0].order > other.samples[0].order and pairs[0][0] == pairs[0][1] and _roughness(other):
        return True  # a mean starts at the first value
    return alike(column.value, other.value, 1.1) and 3 * _roughness(column) < _roughness(other)


def _is_setting(column: Column, parts: list[Column]) -> bool:
    return len(set(column.values)) == 1 and any(len(set(part.values)) > 1 for part in parts)


def _is_plain_latency(column: Column) -> bool:
    """It is the line that we ask for, so it settles any doubt."""
    label = set(column.key.label.split())
    return "latency" in label and label <= _PLAIN_LATENCY


def _is_whole(column: Column, columns: list[Column]) -> bool:
    """By its name, or because it is the sum of the others in every frame."""
    others = [other for other in columns if other is not column and other.key.kind.role is not Role.WHOLE]
    if column.key.kind.role is Role.WHOLE or _is_plain_latency(column):
        largest = max(others, key=lambda other: other.value, default=column)
        # A total that is steadier than its part includes the wait for the next frame.
        waits = column.key.kind.role is Role.WHOLE and 3 * _roughness(column) < _roughness(largest)
        return column.value >= 0.95 * largest.value and not waits
    rows = list(zip(column.values, *(other.values for other in others)))
    return len(others) > 1 and all(alike(whole, sum(rest), 1.02) for whole, *rest in rows)
