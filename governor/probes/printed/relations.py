"""What a printed time is to the others: their total, another view of one, a copy or a mean of one, or a setting."""

from __future__ import annotations

from statistics import median

from governor.probes.printed import words
from governor.probes.printed.pace import differences
from governor.probes.printed.series import Column, alike
from governor.probes.printed.words import Role

_PLAIN_LATENCY = {"latency", "frame", "ms", "us", "ns", "s", "info"}
_FEWEST_STEPS = 20


def is_a_clock(column: Column) -> bool:
    """Or a running total: it is not named as an inference, and it rises with every line."""
    changes = differences(column.values)
    return column.key.kind.role in (Role.TIME, Role.WHOLE) and len(changes) > 3 and min(changes) > 0


def is_network(column: Column) -> bool:
    return bool(words.NETWORK.search(f"{column.key.head} {column.key.label}"))


def is_one_network(column: Column) -> bool:
    """ "Detection" or "model" may well enclose "inference", whereas a detector and a classifier are two things."""
    return bool(words.NETWORK.search(words.ANY_NETWORK.sub("", column.key.label or column.key.head)))


def is_plain_latency(column: Column) -> bool:
    """It is the line that we ask for, so it settles any doubt."""
    label = set(column.key.label.split())
    return "latency" in label and label <= _PLAIN_LATENCY


def is_total(column: Column, columns: list[Column]) -> bool:
    """By its name, or because it is the sum of the others in every frame."""
    if column.key.kind.role is Role.WHOLE or is_plain_latency(column):
        return True
    others = [other for other in columns if other is not column and other.key.kind.role is not Role.WHOLE]
    rounding = min(sum(each.step for each in (column, *others)) / 2, column.value / 10)
    rows = zip(column.values, *(other.values for other in others))
    return len(others) > 1 and all(abs(whole - sum(rest)) <= max(whole / 50, rounding) for whole, *rest in rows)


def is_setting(column: Column, parts: list[Column]) -> bool:
    """It never changes, although it has the digits to show a change."""
    is_constant = len(set(column.values)) == 1 and column.value >= _FEWEST_STEPS * column.step
    return is_constant and any(len(set(part.values)) > 1 for part in parts)


def distinct(columns: list[Column], longest_view: bool) -> list[Column]:
    """Without `longest_view`, views that have names of their own are all kept, as they may follow one another."""
    rows = {c.key.head for c in columns if words.VIEW.fullmatch(c.key.label) and c.key.kind.role is not Role.TIME}
    longest = longest_views(columns)
    columns = [c for c in columns if c in longest or not (longest_view or c.key.head in rows)]
    return [column for column in columns if not any(_echoes(column, other) for other in columns)]


def longest_views(columns: list[Column]) -> list[Column]:
    """Of one piece of work as the CPU and the GPU each timed it, the longer time."""

    def work(column: Column) -> object:
        key = column.key
        own_words = frozenset(words.VIEW.sub("", key.label).split()) - set(key.head.split())
        return (key.head, key.kind.role, own_words) if words.VIEW.search(key.label) else column.series

    longest = {work(column): column for column in sorted(columns, key=lambda column: column.value)}
    return [column for column in columns if longest[work(column)] is column]


def _echoes(column: Column, other: Column) -> bool:
    """Whether it is the other printed again, or a running mean of the other."""
    if column is other or abs(len(column.samples) - len(other.samples)) > 1 or len(column.samples) < 3:
        return False
    if column.key.kind.role is other.key.kind.role is Role.STAGE and column.key.label != other.key.label:
        return False  # two stages may well take the same time
    pairs = list(zip(column.values, other.values))
    rounding = 0.051 if column.key.kind.unit and column.value > 1 else 0.0
    if all(alike(one, two, 1.005) or abs(one - two) <= rounding for one, two in pairs) and roughness(other):
        rank = (column.key.kind.role is Role.TIME, column.samples[0].order)
        return rank > (other.key.kind.role is Role.TIME, other.samples[0].order)
    if is_network(column):
        return False
    if column.samples[0].order > other.samples[0].order and pairs[0][0] == pairs[0][1] and roughness(other):
        # A mean starts at the first value, and then moves towards each new one.
        return all(min(last, new) <= mean <= max(last, new) for (last, _), (mean, new) in zip(pairs, pairs[1:5]))
    towards = [(mean - last) * (new - last) > 0 for (last, _), (mean, new) in zip(pairs, pairs[1:]) if mean != last]
    smoother = 3 * roughness(column) < roughness(other) and sum(towards) >= 0.65 * len(towards)
    return smoother and alike(column.value, other.value, 1.1)


def roughness(column: Column) -> float:
    return median(map(abs, differences(column.values[-50:]) or [0.0]))
