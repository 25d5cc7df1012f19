"""When the stock governors get a spell, and what the spells show.

Only like is compared with like. Stock is measured until two spells beside the governed clocks agree, and again if their
energy shifts or other work comes or goes. An earlier run's figure serves while the governed energy is what
it was then. If they are interleaved, the two take turns throughout.
"""

from __future__ import annotations

import enum
import math
from collections import deque
from typing import Sequence

from governor.control.frames.meter import Meter
from governor.control.margin.miss_account import MissAccount
from governor.control.receipt.baseline import Baseline
from governor.control.receipt.ledger import Ledger
from governor.control.receipt.sample import FEWEST_BLOCKS, Estimate, Sample, Saving, Sums, differ
from governor.control.receipt.spell import Ruler, Spell
from governor.model.profile import StockRun

# The slowest known sensor has forgotten 98% of a change by then, and the stock governors have found their rates.
_SETTLE_S = 1.7
# A pause changes no ruler, so only the sensor has to catch up.
_SETTLE_AFTER_PAUSE_S = 0.8
_RECENT_BLOCKS, _LASTING_BLOCKS = 8, 180
# Frames that give no blocks in this many, and this time, come in bursts that are too short to be measured.
_PATIENCE_FRAMES, _PATIENCE_S = 30, 15.0
_MOST_STUMBLES = 2
_MOST_UNSEEN = 0.05  # blocks that vary by more owe it to our own clocks
_FIRST_WAIT_S, _LONGEST_WAIT_S = 20.0, 86_400.0
_MOST_FAILURES, _SPELLS_TO_RULE = 2, 3


class Turns(enum.Enum):
    """That stock gets."""

    NONE = enum.auto()
    AS_NEEDED = enum.auto()
    INTERLEAVED = enum.auto()


