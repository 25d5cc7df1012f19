"""Which of a frame's several times make up its latency. Each may be a part, lie within another, or be unrelated.

Every sum of them is a rival, and each kind of evidence in turn keeps those that it speaks for, the surest first.
"""

from __future__ import annotations

import itertools
from typing import Callable, FrozenSet, Sequence

from governor.probes.printed.checks import is_a_cameras_period
from governor.probes.printed.pace import Pace
from governor.probes.printed.proposals import contenders, is_network
from governor.probes.printed.reading import Reading, Run
from governor.probes.printed.series import Column, alike, in_order
from governor.probes.printed.table import Table, is_smaller
from governor.probes.printed.words import Role

_Sum = FrozenSet[int]

_SAME = 1.05
_MOST_COLUMNS = 6
_SLIGHT = 0.01
_FITS, _FILLS, _NEARLY_FILLS = 1.05, 0.97, 0.8
_GROWS, _STAYS = 1.25, 1.1


def contest(
    first: Reading, runs: Sequence[Run], slower: Sequence[Run], paces: Sequence[Pace], passes: Callable[[Reading], bool]
) -> list[Reading]:
    """The readings that are left, longest first. `first` is what the words suggest, and it `passes` the checks."""
    columns = contenders(first, runs)
    if len(columns) < 2 or paces[0].share * first.scale_ms > _STAYS:
        return [first]
    columns = in_order(columns, from_start=runs[0].began_s is not None)
    every = first._replace(parts=tuple(column.series for column in columns))
    tables = [Table(every, each, pace.period_ms) for each, pace in zip((runs, slower), paces)]
    if not all(tables):
        return [first]
    suggested = frozenset(index for index, column in enumerate(columns) if column.series in first.parts)
    rivals = _Rivals(columns, suggested, tables, once=paces[0].loose)

    def reading(terms: _Sum) -> Reading:
        key = max((columns[term] for term in terms), key=lambda column: column.value).key
        parts = tuple(every.parts[term] for term in sorted(terms))
        return first if terms == suggested else first._replace(parts=parts, key=key, must_fill=False)

    # The checks cost too much to try on every sum.
    sums = rivals.sums()
    while True:
        left = rivals.narrow(sums)
        refused = [terms for terms in left if terms != suggested and not passes(reading(terms))]
        if not refused:
            return [reading(terms) for terms in left]
        sums = [terms for terms in sums if terms not in refused]


