"""A clock with a lower and an upper limit, as in devfreq and cpufreq. Making them equal pins it."""

from __future__ import annotations

import logging
from functools import partial
from typing import Sequence

from governor.board.clocks.control import Control, Kernel, Look, Settings, Span, nearest
from governor.board.clocks.knob import IgnoredError, write_all
from governor.board.nvpmodel import PowerMode

_log = logging.getLogger(__name__)


class Limits(Control):
    """Two files that show what was written to them."""

    def __init__(
        self, kernel: Kernel, key: str, axis: str, rates: Sequence[int], per_mhz: int, paths: tuple[str, str, str]
    ) -> None:
        low, high, self._current = map(kernel.knob, paths)
        super().__init__(key, axis, rates, per_mhz, (low, high))
        self._kernel = kernel
        self._knobs = {"min": low, "max": high}

    def read(self) -> Settings:
        return {end: knob.get() for end, knob in self._knobs.items()}

    def limited(self, span: Span, original: Settings, current: Settings) -> Settings:
        if span.cap:
            return {"min": span.floor or min(original["min"], span.cap), "max": span.cap}
        return {**original, "min": span.floor if self.is_pin(original) else max(span.floor, original["min"])}

    def write(self, wanted: Settings, current: Settings, now: Settings) -> Settings:
        seen = dict(now)

        def move(end: str) -> None:
            seen[end] = self._set(end, wanted[end], now[end])

        # Linux 4.9 refuses a write that puts min above max; this order suits every kernel.
        order = ("max", "min") if wanted["max"] > current["max"] else ("min", "max")
        write_all([partial(move, end) for end in order if wanted[end] != current[end]])
        return seen

    def adopt(self, original: Settings, look: Look, foreign: Settings) -> Settings:
        if set(foreign) == {"min"} and self.is_pin(look.now):
            # jetson_clocks copies the upper limit to the lower. It means the board's, not our cap or the heat's.
            return {**original, "min": original["max"]}
        return {**original, **foreign}

    def running(self) -> int:
        return self._current.get()

    def is_pin(self, settings: Settings) -> bool:
        return settings["min"] == settings["max"] > 0

    def describe(self, settings: Settings) -> str:
        low, high = self.mhz(max(settings["min"], self.rates[0])), self.mhz(settings["max"] or self.rates[-1])
        return f"pinned at {high:g} MHz" if self.is_pin(settings) else f"free from {low:g} to {high:g} MHz"

    def _set(self, end: str, value: int, before: int) -> int:
        return self._knobs[end].set(value, before)


