"""One control over time: what it was set to, what we have done to it, and what others have."""

from __future__ import annotations

import logging

from governor.board.clocks.control import Control, Kernel, Look, Settings
from governor.board.clocks.knob import poll
from governor.board.nvpmodel import PowerMode
from governor.board.undo.saved_state import Original

# The cause can pass, as when a camera that held the memory clock up is closed.
_DROPPED_FOR_S = 600.0
_READ_BACK_LAG_S = 0.02

_log = logging.getLogger(__name__)


class Claim:
    def __init__(self, kernel: Kernel, control: Control, saved: Original | None) -> None:
        self._kernel = kernel
        self.control = control
        self.saved = saved is not None  # whether the originals are on disk, which any write needs
        self.rate: int | None = None  # our pin
        self.actual = 0  # the rate last seen under that pin; 0 until it has settled
        self._slowed: int | None = None  # the rate that throttling last held it to
        self._dropped_until_s: dict[int, float] = {}
        # What was last written by anyone, and how the files showed it. Unknown during a write and after a crash.
        self._written: Settings | None = None
        self._seen: Settings | None = None
        mode = kernel.modes.current()
        if saved:
            self.original, self._mode_id = dict(saved.settings), saved.power_mode
        else:
            self._seen = control.read()
            self.original = self._written = control.snapshot(self._seen)
            self._mode_id = mode.id if mode else None

    def record(self) -> Original:
        return Original(settings=self.original, power_mode=self._mode_id)

    def usable(self) -> list[int]:
        now_s = self._kernel.time.now_s()
        return [rate for rate in self.control.allowed(self.original) if self._dropped_until_s.get(rate, 0) <= now_s]

    def is_changed(self) -> bool:
        """Whether anything of ours may be left in the files."""
        return self.saved and self._written != self.original

    def is_undisturbed(self) -> bool:
        """The quick check before a write, which would otherwise wipe out another program's new cap unseen."""
        return self.control.read() == self._seen and not self._refresh_cap()

    def look(self) -> bool:
        """Take other programs' changes into the originals. True if there were any."""
        now, mode = self.control.read(), self._kernel.modes.current()
        new_mode = mode if mode and mode.id != self._mode_id else None
        written, seen = self._written, self._seen
        changed = {key: now[key] for key in now if written and seen and now[key] not in (written[key], seen[key])}
        foreign: Settings = {}
        if changed or new_mode:
            look = Look(now, written, changed, new_mode, pinned=self.rate is not None)
            foreign = self.control.foreign(look)
            self.original = self.control.adopt(self.original, look, foreign)
        if new_mode:
            self._mode_id = new_mode.id
            self._dropped_until_s = dict.fromkeys(self._dropped_until_s, 0.0)
        self._written, self._seen = written and {**written, **foreign}, now
        self._refresh_cap(new_mode)
        if self._slowed and not self._kernel.thermal.is_throttling():
            self._slowed = None
        # A cap that has come down below our pin needs a new pin as much as a changed file does.
        disturbed = bool(foreign) or self.rate not in (None, *self.control.allowed(self.original))
        if disturbed:
            self.rate = None
        return disturbed

    def pin(self, rate: int) -> None:
        """Start the change; `settle` waits for it."""
        current = self._current()
        self._write(self.control.pinned(rate, current), current)
        self.rate, self.actual = rate, 0

    def settle(self) -> None:
        control, rate = self.control, self.rate
        if rate is None or self.actual:
            return
        expected = (rate, min(rate, self._slowed or rate))
        self.actual = poll(self._kernel.time, lambda: self._awake(control.running()), expected.__contains__)
        if self.actual in expected:
            return
        if self.actual < rate and self._kernel.thermal.is_throttling():
            self._slowed = self.actual
            return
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
        self._written, self.rate = self.original, None
        return differs

    def measure(self) -> int:
        measured = self._awake(self.control.held_back_to() or self.control.running())
        if self.rate is not None:
            self.actual = measured
        return measured

    def is_throttled(self) -> bool:
        rate = self.rate
        if rate is None:
            return self.control.held_back_to() is not None
        throttled = self.measure() < rate and rate in self.usable()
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
        self._written = self._seen = self.rate = None
        self._seen = self.control.write(wanted, current, now)
        self._written = self.control.behind(wanted, self._seen)
        return self._seen

    def _awake(self, reported: int) -> int:
        """The rate that work would get now."""
        control = self.control
        reported = control.snap(reported)
        if self.rate is None or reported == self.rate or reported > control.rates[0]:
            return reported
        # Read again if it is awake: it may have woken between the two reads.
        return self.rate if control.is_asleep() else control.snap(control.held_back_to() or control.running())

    def _refresh_cap(self, new_mode: PowerMode | None = None) -> bool:
        ours = self._written or self._seen or self.original
        return self.control.refresh_cap(ours.get("rate") if ours != self.original else None, new_mode)
