"""Timers and threads as a dependency, so that one engine runs in the daemon and in a benchmark's virtual time."""

from __future__ import annotations

import asyncio
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, Protocol, TypeVar

from governor.base.timebase import Timebase

Result = TypeVar("Result")
# Gives a job's result, or raises what the job raised.
Outcome = Callable[[], Result]


class Timer(Protocol):
    def cancel(self) -> None: ...


class Scheduler(Protocol):
    """Actions and `done` callbacks run one at a time, so they need no locks."""

    def now_s(self) -> float: ...

    def call_later(self, delay_s: float, action: Callable[[], object]) -> Timer: ...

    def in_turn(self, job: Callable[[], Result], done: Callable[[Outcome[Result]], None]) -> None:
        """Run `job` on the one thread that touches the clocks, after the jobs before it."""

    def aside(self, job: Callable[[], Result], done: Callable[[Outcome[Result]], None]) -> None:
        """Run a slow job where it delays no clock."""

    def close(self) -> None:
        """Let the jobs that are in turn finish, and tell nobody of them."""


class LoopScheduler:
    """On the running asyncio loop."""

    def __init__(self, time: Timebase) -> None:
        self._time = time
        self._loop = asyncio.get_running_loop()
        self._worker = ThreadPoolExecutor(1, "clocks")
        self._closed = False

    def now_s(self) -> float:
        return self._time.now_s()

    def call_later(self, delay_s: float, action: Callable[[], object]) -> Timer:
        return self._loop.call_later(delay_s, action) if delay_s > 0 else self._loop.call_soon(action)

    def in_turn(self, job: Callable[[], Result], done: Callable[[Outcome[Result]], None]) -> None:
        self._submit(self._worker, job, done)

    def aside(self, job: Callable[[], Result], done: Callable[[Outcome[Result]], None]) -> None:
        self._submit(None, job, done)

    def close(self) -> None:
        self._closed = True
        self._worker.shutdown()

    def _submit(
        self, threads: ThreadPoolExecutor | None, job: Callable[[], Result], done: Callable[[Outcome[Result]], None]
    ) -> None:
        def finish(future: asyncio.Future[Result]) -> None:
            if self._closed:
                future.exception()  # or asyncio would log it as never retrieved
            else:
                done(future.result)

        if not self._closed:
            self._loop.run_in_executor(threads, job).add_done_callback(finish)
