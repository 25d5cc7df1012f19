"""Timebases that run faster than the wall clock."""

from __future__ import annotations

import math
import threading
import time
from dataclasses import dataclass
from typing import Callable


@dataclass(eq=False)
class _Timer:
    due_s: float
    interval_s: float
    action: Callable[[], None]
    running: bool = False


class _Thread(threading.local):
    in_action = False


class _SteppedTime:
    """A clock that sleep() moves on, stopping at each repeated action that falls due on the way.

    Actions stand for background threads, so a sleep inside one returns at once and delays nobody.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._timers: list[_Timer] = []
        self._thread = _Thread()

    def now_s(self) -> float:
        raise NotImplementedError

    def _pass_until(self, moment_s: float) -> None:
        raise NotImplementedError

    def sleep(self, duration_s: float) -> None:
        if self._thread.in_action:
            return
        end_s = self.now_s() + max(duration_s, 0.0)
        while self._timers:
            with self._lock:
                due = [timer for timer in self._timers if timer.due_s <= end_s and not timer.running]
            if not due:
                break
            timer = min(due, key=lambda timer: timer.due_s)
            self._pass_until(timer.due_s)
            self._fire(timer)
        self._pass_until(end_s)

    def _add(self, interval_s: float, action: Callable[[], None]) -> _Timer:
        if not interval_s > 0:
            raise ValueError("interval_s must be positive")
        timer = _Timer(self.now_s() + interval_s, interval_s, action)
        with self._lock:
            self._timers.append(timer)
        return timer

    def _remove(self, timer: _Timer) -> None:
        with self._lock:
            self._timers = [other for other in self._timers if other is not timer]

    def _fire(self, timer: _Timer) -> None:
        """Run the action, unless it is not due or another thread got there first."""
        with self._lock:
            late_s = self.now_s() - timer.due_s
            if late_s < -1e-9 or timer.running or timer not in self._timers:
                return
            timer.running = True
            # Like a thread that was held up, it skips the turns that it missed.
            timer.due_s += timer.interval_s * max(1, math.ceil(late_s / timer.interval_s))
        self._thread.in_action = True
        try:
            timer.action()
        finally:
            self._thread.in_action = timer.running = False


class ManualTime(_SteppedTime):
    """Virtual time from zero: sleep() returns at once, and actions fire at their exact instants."""

    def __init__(self) -> None:
        super().__init__()
        self._now_s = 0.0

    def now_s(self) -> float:
        return self._now_s

    def repeat(self, interval_s: float, action: Callable[[], None]) -> Callable[[], None]:
        timer = self._add(interval_s, action)
        return lambda: self._remove(timer)

    def _pass_until(self, moment_s: float) -> None:
        with self._lock:
            if moment_s > self._now_s:
                self._now_s = moment_s


class FastTime(_SteppedTime):
    """CLOCK_MONOTONIC, except that sleeps pass `speed` times faster.

    Only sleeps are sped up, so the cost of Python and of sockets is not magnified into simulated latency.
    """

    def __init__(self, speed: float) -> None:
        if not speed >= 1:
            raise ValueError("speed must be at least 1")
        super().__init__()
        self._speed = speed
        self._skipped_s = 0.0

    def now_s(self) -> float:
        return time.monotonic() + self._skipped_s

    def repeat(self, interval_s: float, action: Callable[[], None]) -> Callable[[], None]:
        timer = self._add(interval_s, action)
        stopped = threading.Event()

        def fire_while_nobody_sleeps() -> None:
            while not stopped.wait(interval_s if timer.running else timer.due_s - self.now_s()):
                self._fire(timer)

        def stop() -> None:
            self._remove(timer)
            stopped.set()

        threading.Thread(target=fire_while_nobody_sleeps, name="repeat", daemon=True).start()
        return stop

    def _pass_until(self, moment_s: float) -> None:
        time.sleep(max(moment_s - self.now_s(), 0.0) / self._speed)
        with self._lock:
            self._skipped_s += max(moment_s - self.now_s(), 0.0)
