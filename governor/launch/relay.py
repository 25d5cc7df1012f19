"""A hold for frames that another process runs."""

from __future__ import annotations

import os
import time
from typing import Any

from governor import client
from governor.probes.probe import Began, Sighting


class RelayedHold(client.Hold):
    def change(self, params: dict[str, Any], wait: bool = False) -> None:
        self._change({name: value for name, value in params.items() if value is not None}, wait)

    def wait_at_most(self, timeout_s: float) -> None:
        self._channel.timeout_s = timeout_s

    def relay(self, sighting: Sighting) -> None:
        fields = b"" if sighting.work == 1 else self._work_field(sighting.work)
        if isinstance(sighting, Began):
            line = client._BEGIN % (sighting.at_s, fields)
        else:
            latency_ms, fields = (
                max(sighting.latency_ms, client._LEAST_MS),
                fields + client._ABANDONED * sighting.abandoned,
            )
            timed = client._TIMED_REPORT % (latency_ms, sighting.end_s, fields)
            line = timed if sighting.timely else client._REPORT % (latency_ms, fields)
        self._send(line, time.monotonic(), os.getpid())

    def status(self) -> dict[str, Any] | None:
        """What the daemon tells of this hold, once it has heard every frame."""
        self._tend(wait=True)
        try:
            told: dict[str, Any] | None = self._channel.call("hold.status", {}) if self._plan else None
        except client.ClientError:
            return None
        return told
