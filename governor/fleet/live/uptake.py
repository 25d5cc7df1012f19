"""Noticing that a device's frames stay local although its part says to offload."""

from __future__ import annotations

from typing import Any

# Enough for a Router to hear of its part, try the server and move.
_PATIENCE_S, _FEWEST_FRAMES = 10.0, 5


class Uptake:
    def __init__(self) -> None:
        self._local_id: int | None = None  # the hold whose frames have run here at every look since then
        self._since_s, self._since_frames = 0.0, 0

    def problem(self, hold: dict[str, Any] | None, now_s: float) -> str | None:
        """`hold` is None unless its frames should be offloaded. Each one that is makes it quiet."""
        if not hold or hold["state"] == "quiet":
            self._local_id = None
            return None
        if hold["id"] != self._local_id:
            self._local_id, self._since_s, self._since_frames = hold["id"], now_s, hold["reports"]
        if now_s - self._since_s < _PATIENCE_S or hold["reports"] - self._since_frames < _FEWEST_FRAMES:
            return None
        return "Its frames run locally despite the plan. Check the server, and its application's warnings."
