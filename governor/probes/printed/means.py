"""Reading a program that prints only means. They come too seldom for the clock to show which belong together."""

from __future__ import annotations

from typing import Iterator, Sequence

from governor.probes.printed import words
from governor.probes.printed.reading import Reading, Run
from governor.probes.printed.relations import longest_views
from governor.probes.printed.series import Column, alike, columns_of, summed
from governor.probes.printed.words import UNITS_MS, Role

_SAME = 1.05


def of_means(means: list[Column], runs: int) -> Iterator[Reading]:
    """Likeliest first. The means of the stages around a model are added to the model's."""
    means = sorted(longest_views(means), key=lambda column: (-len(column.samples), -column.value))
    stages = {_subject(column): column for column in means[::-1] if _is_stage(column)}
    for column in means:
        if _is_stage(column):
            continue
        beside = [stage for stage in stages.values() if len(stage.samples) == len(column.samples)]
        if beside and not _is_whole(column):
            yield from summed([column, *beside], runs)
        else:
            yield Reading((column.series,), column.key)


def other_means(reading: Reading, runs: Sequence[Run]) -> list[Reading]:
    """Means of other work, which may be a second model of the frame or another experiment. Their sum comes first."""
    means = [c for c in columns_of(runs) if c.key.kind.role is Role.MEAN and c.key.kind.unit in UNITS_MS]
    own = [column for column in means if column.series in reading.parts]
    if not own or any(map(_is_whole, own)):
        return []
    longest_ms = max(column.value for column in own)
    others = {
        _subject(column): column
        for column in longest_views(means)
        if _subject(column) not in map(_subject, own)
        and not (_is_stage(column) or words.mentions(Role.OTHER, _subject(column)))
        and (_SAME - 1) * longest_ms < column.value < longest_ms
        and not alike(column.value, longest_ms, _SAME)
    }
    singly = [Reading((column.series,), column.key) for column in others.values()]
    return [*summed([*own, *others.values()], len(runs)), *singly] if others else []


def _subject(column: Column) -> str:
    """What it is the mean of. A mean and a median have the same, as have the host's and the GPU's view."""
    said = dict.fromkeys(words.VIEW.sub("", f"{column.key.head} {column.key.label}").split())
    return " ".join(word for word in said if not (words.mentions(Role.MEAN, word) or word in ("min", "max")))


def _is_stage(column: Column) -> bool:
    """One that may have waited for its input is not surely work."""
    name = column.key.label if _names_work(column.key.label) else column.key.head
    return words.mentions(Role.STAGE, name) and not words.INPUT.search(name)


def _is_whole(column: Column) -> bool:
    """So it is taken to hold the others."""
    subject = _subject(column)
    plain = ("latency" in subject or "frame" in subject) and not (words.NETWORK.search(subject) or "infer" in subject)
    return plain or words.mentions(Role.WHOLE, subject) or "token" in subject


def _names_work(label: str) -> bool:
    return words.mentions(Role.STAGE, label) or words.mentions(Role.MODEL, label)
