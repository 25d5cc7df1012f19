"""Power from jetson-stats' service. The package is AGPL and alters multiprocessing, so only this imports it."""

from __future__ import annotations

import logging
import math
import os
import threading
import time
import weakref
from typing import Any, Callable, Mapping

from governor.base.errors import GovernorError
from governor.board.sensors.rails import total_w

_INTERVAL_S = 0.5
_STALE_S = 4 * _INTERVAL_S
_FIRST_ANSWER_S = 5.0
_RECONNECT_S = 10.0
_SOCKET = "/run/jtop.sock"
_MATCH = 'Run `sudo scripts/install.sh --extras jtop` again to match the service, or use power_source = "auto".'

_log = logging.getLogger(__name__)


class JtopSensor:
    name = "jtop"
    interval_s = _INTERVAL_S

    def __init__(self) -> None:
        try:
            from jtop import jtop
        except ImportError as error:
            raise GovernorError(
                f'power_source is "jtop", but jetson-stats cannot be imported: {error}.',
                'Install it with `sudo scripts/install.sh --extras jtop`, or use "auto".',
            ) from error
        self._follower = _Follower(jtop)
        weakref.finalize(self, self._follower.stopped.set)
        self._follower.start()
        self._follower.answered.wait(_FIRST_ANSWER_S)

    def read_w(self) -> float | None:
        at_s, power_w = self._follower.latest
        return power_w if time.monotonic() - at_s < _STALE_S else None


class _Follower(threading.Thread):
    """The service may start after us or restart, and its client blocks."""

    def __init__(self, new_client: Callable[..., Any]) -> None:
        super().__init__(name="jtop", daemon=True)
        self.latest: tuple[float, float | None] = (0.0, None)
        self.answered = threading.Event()
        self.stopped = threading.Event()
        self._new_client = new_client
        self._pauses = 0.0  # how many to make before the next try

    def run(self) -> None:
        while not self.stopped.is_set():
            service = _service_identity()
            try:
                self._read_until_lost()
            except Exception as error:  # the client passes on whatever its transport raises
                self._give_up_for_now(" ".join(str(error).split()))
            self.latest = (0.0, None)
            self.answered.set()
            self._wait_for_a_chance(service)

    def _give_up_for_now(self, problem: str) -> None:
        if problem.startswith("Mismatch"):
            self._pauses = math.inf
            _log.warning("No power readings: %s. %s", problem.partition(". Please")[0], _MATCH)
        else:
            if not self._pauses:
                _log.warning("No power readings until jtop.service answers: %s", problem)
            self._pauses = 2 * self._pauses or 1

    def _wait_for_a_chance(self, service: object) -> None:
        """Each new client starts several programs, so tries get rarer until the service is restarted."""
        waited = 0
        while not self.stopped.wait(_RECONNECT_S):
            waited += 1
            if _service_identity() != service:
                self._pauses = min(self._pauses, 1)
            if waited >= self._pauses:
                return

    def _read_until_lost(self) -> None:
        with self._new_client(interval=_INTERVAL_S) as client:
            while not self.stopped.is_set() and client.ok():
                self.latest = (time.monotonic(), _module_power_w(client.power))
                self._pauses = 0
                self.answered.set()


def _service_identity() -> object:
    """The service makes its socket anew at each start."""
    try:
        found = os.stat(_SOCKET)
    except OSError:
        return None
    return found.st_ino, found.st_ctime_ns


def _module_power_w(power: Mapping[str, Any]) -> float | None:
    """jtop moves an input rail to `tot`. With none, `tot` is a plain sum, which counts nested rails twice."""
    rails, total = dict(power.get("rail", {})), power.get("tot", {})
    if "name" in total:
        rails[total["name"]] = total
    return total_w({name: rail["power"] / 1000 for name, rail in rails.items()})
