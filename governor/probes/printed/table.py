"""The times that each frame prints, side by side, and what their changes from frame to frame show."""

from __future__ import annotations

import math
from statistics import fmean, median
from typing import Collection, Sequence

from governor.probes.printed.checks import is_a_cameras_period
from governor.probes.printed.pace import fit, in_blocks
from governor.probes.printed.reading import Frame, Reading, Run, frames_of
from governor.probes.printed.warm_up import cold_count

# Some of a table's columns, which stand for their sum.
Terms = Collection[int]

_MOST_ROWS = 100
_FEWEST_ROWS = 6
_SURE_DEVIATIONS = 3.0
_STEADIER = 0.8
# Stages that merely speed up and slow down together also explain some of each other's changes.
_MUCH_STEADIER = 0.65


class Table:
    """`every` is a reading that has each column as a part. Times are in ms, and of warm frames only."""

    def __init__(self, every: Reading, runs: Sequence[Run], period_ms: float) -> None:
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
        # At a camera's pace the mean is exact, where the median has the arrivals' jitter. Dropped frames count too.
        gaps_ms = [gap for gap in self._gaps_ms if gap is not None]
        mean_ms = sum(gaps_ms) / max(sum(round(gap / period_ms) for gap in gaps_ms), 1)
        self.period_ms = mean_ms if len(gaps_ms) > _FEWEST_ROWS and abs(mean_ms / period_ms - 1) < 0.05 else period_ms
        self._usual_ms = [median(column) for column in zip(*self._rows)]

    def __len__(self) -> int:
        return len(self._rows)

    def usual_ms(self, terms: Terms) -> float:
        return sum(self._usual_ms[term] for term in terms)

    def share(self, terms: Terms) -> float:
        """Of the time between frames."""
        shares = [now / gap for now, gap in zip(self._now(terms), self._gaps_ms) if gap]
        return median(shares or [sum(row[term] for term in terms) / self.period_ms for row in self._rows])

    def quartiles_ms(self, term: int) -> tuple[float, float]:
        ordered = sorted(row[term] for row in self._rows)
        return ordered[len(ordered) // 4], ordered[-1 - len(ordered) // 4]

    def is_constant(self, term: int) -> bool:
        return len({row[term] for row in self._rows}) == 1

    def unexplained(self, terms: Terms) -> list[float]:
        """How far each frame's arrival is from where these times put it."""
        return min(self._misses(terms), key=sum)

    def is_paced(self, work: int) -> bool:
        back_to_back, paced = self._misses([work])
        return is_a_cameras_period(self.period_ms) or is_smaller(paced, back_to_back)

    def waits(self, terms: Terms, work: int) -> bool:
        """Whether they include a wait for the next frame, which takes up whatever time the work leaves."""
        sureness = _follows(self._beside(terms, work), [-each for each in self._before([work])])
        # Many sums are tested, so the bar is high.
        return sureness > (3.5 if self.share(terms) > 0.9 else 4.5)

    def keeps_time(self, terms: Terms, work: int) -> bool:
        """Whether they take a whole period and are steadier than the work in them, as a loop with a timer is."""
        return self.share(terms) > 0.9 and is_smaller(
            _deviations(self._now(terms)), _deviations(self._now([work])), 1 / 3
        )

    def runs_on(self, terms: Terms, work: int) -> bool:
        """Whether they are shown not to wait: a frame is no shorter because the one before it was long."""
        rest = self._beside(terms, work)
        return is_smaller(_deviations(rest), _deviations([sum(pair) for pair in zip(rest, self._before([work]))]))

    def within(self, outer: int) -> list[int]:
        """The times whose every change is in the outer one too, ms for ms and not just in proportion."""
        inner: list[int] = []
        for term in sorted(range(len(self._usual_ms)), key=self._usual_ms.__getitem__, reverse=True):
            fits = term != outer and self.usual_ms([*inner, term]) <= 1.01 * self._usual_ms[outer]
            rest = [row[outer] - sum(row[each] for each in inner) for row in self._rows]
            if fits and _follows(rest, [row[term] for row in self._rows]) > _SURE_DEVIATIONS:
                inner.append(term)
        if not inner:
            return []
        rest, ratio = self._less(outer, inner), self._usual_ms[outer] / max(self.usual_ms(inner), 1e-9)
        in_proportion = self._less(outer, inner, ratio)
        # The nearer the ratio is to 1, the less the two differ.
        sure = sum(rest) < _STEADIER * sum(in_proportion) or (len(inner) > 1 and ratio < 1.2)
        return inner if sure and is_smaller(rest, self._less(outer, []), _MUCH_STEADIER) else []

    def apartness(self, outer: int, inner: int) -> float:
        """How surely the inner time's changes are missing from the outer one, in standard deviations."""
        return _follows([row[inner] - row[outer] for row in self._rows], [row[inner] for row in self._rows])

    def _misses(self, terms: Terms) -> tuple[list[float], list[float]]:
        """Back to back, a longer frame makes a longer gap. At a fixed pace it also makes the next gap shorter."""
        frames = zip(self._gaps_ms, self._now(terms), self._before(terms))
        rows = [(gap - now, gap - now + before) for gap, now, before in frames if gap is not None]
        return _deviations([row[0] for row in rows]), _deviations([row[1] for row in rows])

    def _less(self, outer: int, inner: Terms, times: float = 1.0) -> list[float]:
        return _deviations([row[outer] - times * sum(row[term] for term in inner) for row in self._rows])

    def _beside(self, terms: Terms, work: int) -> list[float]:
        return [whole - part for whole, part in zip(self._now(terms), self._now([work]))]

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


def _follows(values: Sequence[float], causes: Sequence[float]) -> float:
    """How surely the values change with the causes, and by half as much at least, in standard deviations."""
    if len(values) < _FEWEST_ROWS:
        return 0.0
    agreement, slope = fit(_centred(causes), _centred(values))
    # Fisher's transformation makes a correlation's error normal.
    return math.atanh(0.99 * agreement) * math.sqrt(len(values) - 3) if slope > 0.5 else 0.0


def _centred(values: Sequence[float]) -> list[float]:
    middle = median(values) if values else 0.0
    return [value - middle for value in values]


def _deviations(values: Sequence[float]) -> list[float]:
    return [abs(value) for value in _centred(values)]


def _row(every: Reading, frame: Frame) -> list[float]:
    """Empty if the frame lacks a column."""
    found = {name: field.value for field in frame.fields for name in (field.key, field.key.kind)}
    return [every.scale_ms * found[part] for part in every.parts] if found.keys() >= set(every.parts) else []
