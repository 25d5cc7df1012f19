"""How much of the gap before a call its thread slept. The program measures that for only some calls."""

from __future__ import annotations

from collections import defaultdict, deque

from governor.probes.grouping.cycle import LONG_S, Call, Turn

_REMEMBERED = 64


class Waits:
    def __init__(self) -> None:
        # For each turn, its latest measured gaps and the share of each that was slept.
        self._measured: dict[Turn, deque[tuple[float, float]]] = defaultdict(lambda: deque(maxlen=_REMEMBERED))

    def before(self, call: Call, idle_s: float | None) -> float:
        """An unmeasured gap is taken to be like the measured one that is nearest to it in length."""
        gap_s, measured = call.gap_s, self._measured[call.turn]
        if not gap_s:
            return 0.0
        if idle_s is not None:
            measured.append((gap_s, min(idle_s / gap_s, 1.0)))
            return min(idle_s, gap_s)
        like_s, share = min(measured, key=lambda each: abs(each[0] - gap_s), default=(0.0, 0.0))
        return gap_s if gap_s - like_s >= LONG_S else share * gap_s