class Comparison:
    def __init__(
        self, turns: Turns, stock_first: bool, stock_may_win: bool, earlier: Sequence[StockRun], settle_s: float
    ) -> None:
        self.turns, self._stock_may_win = turns, stock_may_win
        self.wants_stock = stock_first
        self.loss: Saving | None = None  # the measurement for which stock rules
        self.failures = 0  # stock's spells in a row that missed the goal
        self.stock_frames = self.stock_misses = 0
        self.stock_latency_ms = self.stock_time_ms = 0.0  # sums over those frames
        self.borrowed: StockRun | None = None
        self._ledger = Ledger()
        self._interleaved = turns is Turns.INTERLEAVED
        self._earlier, self._settle_s = earlier, max(settle_s, _SETTLE_S)
        self._spell = Spell(None, math.inf)
        self.baseline, self._governed = Baseline(self._interleaved, stock_first), Sample()
        self._recent: deque[Sums] = deque(maxlen=_RECENT_BLOCKS)
        self._before_recent: deque[tuple[Sums, Saving | None]] = deque(maxlen=_RECENT_BLOCKS)  # each of those
        self.company: object = None  # whatever tells one kind of other work from another
        self._companies: list[object] = []  # in the first governed block, and the latest
        self.by_cycles = False  # blocks run from one pause to another, as the bursts between are too short
        self.shifts = self.pauses = self._stumbles = self._blockless = 0
        self._block_s = math.inf  # when the last block ended, or the wait for one began
        self._not_before_s, self._wait_s = -math.inf, _FIRST_WAIT_S

    @property
    def stock_rules(self) -> bool:
        return self.loss is not None

    @property
    def governed(self) -> Estimate | None:
        return self._governed.estimate()

    @property
    def stock(self) -> Estimate | None:
        run, governed = self.borrowed, self.governed
        if run and run.governed_mj and governed:
            drift = math.log(governed.energy_mj / run.governed_mj)
            return Estimate(run.energy_mj, math.hypot(run.error_mj / run.energy_mj, drift))
        # A few short spells miss most of a varying scene, which the governed blocks do show.
        unseen = 0.0 if self._interleaved else min(self._governed.blocks.spread, _MOST_UNSEEN)
        found = self.baseline.estimate()
        return found and found.widened(unseen)

    @property
    def saving(self) -> Saving | None:
        governed, stock = self.governed, self.stock
        return Saving(governed, stock) if governed and stock else None

    @property
    def overall(self) -> Saving | None:
        """Under every load so far, whereas `saving` is under the present one."""
        return self._ledger.overall(self._governed.blocks, self.saving)

    @property
    def _is_seasoned(self) -> bool:
        return self._governed.blocks.blocks >= 2 * _RECENT_BLOCKS

    def stumble(self) -> None:
        """The program fell behind. Early on, that means that the governed clocks have not settled yet."""
        self._stumbles += self._spell.ruler is not None
        if not (self._is_seasoned or self._ledger.blocks) and self._stumbles <= _MOST_STUMBLES:
            self.settle_anew()

    def settle_anew(self) -> None:
        """The governed clocks will be others from now on. Those of the first minutes were only a part of learning."""
        self._ledger.close(self._governed.blocks, self.saving, Sums())
        if self._ledger.blocks < _LASTING_BLOCKS:
            self._ledger = Ledger()
        self._start_sample()

    def _start_sample(self) -> None:
        self._governed, self.borrowed = Sample(), None
        self._recent.clear()
        self._before_recent.clear()
        self._companies = []
        self._spell = Spell(None, math.inf)

    def pause(self, until_s: float) -> None:
        """Neither a pause nor a prompt among tokens says what a frame costs."""
        self.pauses += 1
        if self.by_cycles:
            self._spell.may_end = True
        else:
            self._spell.pause(until_s + _SETTLE_AFTER_PAUSE_S)

    def count_stock(self, latency_ms: float, interval_ms: float, missed: bool) -> None:
        self.stock_frames += 1
        self.stock_misses += missed
        self.stock_latency_ms += latency_ms
        self.stock_time_ms += interval_ms

    def leave_stock(self) -> None:
        """It has missed the goal."""
        self.wants_stock, self.loss = False, None
        self.failures += 1
        self.baseline.cut_short()

    def add(self, ruler: Ruler | None, start_s: float, end_s: float, meter: Meter, account: MissAccount) -> None:
        if ruler is not self._spell.ruler:
            self._spell = Spell(ruler, start_s + self._settle_s, self.by_cycles)
        block = self._spell.add(end_s, meter)
        self._blockless = 0 if block or ruler is None else self._blockless + 1
        self._block_s = min(self._block_s, end_s) if self._blockless else math.inf
        if self._blockless > _PATIENCE_FRAMES and end_s > self._block_s + _PATIENCE_S:
            self._lose_patience()
        if block and ruler is Ruler.STOCK:
            self._add_stock(block)
        elif block:
            self._add_governed(block)
            if self._is_stock_due(end_s, account):
                self.wants_stock = True
                self._governed.end_spell()
                if not self._interleaved:
                    self._not_before_s, self._wait_s = end_s + self._wait_s, min(4 * self._wait_s, _LONGEST_WAIT_S)

    def _lose_patience(self) -> None:
        if self.pauses and not self.by_cycles:
            self.by_cycles, self.baseline, self._ledger = True, Baseline(self._interleaved), Ledger()
            self._start_sample()
        else:
            self.wants_stock = False
        self._blockless = 0
        self._block_s = math.inf

    def _add_stock(self, block: Sums) -> None:
        if self.baseline.add(block):
            self.borrowed, self.failures = None, 0
            if self.wants_stock:
                sure = self._is_seasoned and self.baseline.is_current
                self.wants_stock = False
                self.loss = self.saving if self._stock_may_win and sure and _is_loss(self.saving) else None

    def _add_governed(self, block: Sums) -> None:
        older = self.governed if self._is_seasoned else None
        self._before_recent.append((self._governed.blocks, self.saving))
        self._governed.add(block)
        self._recent.append(block)
        if self._interleaved:
            return
        first, *latest = self._companies = [
            *self._companies[:1],
            *self._companies[1:][1 - FEWEST_BLOCKS :],
            self.company,
        ]
        if differ(Sums.total(self._recent).estimate(), older) or (len(latest) == FEWEST_BLOCKS and first not in latest):
            self._ledger.close(*self._before_recent[0], Sums.total(self._recent))
            self.baseline, self.shifts = Baseline(interleaved=False), self.shifts + 1
            self._start_sample()
        elif not (self.baseline.spells or self.by_cycles):
            self.borrowed = next((run for run in reversed(self._earlier) if self._is_like(run)), None)

    def _is_like(self, run: StockRun) -> bool:
        governed = self.governed
        return bool(
            governed and run.governed_mj and not differ(governed._replace(error=0), Estimate(run.governed_mj, 0))
        )

    def _is_stock_due(self, now_s: float, account: MissAccount) -> bool:
        if self.turns is Turns.NONE or self._governed.spell.blocks < FEWEST_BLOCKS:
            return False
        governed, stock = self.governed, self.stock or (self._ledger.last and self._ledger.last.stock)
        is_losing = self.shifts and governed and stock and _is_loss(Saving(governed, stock))
        if now_s < self._not_before_s and not (is_losing and self.baseline.spells < _SPELLS_TO_RULE):
            return False
        if self.failures and not (account.can_afford_a_miss and (self._interleaved or self.failures < _MOST_FAILURES)):
            return False
        known = self.baseline.is_sure or self.borrowed
        return self._interleaved or not known or (self._is_seasoned and _is_loss(self.saving))


def _is_loss(saving: Saving | None) -> bool:
    return saving is not None and saving.interval[1] < 0
