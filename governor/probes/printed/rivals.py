"""Which of a frame's several times make up its latency. Each may be a part, lie within another, or be unrelated.

Every sum of them is a rival, and each kind of evidence in turn keeps those that it speaks for, the surest first.
"""

from __future__ import annotations

import itertools
import math
from typing import Callable, FrozenSet, Sequence

from governor.probes.printed.cast import Cast, cast_of
from governor.probes.printed.checks import is_a_cameras_period
from governor.probes.printed.pace import Pace, drops_frames
from governor.probes.printed.proposals import contenders
from governor.probes.printed.reading import Reading, Run
from governor.probes.printed.series import alike
from governor.probes.printed.table import Table, Terms, is_smaller

_Sum = FrozenSet[int]

_SAME = 1.05
_MOST_COLUMNS = 6
_SLIGHT = 0.01
_SURELY_CONSTANT = 12
_FITS, _FITS_SURELY, _FILLS, _NEARLY_FILLS = 1.05, 1.03, 0.97, 0.8
_GROWS, _STAYS = 1.25, 1.1


def contest(
    first: Reading, runs: Sequence[Run], slower: Sequence[Run], paces: Sequence[Pace], passes: Callable[[Reading], bool]
) -> list[Reading]:
    """The readings that are left, longest first. `first` is what the words suggest, and it `passes` the checks.

    There are none if it is a total that has more in it than the frame's work.
    """
    columns = contenders(first, runs)
    if len(columns) < 2 or paces[0].share * first.scale_ms > _STAYS:
        return [first]
    every = first._replace(parts=tuple(column.series for column in columns))
    tables = [Table(every, each, pace.period_ms) for each, pace in zip((runs, slower), paces)]
    if not all(tables):
        return [first]
    suggested = frozenset(index for index, column in enumerate(columns) if column.series in first.parts)
    rivals = _Rivals(cast_of(columns, suggested), tables, once=paces[0].loose)

    def reading(terms: _Sum) -> Reading:
        key = max((columns[term] for term in terms), key=lambda column: column.value).key
        parts = tuple(every.parts[term] for term in sorted(terms))
        return first if terms == suggested else first._replace(parts=parts, key=key, must_fill=False)

    # The checks cost too much to try on every sum.
    sums = rivals.sums()
    while sums:
        left = rivals.narrow(sums)
        refused = [terms for terms in left if terms != suggested and not passes(reading(terms))]
        if set(sums).isdisjoint(refused):
            return [reading(terms) for terms in left if terms not in refused]
        sums = [terms for terms in sums if terms not in refused]
    return []


