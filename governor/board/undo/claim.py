"""One control over time: what it was set to, what we have done to it, and what others have."""

from __future__ import annotations

import logging

from governor.board.clocks.control import FREE, Control, Kernel, Look, Settings, Span
from governor.board.clocks.knob import poll
from governor.board.nvpmodel import PowerMode
from governor.board.undo.saved_state import Original
from governor.model.clocks import SAME_RATE_MHZ

# The cause can pass, as when a camera that held the memory clock up is closed.
_DROPPED_FOR_S = 600.0
_READ_BACK_LAG_S = 0.02
_MOST_READS = 4

_log = logging.getLogger(__name__)


class Claim:
    def __init__(self, kernel: Kernel, control: Control, saved: Original | None) -> None:
        self._kernel = kernel
        self.control = control
        self.saved = saved is not None  # whether the originals are on disk, which any write needs
        self.span = FREE  # our floor and cap
        self.actual: int | None = None  # the rate last seen under them; None until it has settled
        self._slowed: int | None = None  # the rate that throttling last held it to
        self._dropped_until_s: dict[int, float] = {}
        # What was last written by anyone, and how the files showed it. Unknown during a write and after a crash.
        self._written: Settings | None = None
        self._seen: Settings | None = None
        mode = kernel.modes.current()
        if saved:
            self.original, self._mode_id = dict(saved.settings), saved.power_mode
        else:
            self._seen = _read_steadily(control, None)
            self.original = self._written = control.snapshot(self._seen)
            self._mode_id = mode.id if mode else None

    def record(self) -> Original:
        return Original(settings=self.original, power_mode=self._mode_id)

    def usable(self) -> list[int]:
        now_s = self._kernel.time.now_s()
        return [rate for rate in self.control.allowed(self.original) if self._dropped_until_s.get(rate, 0) <= now_s]

    def span_for(self, floor_mhz: float, cap_mhz: float) -> Span:
        """The nearest that this control can come, in its usable steps."""
        rates = self.usable()
        if not rates or not (floor_mhz or cap_mhz):
            return FREE

        def step(mhz: float) -> int:
            wanted = (mhz - SAME_RATE_MHZ) * self.control.per_mhz
            return next((rate for rate in rates if rate >= wanted), rates[-1]) if mhz else 0

        floor, cap = step(floor_mhz), step(cap_mhz and max(cap_mhz, floor_mhz))
        if not self.control.floorless:
            return Span(floor, cap)
        if not floor and self.control.is_pin(self.original) and self.original["rate"] <= cap:
            return FREE
        return Span(cap or rates[-1], cap or rates[-1])

    def is_changed(self) -> bool:
        """Whether anything of ours may be left in the files."""
        return self.saved and self._written != self.original

    def is_undisturbed(self, moving: bool) -> bool:
        """The quick check before a write, which would otherwise wipe out another program's new cap unseen."""
        mode = self._kernel.modes.last  # a new mode's limits can be the very ones that we wrote
        same_mode = mode is None or mode.id == self._mode_id
        return same_mode and self.control.read() == self._seen and not (moving and self._refresh_cap())

    def look(self) -> bool:
        """Take other programs' changes into the originals. True if there were any."""
        shown, mode = _read_steadily(self.control, self._seen), self._kernel.modes.current()
        new_mode = mode if mode and mode.id != self._mode_id else None
        written, seen, original = self._written, self._seen, self.original
        now = self.control.unmask(shown, written, new_mode, may_write=self.saved and written is not None)
        changed = {key: now[key] for key in now if written and seen and now[key] not in (written[key], seen[key])}
        foreign: Settings = {}
        if changed or new_mode:
            look = Look(now, written, changed, new_mode, limited=self.span != FREE)
            foreign = self.control.foreign(look)
            self.original = self.control.adopt(self.original, look, foreign)
        if new_mode:
            self._mode_id = new_mode.id
            self._dropped_until_s = dict.fromkeys(self._dropped_until_s, 0.0)
        self._written, self._seen = written and {**written, **foreign}, shown
        self._refresh_cap(new_mode)
        if self._slowed and not self._kernel.thermal.is_throttling():
            self._slowed = None
        # A cap that has come down below our limits needs new ones as much as a changed file does.
        outside = not set(self.span) <= {0, *self.control.allowed(self.original)}
        open_end_moved = self.span != FREE and not all(self.span) and self.original != original
        disturbed = bool(foreign) or outside or open_end_moved
        if disturbed:
            self.span = FREE
        return disturbed

    def confirm_original(self) -> None:
        """Once the originals are on disk, and before the first write of our own."""
        written, self._written = self._written, None
        corrected = self.control.confirm(self.original)
        self.original, self._written = {**self.original, **corrected}, written and {**written, **corrected}

    def limit(self, span: Span) -> None:
        """Start the change; `settle` waits for it."""
        current = self._current()
        self._write(self.control.limited(span, self.original, current), current)
        self.span, self.actual = span, None

    def settle(self) -> None:
        control, span = self.control, self.span
        if span == FREE or self.actual is not None:
            return

        def arrived(rate: int) -> bool:
            return span.holds(rate) or (rate == self._slowed and rate < span.floor)

        self.actual = poll(self._kernel.time, lambda: self._awake(control.counted()), arrived)
        if arrived(self.actual):
            return
        if self.actual < span.floor and self._kernel.thermal.is_throttling():
            self._slowed = self.actual
            return
        rate = span.floor if self.actual < span.floor else span.cap
        if control.is_asleep():  # a driver may go on showing the rate from before it slept
            self.actual = rate
            return
        if rate not in self._dropped_until_s:
            message = "The %s clock was set to %g MHz but runs at %g MHz, so that step is dropped."
            _log.warning(message, control.axis.upper(), control.mhz(rate), control.mhz(self.actual))
        self._dropped_until_s[rate] = self._kernel.time.now_s() + _DROPPED_FOR_S

    def release(self) -> bool:
        """Write the originals. True if they were not there already."""
        current = self._current()
        differs = current != self.original
        if differs:
            seen = self._write(self.original, current)
            self._written = None  # until it is confirmed, so that a failure is tried again
            self.control.confirm_restored(self.original, seen)
        self._written, self.span = self.original, FREE
        return differs

    def measure(self) -> int:
        measured = self._awake(self.control.held_back_to() or self.control.counted())
        if self.span != FREE:
            self.actual = measured
        return measured

    def is_throttled(self) -> bool:
        floor = self.span.floor
        if not floor:
            return self.control.held_back_to() is not None
        throttled = self.measure() < floor and floor in self.usable()
        if throttled:
            self._slowed = self.actual
        return throttled

    def _current(self) -> Settings:
        if self._written:
            return self._written
        # A write that was cut short may not show yet, and would then be skipped as undone already.
        self._kernel.time.sleep(_READ_BACK_LAG_S)
        self._seen = self.control.read()
        return self.control.guess_written(self._seen)

    def _write(self, wanted: Settings, current: Settings) -> Settings:
        now = self._seen or current
        self._written, self._seen, self.span = None, None, FREE
        self._seen = self.control.write(wanted, current, now)
        self._written = self.control.behind(wanted, self._seen)
        return self._seen

    def _awake(self, reported: int) -> int:
        """The rate that work would get now."""
        control = self.control
        reported = control.snap(reported)
        if reported >= self.span.floor or reported > control.rates[0]:
            return reported
        # Read again if it is awake: it may have woken between the two reads.
        return self.span.floor if control.is_asleep() else control.snap(control.held_back_to() or control.counted())

    def _refresh_cap(self, new_mode: PowerMode | None = None) -> bool:
        ours = self._written or self._seen or self.original
        return self.control.refresh_cap(ours.get("rate") if ours != self.original else None, new_mode)


def _read_steadily(control: Control, last: Settings | None) -> Settings:
    """Until two reads agree. If a clamp moves between one file and the next, the pair looks like another program's."""
    for _ in range(_MOST_READS):
        shown = control.read()
        if shown == last:
            break
        last = shown
    return shown
