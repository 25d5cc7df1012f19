"""When the holds cannot have their way: in the heat, under a calibration, or against another program."""

from __future__ import annotations

import math
from typing import Callable

from governor.control.types import Remark
from governor.model.condition import Condition

# The caps stay, so taking the floors back adds little heat.
_COOLING_C = 1.0
_SHORTEST_YIELD_S = 10.0
_OVERWRITES_TOLERATED = 2
_FIRST_RETREAT_S = 600.0


class StandingBack:
    def __init__(self, thermal_margin_c: float, log: Callable[[Remark], None]) -> None:
        self.overridden_by: str | None = None
        self.retreating = False  # from another program, which gets the board as it was found
        self._log = log
        self.throttled: tuple[str, ...] = ()
        self.thermal_margin_c = thermal_margin_c
        self._hot_since_s: float | None = None
        self._overwrites = 0
        self._overwritten_s = self._retreat_until_s = -math.inf
        self._retreat_s = _FIRST_RETREAT_S
        self._logged: set[str] = set()

    @property
    def hot(self) -> bool:
        return self._hot_since_s is not None

    @property
    def reason(self) -> str | None:
        if self.overridden_by:
            return f"{self.overridden_by} has the clocks until it ends"
        if self.retreating:
            return "another program keeps setting the clocks, so they are left to it"
        return "near a thermal trip point, so the floors are given up and only the caps stay" if self.hot else None

    def observe(self, condition: Condition, now_s: float) -> None:
        self._watch_heat(condition.headroom_c, now_s)
        self._watch_writers(condition.overwritten, now_s)
        self.throttled = condition.throttled
        if self.throttled:
            self._log_once(f"Throttled: {names(self.throttled)} is running below the rate that was set.")
        self.retreating = now_s < self._retreat_until_s

    def _watch_heat(self, headroom_c: float | None, now_s: float) -> None:
        if self._hot_since_s is None:
            if headroom_c is not None and headroom_c <= self.thermal_margin_c:
                self._hot_since_s = now_s
                self._log(Remark(f"{max(headroom_c, 0):.1f} °C from a thermal trip point: giving up the floors."))
        elif now_s - self._hot_since_s >= _SHORTEST_YIELD_S and (
            headroom_c is None or headroom_c > self.thermal_margin_c + _COOLING_C
        ):
            self._hot_since_s = None
            self._log(Remark("The board has cooled: setting floors again.", is_warning=False))

    def _watch_writers(self, overwritten: tuple[str, ...], now_s: float) -> None:
        if not overwritten or now_s < self._retreat_until_s:
            return
        if now_s - max(self._overwritten_s, self._retreat_until_s) > _FIRST_RETREAT_S:
            self._overwrites, self._retreat_s = 0, _FIRST_RETREAT_S
            self._logged.clear()
        self._overwrites += 1
        self._overwritten_s = now_s
        if self._overwrites == 1:
            self._log(Remark(f"Another program changed the {names(overwritten)} settings; planning within its limits."))
        elif self._overwrites > _OVERWRITES_TOLERATED:
            self._retreat_until_s = now_s + self._retreat_s
            self._retreat_s *= 2
            self._log_once("Another program keeps setting the clocks: leaving them to it. See `governor doctor`.")

    def _log_once(self, message: str) -> None:
        if message not in self._logged:
            self._logged.add(message)
            self._log(Remark(message))


def names(axes: tuple[str, ...]) -> str:
    return " and ".join(axis.upper() for axis in axes)
