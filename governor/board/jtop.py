"""Power from jetson-stats' service. The package is AGPL and alters multiprocessing, so only this imports it."""

from __future__ import annotations

import logging
import threading
import time
from typing import Any, Mapping

from governor.board.rails import total_w
from governor.errors import GovernorError

_INTERVAL_S = 0.5
_STALE_S = 4 * _INTERVAL_S
_FIRST_ANSWER_S = 5.0
_RECONNECT_S = 10.0

_log = logging.getLogger(__name__)


class JtopSensor:
    """Follows the service on a thread, since it may start after us or restart, and its client blocks."""

    name = "jtop"
    interval_s = _INTERVAL_S

    def __init__(self) -> None:
        try:
            from jtop import jtop
        except ImportError as error:
            raise GovernorError(
                f'power_source is "jtop", but jetson-stats cannot be imported: {error}.',
                'Install the version that jtop.service runs into governor\'s environment, or use "auto".',
            ) from error
        self._connect = jtop
        self._latest: tuple[float, float | None] = (0.0, None)
        self._warned = False
        self._answered = threading.Event()
        self._closed = threading.Event()
        threading.Thread(target=self._follow, name="jtop", daemon=True).start()
        self._answered.wait(_FIRST_ANSWER_S)

    def read_w(self) -> float | None:
        at_s, power_w = self._latest
        return power_w if time.monotonic() - at_s < _STALE_S else None

    def close(self) -> None:
        self._closed.set()

    def _follow(self) -> None:
        while not self._closed.is_set():
            try:
                self._read_until_lost()
            except Exception as error:  # its client passes on whatever its transport raises
                if not self._warned:
                    _log.warning("No power readings until jtop.service answers: %s", " ".join(str(error).split()))
                self._warned = True
            self._latest = (0.0, None)
            self._answered.set()
            self._closed.wait(_RECONNECT_S)

    def _read_until_lost(self) -> None:
        client = self._connect(interval=_INTERVAL_S)
        client.start()
        try:
            while not self._closed.is_set() and client.ok():
                self._latest = (time.monotonic(), module_power_w(client.power))
                self._warned = False
                self._answered.set()
        finally:
            client.close()


def module_power_w(power: Mapping[str, Any]) -> float | None:
    """jtop moves an input rail to `tot`. With none, `tot` is a plain sum, which counts nested rails twice."""
    rails, total = dict(power.get("rail", {})), power.get("tot", {})
    if "name" in total:
        rails[total["name"]] = total
    return total_w({name: rail["power"] / 1000 for name, rail in rails.items()})
