"""The thread that tells the daemon of the link, and fetches the plan, the assignment and a reading of power."""

import logging
import random
import threading

from governor.client import ClientError, Governor, Hold
from governor.offload.dispatch import Dispatch

_INTERVAL_S, _EAGER_INTERVAL_S = 1.0, 0.2
_log = logging.getLogger("governor")


class Liaison:
    def __init__(self, governor: Governor, hold: Hold, dispatch: Dispatch) -> None:
        self._governor, self._hold, self._dispatch = governor, hold, dispatch
        self._stopped = threading.Event()
        self._random = random.Random()  # the application may have seeded the shared one
        self._has_sensor = self._has_complained = False

    def start(self) -> None:
        threading.Thread(target=self._run, name="governor-liaison", daemon=True).start()

    def stop(self) -> None:
        self._stopped.set()

    def ask(self) -> None:
        link, phase = self._dispatch.link(), self._dispatch.phase()
        try:
            # An older daemon knows only of assignments.
            answer = self._hold.link(link) or {"assignment": self._governor.assignment()}
        except ClientError:
            answer = {}
        self._has_sensor = answer.get("power_w") is not None
        try:
            if not self._stopped.is_set():
                self._dispatch.hear(answer, phase)
        except ValueError as error:
            if not self._has_complained:
                _log.warning("governor: The server in the fleet's plan is not used. %s", error)
            self._has_complained = True

    def _run(self) -> None:
        while True:
            eager = self._has_sensor and self._dispatch.wants_readings()
            # At a steady beat, the readings could all fall in the same part of a frame.
            if self._stopped.wait((_EAGER_INTERVAL_S if eager else _INTERVAL_S) * self._random.uniform(0.5, 1.5)):
                return
            self.ask()
