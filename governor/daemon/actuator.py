"""Carries clock decisions to the board. A write blocks for up to 9 ms, so all of them run on one worker thread."""

from __future__ import annotations

import asyncio
import functools
import logging
from typing import Callable, Optional

from governor.base.errors import GovernorError
from governor.board.board import Board
from governor.daemon.scheduler import Outcome, Result, Scheduler, Timer
from governor.model.clocks import NO_CLOCKS, Bounds, Clocks, Steps

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 1.0
_LAST_RETRY_S = 60.0

Waiter = Callable[[Optional[GovernorError]], None]


class Actuator:
    """Only the newest target counts: one that is replaced before its turn is never written."""

    def __init__(
        self, board: Board, scheduler: Scheduler, on_applied: Callable[[Bounds | None, Clocks, float], None]
    ) -> None:
        """`on_applied` gets the target, the read-back and the seconds that it took."""
        self.board = board
        self.target: Bounds | None = None
        self.actual = NO_CLOCKS  # as read back after the last write
        self.fault: str | None = None
        self.switches = 0
        self._scheduler = scheduler
        self._on_applied = on_applied
        self._stale = self._writing = self._closed = False
        self._waiters: list[Waiter] = []
        self._retry: Timer | None = None
        self._retry_s = _FIRST_RETRY_S

    @property
    def settled(self) -> bool:
        return not (self._writing or self._stale)

    def aim(self, target: Bounds | None) -> None:
        """None is the board as it was found."""
        if target != self.target:
            self.target = target
            self.rewrite()

    def rewrite(self) -> None:
        self._stale = True
        # After a failure only the timer or a waiting client tries again; giving the board back never waits.
        if self._retry is None or self.target is None:
            self._start()

    def when_settled(self, waiter: Waiter) -> None:
        """Call `waiter` once the present target, or a later one, is in effect; or with the error that prevents it."""
        if self.settled:
            waiter(None)
        else:
            self._waiters.append(waiter)
            self._start()

    async def settle(self) -> None:
        """Raises GovernorError if the target cannot be set."""
        settled: asyncio.Future[GovernorError | None] = asyncio.get_running_loop().create_future()
        self.when_settled(functools.partial(_resolve, settled))
        if error := await settled:
            raise error

    async def run(self, job: Callable[[], Result]) -> Result:
        """Run `job` on the worker, between clock changes."""
        if self._closed:
            raise GovernorError("The daemon is stopping.")
        finished: asyncio.Future[Outcome[Result]] = asyncio.get_running_loop().create_future()
        self._scheduler.in_turn(job, functools.partial(_resolve, finished))
        return (await finished)()

    def close(self) -> None:
        """Let a write that is under way finish, and start no other."""
        self._closed = True
        self._cancel_retry()
        self._scheduler.close()

    def _cancel_retry(self) -> None:
        if self._retry:
            self._retry.cancel()
            self._retry = None

    def _start(self) -> None:
        self._cancel_retry()
        if self._stale and not (self._writing or self._closed):
            self._stale, self._writing = False, True
            done = functools.partial(self._written, self.target, self.board.steps(), len(self._waiters))
            self._scheduler.in_turn(functools.partial(self._write, self.target), done)

    def _write(self, target: Bounds | None) -> tuple[Clocks, float]:
        start_s = self._scheduler.now_s()
        if target is None:
            self.board.restore()
        actual = self.board.read_clocks() if target is None else self.board.limit(target)
        return actual, self._scheduler.now_s() - start_s

    def _written(
        self, target: Bounds | None, steps: Steps, earlier_waiters: int, outcome: Outcome[tuple[Clocks, float]]
    ) -> None:
        try:
            self.actual, took_s = outcome()
        except GovernorError as error:
            self._writing = False
            self._fail(error)
            return
        if self.fault:
            log.info("The clocks can be set again.")
        self.fault, self._retry_s = None, _FIRST_RETRY_S
        self.switches += 1
        self._on_applied(target, self.actual, took_s)
        self._writing = False
        if not self._stale:
            self._answer(len(self._waiters))
        elif self.board.steps() == steps:  # otherwise a rate did not hold, and they wait for the new plan
            self._answer(earlier_waiters)
        self._start()

    def _fail(self, error: GovernorError) -> None:
        if str(error) != self.fault:
            log.error("%s", error)
        self.fault, self._stale = str(error), True
        self._retry = self._scheduler.call_later(self._retry_s, self._start)
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
        self._answer(len(self._waiters), error)

    def _answer(self, count: int, error: GovernorError | None = None) -> None:
        waiters, self._waiters = self._waiters[:count], self._waiters[count:]
        for waiter in waiters:
            waiter(error)


def _resolve(future: asyncio.Future[Result], value: Result) -> None:
    if not future.done():  # its task may have been cancelled
        future.set_result(value)