class SharedLimits(Limits):
    """Limits that nvpmodel writes too, and that may show the kernel's thermal clamp in place of what was written."""

    mode_names: Sequence[str] = ()  # what nvpmodel's config calls this clock
    shows_clamps = True
    _clamp: int | None = None

    def read(self) -> Settings:
        now = super().read()
        # Zero is no limit to the kernel, but the GPU's governor takes a written zero literally.
        now["max"] = now["max"] or self.rates[-1]
        if self._clamp and now["max"] > self._clamp:
            self._clamp = None
        return now

    def allowed(self, original: Settings) -> list[int]:
        # Equal limits are a pin, such as jetson_clocks leaves, not the power mode's floor.
        low = self._mode_limits(self._kernel.modes.last).get("min", 0) if self.is_pin(original) else original["min"]
        capped = [rate for rate in self.rates if rate <= original["max"]]
        return [rate for rate in capped if rate >= low] or capped[-1:]

    def unpinned(self) -> Settings:
        return {"min": self.rates[0], "max": self.rates[-1], **self._mode_limits(self._kernel.modes.current())}

    def snapshot(self, now: Settings) -> Settings:
        if now["max"] >= self.rates[-1] or not self._may_be_clamped():
            return now
        mode = self._mode_limits(self._kernel.modes.current())
        if "max" not in mode:
            _log.warning(
                "The board is throttling and no power mode is known, so the %s limit of %g MHz may be the heat's. "
                "It counts as the original until it is seen to rise.",
                *(self.key, self.mhz(now["max"])),
            )
        if mode.get("max", 0) <= now["max"]:
            return now
        self._clamp = now["max"]
        if now["min"] < now["max"]:
            return {**now, "max": mode["max"]}
        # The clamp has pushed down either the mode's own floor or a pin at its cap.
        return {"min": mode["min"] if mode.get("min", 0) >= now["max"] else mode["max"], "max": mode["max"]}

    def guess_written(self, now: Settings) -> Settings:
        # A clamp may hide higher limits. These match no step, so neither write will be skipped.
        return dict.fromkeys(now, now["max"] + 1) if self.is_pin(now) and self._may_be_clamped() else now

    def foreign(self, look: Look) -> Settings:
        now, written = look.now, look.written
        if look.new_mode:
            theirs = self._set_by_mode(look, self._mode_limits(look.new_mode))
            # nvpmodel only caps the memory, so the lower limit there is still ours unless it has moved by itself.
            ours = self.axis == "emc" and (not written or now["min"] == min(written["min"], now["max"]))
            return {end: value for end, value in theirs.items() if end == "max" or not ours}
        if written and look.changed and now["max"] < written["max"] and now["min"] == min(written["min"], now["max"]):
            if self._may_be_clamped():
                self._clamp = now["max"]
                return {}
            if look.limited and self.shows_clamps:
                return self._test_for_clamp(written, now)
        return look.changed

    def adopt(self, original: Settings, look: Look, foreign: Settings) -> Settings:
        merged = super().adopt(original, look, foreign)
        if not foreign and look.new_mode and (look.now != original or self._may_be_clamped()):
            # Our pin or a clamp hides the new mode's cap, which is the one to go back to.
            merged["max"] = self._mode_limits(look.new_mode).get("max", merged["max"])
        return {"min": min(merged.values()), "max": merged["max"]}

    def _set_by_mode(self, look: Look, mode: Settings) -> Settings:
        now = look.now
        # nvpmodel writes both limits, so if one is not ours, the other is not either.
        if not look.changed and (look.written or now["min"] == now["max"]):
            return {}
        if mode.get("max", 0) > now["max"] and self._may_be_clamped():
            self._clamp = now["max"]
            return {**now, "max": mode["max"]}
        return now

    def _test_for_clamp(self, written: Settings, now: Settings) -> Settings:
        """Both limits fell with no heat to explain it. Writing ours again undoes a program's, but not the kernel's."""
        high = self._knobs["max"]
        high.put(written["max"])
        raised = high.wait(lambda found: found > now["max"])
        if raised <= now["max"]:
            self._clamp = raised
            return {}
        min_is_ours = self._minimum_is(written["min"])
        high.set(now["max"], raised)
        return {"max": now["max"]} if min_is_ours else now

    def _set(self, end: str, value: int, before: int) -> int:
        try:
            found = self._knobs[end].set(value, before, self._clamp)
        except IgnoredError as error:
            if error.found > value or not self._may_be_clamped():
                raise
            found = error.found
        if end == "max" and self.snap(found) < self.snap(value):
            self._clamp = found
        return found

    def _minimum_is(self, written: int) -> bool:
        return self._knobs["min"].get() == written

    def _may_be_clamped(self) -> bool:
        return self.shows_clamps and self._kernel.thermal.is_throttling()

    def _mode_limits(self, mode: PowerMode | None) -> Settings:
        asked = next((mode.limits[name] for name in self.mode_names if mode and name in mode.limits), {})
        # A Nano's 5W mode asks for 918 and 640 MHz, and gets 921.6 and 614.4.
        return {
            end: self.rates[-1] if value < 0 or (end, value) == ("max", 0) else nearest(self.rates, value)
            for end, value in asked.items()
        }