class _Rivals:
    """`tables` are of the top clocks, and then of the lowest if they were tried."""

    def __init__(self, columns: list[Column], suggested: _Sum, tables: list[Table], once: bool) -> None:
        self._suggested, self._tables, self._once = suggested, tables, once
        self._top, self._slow = tables[0], tables[-1]
        self._all = range(len(columns))
        roles = [column.key.kind.role for column in columns]
        self._stages = {term for term in self._all if roles[term] is Role.STAGE}
        named = {term for term in self._all if roles[term] not in (Role.STAGE, Role.TIME)}
        # "Detection" may well enclose "inference", whereas a detector and a classifier are two things.
        vague = {term for term in named if not is_network(columns[term])}
        self._named, self._unnamed = named, set(self._all) - named - self._stages
        self._may_enclose = self._unnamed | (vague if len(vague) > 1 else set())
        self._work = max(named & suggested or suggested, key=lambda term: self._slow.usual_ms([term]))
        self._clocks_tell = self._growth([self._work]) > _GROWS

    def sums(self) -> list[_Sum]:
        """Those that fit between the arrivals, and have room for the inference."""
        by_size = sorted(self._all, key=lambda term: -self._top.usual_ms([term]))
        least_ms = _SLIGHT * self._top.usual_ms(self._suggested)
        free = [term for term in by_size[:_MOST_COLUMNS] if self._top.usual_ms([term]) > least_ms]
        if self._once and self._named:
            # What is printed once beside an inference is as likely to be about loading, and no clock can tell.
            free = [term for term in free if term not in self._unnamed]
        fixed = self._suggested - set(free)
        chosen = (each for count in range(len(free)) for each in itertools.combinations(free, count + 1))
        others = [terms for terms in map(fixed.union, chosen) if terms != self._suggested and self._is_possible(terms)]
        return [self._suggested, *others]

    def narrow(self, sums: list[_Sum]) -> list[_Sum]:
        """Longest first, and no two alike."""
        left = working = [terms for terms in sums if not self._waits(terms)] or sums
        for table in reversed(self._tables):
            left = _explaining_arrivals(left, table)
        left = self._filling(left, _FILLS)
        for speaks_for in (self._follows_the_clocks, self._counts_the_outer_time):
            left = list(filter(speaks_for, left)) or left
        left = self._filling(list(filter(self._leaves_no_work_out, left)) or left, _NEARLY_FILLS)
        if self._suggested in working and any(map(self._may_be_the_period, left)):
            left = [*left, self._suggested]
        distinct: list[_Sum] = []
        for terms in sorted(left, key=lambda terms: (terms != self._suggested, -self._top.usual_ms(terms))):
            if not any(self._are_alike(terms, other) for other in distinct):
                distinct.append(terms)
        return sorted(distinct, key=self._top.usual_ms, reverse=True)

    def _are_alike(self, one: _Sum, other: _Sum) -> bool:
        return all(alike(table.usual_ms(one), table.usual_ms(other), _SAME) for table in self._tables)

    def _growth(self, terms: Sequence[int] | _Sum) -> float:
        return self._slow.usual_ms(terms) / max(self._top.usual_ms(terms), 1e-9)

    def _is_possible(self, terms: _Sum) -> bool:
        fits = all(table.share(terms) <= _FITS for table in self._tables)
        has_room = not self._named or any(term in self._named or self._is_longer(term, self._work) for term in terms)
        return fits and has_room and not terms <= self._stages

    def _is_longer(self, term: int, other: int) -> bool:
        return self._top.usual_ms([term]) > self._top.usual_ms([other])

    def _rest_ms(self, terms: _Sum) -> tuple[float, float]:
        """Beside the inference, at the top clocks and at the lowest."""
        top_ms, slow_ms = (table.usual_ms(terms) - table.usual_ms([self._work]) for table in (self._top, self._slow))
        return top_ms, slow_ms

    def _waits(self, terms: _Sum) -> bool:
        top_ms, slow_ms = self._rest_ms(terms)
        if top_ms <= (_SAME - 1) * self._top.usual_ms(terms):
            return False
        if self._clocks_tell and self._top.share(terms) > _NEARLY_FILLS and slow_ms < top_ms / _STAYS:
            return True
        at_rate = self._top.share(terms) > _FILLS and is_a_cameras_period(self._top.usual_ms(terms))
        return self._top.waits(terms, self._work) or (at_rate and not self._top.runs_on(terms, self._work))

    def _filling(self, sums: list[_Sum], share: float) -> list[_Sum]:
        """Frames that run back to back take all the time that there is."""
        for table in () if self._once else reversed(self._tables):
            longest = max(map(table.share, sums))
            if longest >= share:
                sums = [terms for terms in sums if table.share(terms) * _SAME >= min(longest, 1.0)]
        return sums

    def _follows_the_clocks(self, terms: _Sum) -> bool:
        """A stage may wait on a disk or a network, but then it varies. One that never does was not measured."""
        still = (term for term in terms if self._clocks_tell and self._growth([term]) < _STAYS)
        return all(term in self._stages and not self._slow.is_constant(term) for term in still)

    def _counts_the_outer_time(self, terms: _Sum) -> bool:
        pairs = itertools.product(self._may_enclose, terms)
        return not any(table.encloses(outer, inner) for outer, inner in pairs for table in self._tables)

    def _leaves_no_work_out(self, terms: _Sum) -> bool:
        """Work is what is named as such, or slows with the clocks. It is counted, or lies within what is."""
        left_out = [term for term in self._all if term not in terms and self._is_work(term)]
        outers = {
            outer
            for outer in terms & self._may_enclose
            for inner in left_out
            if self._is_longer(outer, inner) and not any(table.is_apart(outer, inner) for table in self._tables)
        }
        enclosed = all(any(self._is_longer(outer, inner) for outer in outers) for inner in left_out)
        return enclosed and self._top.usual_ms(set(left_out) - self._may_enclose) <= _SAME * self._top.usual_ms(outers)

    def _is_work(self, term: int) -> bool:
        if term not in self._suggested and (self._once or self._top.usual_ms([term]) <= 0):
            return False
        if self._clocks_tell and not self._once:
            return self._follows_the_clocks(frozenset([term]))
        return term not in self._unnamed

    def _may_be_the_period(self, terms: _Sum) -> bool:
        """A loop's time explains the arrivals perfectly, whether it is all work or has a sleep in it."""
        if self._work in terms or self._top.share(terms) < _FILLS:
            return False
        top_ms, slow_ms = self._rest_ms(terms)
        return slow_ms < _STAYS * top_ms if self._clocks_tell else not self._top.runs_on(terms, self._work)


def _explaining_arrivals(sums: list[_Sum], table: Table) -> list[_Sum]:
    """A time that is part of the frame delays the frame's line by as much as it varies."""
    unexplained = {terms: table.unexplained(terms) for terms in sums}
    best = min(unexplained.values(), key=sum)
    return [terms for terms in sums if not is_smaller(best, unexplained[terms])]
