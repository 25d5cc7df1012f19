"""Stock's energy for a frame, from its spells.

The stock GPU governor keeps any rate within a wide band, so its energy depends on how it came there. No number of
spells averages that habit out, as all but the first begin alike, so the interval covers how far the first differs.
That needs a first spell that began with the program.
"""

from __future__ import annotations

import itertools
import math

from governor.control.receipt.sample import Estimate, Sample, Sums

_GOOD_ERROR, _MOST_BLOCKS = 0.015, 10
# The habit that is allowed for until it has been measured, and the most that is put down to habit at all.
_USUAL_HABIT, _MOST_HABIT = 0.05, 0.15
# Spells that are further apart than this had different loads, unless a third says otherwise.
_AGREEMENT = 0.1
_SPELLS_KEPT = 3


class Baseline:
    def __init__(self, interleaved: bool, begins_with_program: bool = False) -> None:
        """`interleaved` spells are many and short, and all count. Otherwise only those count that agree."""
        self._interleaved = interleaved
        self._least_habit = 0.0 if begins_with_program else _USUAL_HABIT
        self._all, self._fresh = Sample(), Sums()
        self._spells: list[Sums] = []  # the first, and the latest
        self._habit = _USUAL_HABIT
        self.spells = 0

    @property
    def is_sure(self) -> bool:
        return len(self._agreeing()) > 1

    @property
    def is_current(self) -> bool:
        """The latest spell is among those that agree."""
        return self._spells[-1] in self._agreeing()

    def cut_short(self) -> None:
        if not self.spells:
            self._least_habit = _USUAL_HABIT

    def add(self, block: Sums) -> bool:
        """True if that ends a spell."""
        spell = self._fresh = self._fresh.plus(block)
        found = spell.estimate()
        if found is None or not (self._interleaved or found.error <= _GOOD_ERROR or spell.blocks >= _MOST_BLOCKS):
            return False
        self._all.add(spell)
        self._all.end_spell()
        self._spells = [*self._spells[:1], *self._spells[1:][2 - _SPELLS_KEPT :], spell]
        self._fresh, self.spells = Sums(), self.spells + 1
        if self.spells == 2:
            self._habit = min(_apart(*self._spells), _MOST_HABIT)
        return True

    def estimate(self) -> Estimate | None:
        """None while no two of several spells agree."""
        if self._interleaved or self.spells < 2:
            found = self._all.estimate()
            return found and found.widened(self._habit, self._least_habit)
        kept = self._agreeing()
        found = Sums.total(kept).estimate()
        spread = (_apart(*pair) for pair in itertools.combinations(kept, 2))
        return found and found.widened(*spread, self._least_habit, min(_apart(self._spells[0], kept[-1]), _MOST_HABIT))

    def _agreeing(self) -> list[Sums]:
        pairs = itertools.combinations(self._spells, 2)
        alike = [each for pair in pairs if _agree(*pair) for each in pair]
        return [spell for spell in self._spells if spell in alike]


def _agree(one: Sums, other: Sums) -> bool:
    """A program that is uneven in both spells is allowed as much between them."""
    errors = [found.error if found else 0.0 for found in (one.estimate(), other.estimate())]
    return _apart(one, other) <= max(_AGREEMENT, min(errors))


def _apart(one: Sums, other: Sums) -> float:
    return abs(math.log(one.energy_mj / one.frames * other.frames / other.energy_mj))