class _Rivals:
    """`tables` are of the top clocks, and then of the lowest if they were tried. `once` is for one frame a start."""

    def __init__(self, cast: Cast, tables: list[Table], once: bool) -> None:
        self._cast, self._tables, self._once = cast, tables, once
        self._top, self._slow = tables[0], tables[-1]
        self._work = max(cast.likely_work, key=self._claim_to_be_the_work)
        self._clocks_tell = self._growth(self._work) > _GROWS

    def sums(self) -> list[_Sum]:
        """Those that fit between the arrivals, have room for the inference, and hold nothing but work."""
        cast = self._cast
        by_size = sorted(cast.vying, key=lambda term: -self._ms([term]))[:_MOST_COLUMNS]
        free = {term for term in by_size if self._ms([term]) > _SLIGHT * self._ms(cast.suggested)}
        if self._once and cast.named:
            # What is printed once beside an inference is as likely to be about loading, and no clock can tell.
            free -= cast.unnamed
        chosen = (each for count in range(len(free)) for each in itertools.combinations(free, count + 1))
        others = (terms for terms in map((cast.suggested - free).union, chosen) if terms != cast.suggested)
        sums = [cast.suggested, *filter(self._is_possible, others)]
        working = [terms for terms in sums if not self._waits(terms) and not self._may_include_loading(terms)]
        return working if working or (cast.are_totals and self._work in cast.parts - cast.around) else sums

    def narrow(self, sums: list[_Sum]) -> list[_Sum]:
        """Longest first, and no two alike."""
        suggested, left, possible = self._cast.suggested, sums, frozenset(itertools.chain(*sums))
        for table in reversed(self._tables):
            left = _explaining_arrivals(left, table)
        left = self._filling(left, _FILLS)
        left = [terms for terms in left if all(map(self._follows_the_clocks, terms))] or left
        for outer, table in itertools.product(self._cast.may_enclose & possible, self._tables):
            inner = table.within(outer)
            left = [terms for terms in left if terms.isdisjoint(inner)] or left
        left = [terms for terms in left if self._encloses_the_work(terms, possible - terms)] or left
        # An unrelated time may happen to nearly fill the frame, unless the clocks have ruled such times out.
        nearly = self._filling(left, _NEARLY_FILLS)
        left = nearly if self._clocks_tell or suggested in nearly else left
        if any(map(self._may_be_the_period, left)):
            left = [*left, self._cast.surely_work]
        distinct: list[_Sum] = []
        for terms in sorted(left, key=lambda terms: (terms != suggested, -self._ms(terms))):
            if not any(self._are_alike(terms, other) for other in distinct):
                distinct.append(terms)
        return sorted(distinct, key=self._ms, reverse=True)

    def _ms(self, terms: Terms) -> float:
        return self._top.usual_ms(terms)

    def _claim_to_be_the_work(self, term: int) -> tuple[bool, bool, float]:
        """The longest that slows with the clocks, but not a nameless one that takes a camera's whole period."""
        is_loop = is_a_cameras_period(self._top.period_ms) and self._top.share([term]) > _FILLS
        return self._growth(term) > _GROWS, not (is_loop and term in self._cast.unnamed), self._ms([term])

    def _growth(self, term: int) -> float:
        return self._slow.usual_ms([term]) / max(self._ms([term]), 1e-9)

    def _are_alike(self, one: _Sum, other: _Sum) -> bool:
        return all(alike(table.usual_ms(one), table.usual_ms(other), _SAME) for table in self._tables)

    def _is_possible(self, terms: _Sum) -> bool:
        named = self._cast.named
        has_room = not named or any(term in named or self._ms([term]) > self._ms([self._work]) for term in terms)
        return has_room and not terms <= self._cast.around and all(t.share(terms) <= _FITS for t in self._tables)

    def _rest_ms(self, terms: _Sum, work: Terms) -> tuple[float, float]:
        """Beside the work, at the top clocks and at the lowest."""
        top_ms, slow_ms = (table.usual_ms(terms) - table.usual_ms(work) for table in (self._top, self._slow))
        return top_ms, slow_ms

    def _waits(self, terms: _Sum) -> bool:
        cast, top, share = self._cast, self._top, self._top.share(terms)
        top_ms, slow_ms = self._rest_ms(terms, [self._work])
        if share < 0.5 or top_ms <= (_SAME - 1) * self._ms(terms):
            return False
        if self._clocks_tell and share > _NEARLY_FILLS and slow_ms < top_ms / _STAYS:
            return True
        # What takes a camera's whole period must be shown not to wait for it.
        fills = share > 0.9 if cast.has_input(terms) else share > _FILLS and (cast.are_totals or terms & cast.unnamed)
        if fills and is_a_cameras_period(top.period_ms) and not top.runs_on(terms, self._work):
            return True
        shorter = [term for term in cast.parts if _SAME * self._ms([term]) < self._ms(terms)]
        return top.keeps_time(terms, self._work) or any(t.waits(terms, term) for t in self._tables for term in shorter)

    def _may_include_loading(self, terms: _Sum) -> bool:
        """So may a total that is printed once, unless its parts add up to it."""
        return self._once and self._cast.are_totals and self._ms(terms) > _SAME * self._ms(self._cast.parts)

    def _filling(self, sums: list[_Sum], share: float) -> list[_Sum]:
        """Frames that run back to back take all the time that there is."""
        for table in () if self._once else reversed(self._tables):
            sums = [terms for terms in sums if table.share(terms) <= _FITS_SURELY] or sums
            longest = max(map(table.share, sums))
            if longest >= share and not table.is_paced(self._work) and (table is self._top or not self._drops_frames()):
                sums = [terms for terms in sums if table.share(terms) * _SAME >= min(longest, 1.0)]
        return sums

    def _follows_the_clocks(self, term: int) -> bool:
        """A stage may wait on a disk or a network, but then it varies. One that never does was not measured."""
        if not self._clocks_tell:
            return term not in self._cast.settings or len(self._top) < _SURELY_CONSTANT
        return self._growth(term) >= _STAYS or (term in self._cast.stages and not self._slow.is_constant(term))

    def _encloses_the_work(self, terms: _Sum, others: _Sum) -> bool:
        """Work is what is named as such, or slows with the clocks. What a sum leaves out must lie within it."""
        left_out, outers = set(filter(self._is_work, others)), set()
        for inner in left_out:
            longer = (outer for outer in terms & self._cast.may_enclose if self._ms([outer]) > self._ms([inner]))
            around = {outer for outer in longer if not self._are_apart(outer, inner)}
            if not around:
                return False
            outers |= around
        return self._ms(left_out - self._cast.may_enclose) <= _SAME * self._ms(outers)

    def _are_apart(self, outer: int, inner: int) -> bool:
        return sum(table.apartness(outer, inner) for table in self._tables) > 2.5 * math.sqrt(len(self._tables))

    def _is_work(self, term: int) -> bool:
        if self._once:
            return term in self._cast.suggested - self._cast.unnamed
        grows = self._clocks_tell and self._slow.quartiles_ms(term)[0] > self._top.quartiles_ms(term)[1]
        return self._follows_the_clocks(term) and (grows or term not in self._cast.unnamed)

    def _may_be_the_period(self, terms: _Sum) -> bool:
        """A loop's time explains the arrivals perfectly, whether it is all work or has a wait in it."""
        cast, has_input = self._cast, self._cast.has_input(terms)
        if self._once or self._work not in cast.surely_work or (self._work in terms and not has_input):
            return False
        (top_ms, slow_ms), share = self._rest_ms(terms, cast.surely_work), self._top.share(terms)
        if share < (_NEARLY_FILLS if has_input else _FILLS) or top_ms < (_SAME - 1) * self._ms(terms):
            return False
        if self._clocks_tell and slow_ms < _STAYS * top_ms and not (has_input or cast.are_totals):
            return True  # a sleep of a fixed length
        # A wait may be of any length up to a period, so in a paced program only a great growth shows work.
        least = max(self._growth(self._work) / 2, _GROWS) if self._top.is_paced(self._work) else _GROWS
        grows = self._clocks_tell and slow_ms > least * top_ms and not self._drops_frames()
        return not (grows or self._top.runs_on(terms, self._work))

    def _drops_frames(self) -> bool:
        return drops_frames(self._top.period_ms, self._slow.period_ms)


def _explaining_arrivals(sums: list[_Sum], table: Table) -> list[_Sum]:
    """A time that is part of the frame delays the frame's line by as much as it varies."""
    unexplained = {terms: table.unexplained(terms) for terms in sums}
    best = min(unexplained.values(), key=sum)
    return [terms for terms in sums if not is_smaller(best, unexplained[terms])]
