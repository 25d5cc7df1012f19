"""What the latest trips showed of the link, as `status` and a fleet's agent see it."""

from collections import defaultdict, deque
from statistics import median_high, median_low
from typing import Any, DefaultDict, Deque, Dict, Mapping, Optional

from governor.offload.power import SENDING, WAITING
from governor.offload.trip import Trip

_KEPT = 5
# Each figure's name in a trip, and what to multiply it by.
_FIGURES = {
    "rate_mbit_s": ("rate_bytes_s", 8e-6),
    "round_trip_ms": ("round_trip_s", 1000),
    "server_ms": ("server_s", 1000),
    "request_bytes": ("request_bytes", 1),
    "reply_bytes": ("reply_bytes", 1),
}


class Link:
    def __init__(self, server: Optional[str]) -> None:
        self._server = server
        self._values: DefaultDict[str, Deque[float]] = defaultdict(lambda: deque(maxlen=_KEPT))

    def add(self, trip: Trip, answered: bool, is_trial: bool = False) -> None:
        """Trials and failures are rare, so older trips do not outvote them. A trial may have met others' uploads."""
        for name, (source, factor) in _FIGURES.items():
            value, values = getattr(trip, source), self._values[name]
            if value is not None:
                while len(values) > (0 if not answered else 1 if is_trial else _KEPT):
                    values.popleft()
                values.append(value * factor)

    def to_json(self, power_w: Mapping[str, float], longest_s: Optional[float]) -> Dict[str, Any]:
        figures = {name: median_low(self._values[name]) if self._values[name] else None for name in _FIGURES}
        rates_mbit_s = self._values["rate_mbit_s"]
        figures["rate_mbit_s"] = median_high(rates_mbit_s) if rates_mbit_s else None
        figures["longest_trip_ms"] = longest_s and 1000 * longest_s
        figures.update(send_power_w=power_w.get(SENDING), wait_power_w=power_w.get(WAITING))
        return {"server": self._server, **{name: value and round(value, 3) for name, value in figures.items()}}
