"""Time as a dependency, so that the same code runs on a board and in simulated time."""

from __future__ import annotations

import threading
import time
from datetime import datetime, timezone
from typing import Callable, Protocol


class Timebase(Protocol):
    def now_s(self) -> float:
        """Monotonic seconds."""

    def sleep(self, duration_s: float) -> None: ...

    def repeat(self, interval_s: float, action: Callable[[], None]) -> Callable[[], None]:
        """Call `action` every interval, possibly on another thread, until the returned function is called."""


class RealTime:
    """CLOCK_MONOTONIC, which all processes on a board share."""

    def now_s(self) -> float:
        return time.monotonic()

    def sleep(self, duration_s: float) -> None:
        time.sleep(max(duration_s, 0.0))

    def repeat(self, interval_s: float, action: Callable[[], None]) -> Callable[[], None]:
        stopped = threading.Event()

        def run() -> None:
            while not stopped.wait(interval_s):
                action()

        threading.Thread(target=run, name="repeat", daemon=True).start()
        return stopped.set


def utc_stamp() -> str:
    """The present moment, as a profile records it."""
    return datetime.now(timezone.utc).isoformat(timespec="seconds")
