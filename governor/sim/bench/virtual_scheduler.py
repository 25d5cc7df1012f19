"""Virtual time for the daemon's engine, a simulated board and the programs on it, all on one thread."""

from __future__ import annotations

import heapq
import itertools
import math
from collections import deque
from typing import Callable, Generator, NamedTuple, Union

from governor.daemon.scheduler import Outcome, Result, Timer
from governor.sim.simulator import Job, Simulator


class Until(NamedTuple):
    """The end of a job, or a moment if that comes first."""

    job: Job
    at_s: float = math.inf


# A program is a generator. It yields what it waits for: a moment, a job, or a function that takes its wake-up call.
Program = Generator[Union[float, Until, Callable[[Callable[..., None]], None]], None, None]


class _Timer:
    def __init__(self, action: Callable[[], object]) -> None:
        self.action: Callable[[], object] | None = action

    def cancel(self) -> None:
        self.action = None


class VirtualScheduler:
    """Both the simulator's Timebase and the engine's Scheduler. While a clock write sleeps, the rest carries on."""

    simulator: Simulator  # set once it has been built on this

    def __init__(self) -> None:
        self._now_s = 0.0
        self._timers: list[tuple[float, int, _Timer]] = []
        self._order = itertools.count()
        self._waiting: dict[Job, Callable[[], None]] = {}
        self._turns: deque[Callable[[], None]] = deque()
        self._advancing = self._aside = False

    def now_s(self) -> float:
        return self._now_s

    def sleep(self, duration_s: float) -> None:
        if self._advancing:
            self._now_s += duration_s
        elif not self._aside:
            self.run(lambda: False, self._now_s + duration_s)

    def repeat(self, interval_s: float, action: Callable[[], None]) -> Callable[[], None]:
        raise NotImplementedError("the engine sets its own timers")

    def call_later(self, delay_s: float, action: Callable[[], object]) -> Timer:
        timer = _Timer(action)
        # The least delay still moves the clock, or a timer that rounding makes early would fire for ever.
        at_s = self._now_s + max(delay_s, 1e-9) if delay_s > 0 else self._now_s
        heapq.heappush(self._timers, (at_s, next(self._order), timer))
        return timer

    def in_turn(self, job: Callable[[], Result], done: Callable[[Outcome[Result]], None]) -> None:
        def take_turn() -> None:
            outcome = _attempt(job)
            self._turns.popleft()
            if self._turns:
                self.call_later(0.0, self._turns[0])
            done(outcome)

        self._turns.append(take_turn)
        if len(self._turns) == 1:
            self.call_later(0.0, take_turn)

    def aside(self, job: Callable[[], Result], done: Callable[[Outcome[Result]], None]) -> None:
        """The job's sleeps take no time: nested inside a clock write's, they would hold that up."""
        self._aside = True
        outcome = _attempt(job)
        self._aside = False
        done(outcome)

    def close(self) -> None:
        self._timers.clear()

    def start(self, program: Program) -> None:
        def resume(*_: object) -> None:
            wanted = next(program, None)
            if isinstance(wanted, Until):
                self._wait_for(wanted, resume)
            elif callable(wanted):
                wanted(lambda *_: self._soon(resume))
            elif wanted is not None:
                self.call_later(wanted - self._now_s, resume)

        self._soon(resume)

    def run(self, finished: Callable[[], bool], until_s: float = math.inf) -> None:
        timers = self._timers
        while not finished():
            if timers and timers[0][0] <= self._now_s:
                action = heapq.heappop(timers)[2].action
                if action:
                    action()
            elif self._now_s >= until_s:
                return
            else:
                self._advance(min(timers[0][0] if timers else math.inf, until_s))

    def _soon(self, action: Callable[[], None]) -> None:
        self.call_later(0.0, action)

    def _wait_for(self, wanted: Until, resume: Callable[[], None]) -> None:
        def wake() -> None:
            if self._waiting.pop(wanted.job, None):
                resume()

        self._waiting[wanted.job] = wake
        if wanted.at_s < math.inf:
            self.call_later(wanted.at_s - self._now_s, wake)

    def _advance(self, until_s: float) -> None:
        if not self._waiting:
            if until_s == math.inf:
                raise RuntimeError("every program waits for something that cannot happen")
            self._now_s = until_s
            return
        self._advancing = True
        self.simulator.wait(*self._waiting, until_s=until_s)
        self._advancing = False
        for job, wake in list(self._waiting.items()):
            if job.work.end_s is not None:
                wake()


def _attempt(job: Callable[[], Result]) -> Outcome[Result]:
    try:
        result = job()
    except Exception as error:
        failure = error

        def fail() -> Result:
            raise failure

        return fail
    return lambda: result
