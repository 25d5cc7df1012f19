"""The times that each frame prints, side by side, and what their changes from frame to frame show."""

from __future__ import annotations

import math
from statistics import fmean, median
from typing import Collection, Sequence

from governor.probes.printed.pace import in_blocks
from governor.probes.printed.reading import Frame, Reading, Run, frames_of
from governor.probes.printed.warm_up import cold_count

# Some of a table's columns, which stand for their sum.
Terms = Collection[int]

_MOST_ROWS = 100
_FEWEST_ROWS = 6
_SURE_DEVIATIONS = 3.0
_STEADIER = 0.8
# Stages that merely speed up and slow down together also explain some of each other's changes.
_MUCH_STEADIER = 0.5


class Table:
    """`every` is a reading that has each column as a part. Times are in ms, and of warm frames only."""

    def __init__(self, every: Reading, runs: Sequence[Run], period_ms: float) -> None:
        self._period_ms = period_ms
        self._rows: list[list[float]] = []
        self._pairs: list[tuple[list[float], list[float]]] = []  # a row, and the one before it
        self._gaps_ms: list[float | None] = []  # between each pair's arrivals, unless buffering hides that
        for run in runs:
            frames = frames_of(every, run.lines)
            frames = frames[cold_count([frame.latency_ms for frame in frames]) :][-_MOST_ROWS:]
            alone = [len(block) == 1 for block in (in_blocks(frames) if frames else ()) for _ in block]
            rows = [_row(every, frame) for frame in frames]
            self._rows += filter(None, rows)
            for index in range(1, len(rows)):
                if rows[index] and rows[index - 1]:
                    self._pairs.append((rows[index], rows[index - 1]))
                    gap_ms = 1000 * (frames[index].at_s - frames[index - 1].at_s)
                    self._gaps_ms.append(gap_ms if alone[index] and alone[index - 1] else None)
        self._usual_ms = [median(column) for column in zip(*self._rows)]

    def __len__(self) -> int:
        return len(self._rows)

    def usual_ms(self, terms: Terms) -> float:
        return sum(self._usual_ms[term] for term in terms)

    def share(self, terms: Terms) -> float:
        """Of the time between frames."""
        return median(sum(row[term] for term in terms) for row in self._rows) / self._period_ms

    def is_constant(self, term: int) -> bool:
        return len({row[term] for row in self._rows}) == 1

    def unexplained(self, terms: Terms) -> list[float]:
        """How far each frame's arrival is from where these times put it, back to back or at a fixed pace."""
        rows = [row for row in zip(self._gaps_ms, self._now(terms), self._before(terms)) if row[0] is not None]
        back_to_back = _deviations([(gap or 0) - now for gap, now, _ in rows])
        paced = _deviations([(gap or 0) - now + before for gap, now, before in rows])
        return min(back_to_back, paced, key=sum)

    def waits(self, terms: Terms, work: int) -> bool:
        """Whether they include a wait for the next frame, which takes up whatever time the work leaves."""
        rest, given_back = self._rest(terms, work)
        if is_smaller(given_back, rest):
            return True
        whole, part = _deviations(self._now(terms)), _deviations(self._now([work]))
        return self.share(terms) > 0.9 and is_smaller(whole, part, 1 / 3)

    def runs_on(self, terms: Terms, work: int) -> bool:
        """Whether they are shown not to wait: a frame is no shorter because the one before it was long."""
        return is_smaller(*self._rest(terms, work))

    def encloses(self, outer: int, inner: int) -> bool:
        """Whether every change in the inner time is in the outer one too, ms for ms and not just in proportion."""
        ratio = self.usual_ms([outer]) / max(self.usual_ms([inner]), 1e-9)
        rest = self._less(outer, inner, 1)
        steadier = is_smaller(rest, self._less(outer, inner, 0), _MUCH_STEADIER)
        return ratio > 1 and steadier and is_smaller(rest, self._less(outer, inner, ratio))

    def is_apart(self, outer: int, inner: int) -> bool:
        """Whether the inner time's changes are shown not to be in the outer one."""
        return is_smaller(self._less(outer, inner, 0), self._less(outer, inner, 1), 1.0)

    def _less(self, outer: int, inner: int, times: float) -> list[float]:
        return _deviations([row[outer] - times * row[inner] for row in self._rows])

    def _rest(self, terms: Terms, work: int) -> tuple[list[float], list[float]]:
        rest = [whole - part for whole, part in zip(self._now(terms), self._now([work]))]
        return _deviations(rest), _deviations([each + before for each, before in zip(rest, self._before([work]))])

    def _now(self, terms: Terms) -> list[float]:
        return [sum(row[term] for term in terms) for row, _ in self._pairs]

    def _before(self, terms: Terms) -> list[float]:
        return [sum(row[term] for term in terms) for _, row in self._pairs]


def is_smaller(ones: Sequence[float], others: Sequence[float], by: float = _STEADIER) -> bool:
    """Beyond chance, by a paired t-test. A line that a busy board delays is late in both, so it weighs little."""
    if len(ones) < _FEWEST_ROWS or median(ones) >= by * median(others) or median(others) < 1e-6:
        return False
    gains = [other - one for one, other in zip(ones, others)]
    gain = fmean(gains)
    variance = sum((each - gain) ** 2 for each in gains) / (len(gains) - 1)
    return gain > _SURE_DEVIATIONS * math.sqrt(variance / len(gains))


def _deviations(values: Sequence[float]) -> list[float]:
    middle = median(values) if values else 0.0
    return [abs(value - middle) for value in values]


def _row(every: Reading, frame: Frame) -> list[float]:
    """Empty if the frame lacks a column."""
    found = {name: field.value for field in frame.fields for name in (field.key, field.key.kind)}
    return [every.scale_ms * found[part] for part in every.parts] if found.keys() >= set(every.parts) else []
