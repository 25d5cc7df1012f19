"""When to leave the clocks to others: the kernel's thermal protection, or another program."""

from __future__ import annotations

import logging
import math

from governor.model.condition import Condition

log = logging.getLogger(__name__)

_COOLING_C = 3.0
_SHORTEST_YIELD_S = 10.0
_OVERWRITES_TOLERATED = 2
_FIRST_RETREAT_S = 600.0


class Limits:
    def __init__(self, thermal_margin_c: float) -> None:
        self.standing_back: str | None = None  # why the clocks are left alone
        self.throttled: tuple[str, ...] = ()
        self._thermal_margin_c = thermal_margin_c
        self._hot_since_s: float | None = None
        self._overwrites = 0
        self._overwritten_s = self._retreat_until_s = -math.inf
        self._retreat_s = _FIRST_RETREAT_S
        self._logged: set[str] = set()

    def observe(self, condition: Condition, now_s: float) -> None:
        self._watch_heat(condition.headroom_c, now_s)
        self._watch_writers(condition.overwritten, now_s)
        self.throttled = condition.throttled
        if self.throttled:
            self._log_once(f"Throttled: {names(self.throttled)} is running below the rate that was set.")
        if self._hot_since_s is not None:
            self.standing_back = "near a thermal trip point, so the clocks are left to the kernel"
        elif now_s < self._retreat_until_s:
            self.standing_back = "another program keeps setting the clocks, so they are left to it"
        else:
            self.standing_back = None

    def _watch_heat(self, headroom_c: float | None, now_s: float) -> None:
        if self._hot_since_s is None:
            if headroom_c is not None and headroom_c <= self._thermal_margin_c:
                self._hot_since_s = now_s
                log.warning("%.1f °C from a thermal trip point: leaving the clocks to the kernel.", max(headroom_c, 0))
        elif now_s - self._hot_since_s >= _SHORTEST_YIELD_S and (
            headroom_c is None or headroom_c > self._thermal_margin_c + _COOLING_C
        ):
            self._hot_since_s = None
            log.info("The board has cooled: setting clocks again.")

    def _watch_writers(self, overwritten: tuple[str, ...], now_s: float) -> None:
        if not overwritten or now_s < self._retreat_until_s:
            return
        if now_s - max(self._overwritten_s, self._retreat_until_s) > _FIRST_RETREAT_S:
            self._overwrites, self._retreat_s = 0, _FIRST_RETREAT_S
            self._logged.clear()
        self._overwrites += 1
        self._overwritten_s = now_s
        if self._overwrites == 1:
            log.warning("Another program changed the %s settings; planning within its limits.", names(overwritten))
        elif self._overwrites > _OVERWRITES_TOLERATED:
            self._retreat_until_s = now_s + self._retreat_s
            self._retreat_s *= 2
            self._log_once("Another program keeps setting the clocks: leaving them to it. See `governor doctor`.")

    def _log_once(self, message: str) -> None:
        if message not in self._logged:
            self._logged.add(message)
            log.warning(message)


def names(axes: tuple[str, ...]) -> str:
    return " and ".join(axis.upper() for axis in axes)
