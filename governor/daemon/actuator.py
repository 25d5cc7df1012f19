"""Carries clock decisions to the board. A write blocks for up to 9 ms, so all of them run on one worker thread."""

from __future__ import annotations

import asyncio
import logging
from concurrent.futures import ThreadPoolExecutor
from typing import Callable, TypeVar

from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.board.board import Board
from governor.model.clocks import UNSET, Clocks

log = logging.getLogger(__name__)

_FIRST_RETRY_S = 1.0
_LAST_RETRY_S = 60.0

Result = TypeVar("Result")


class Actuator:
    """Only the newest target counts: one that is replaced before its turn is never written."""

    def __init__(
        self, board: Board, time: Timebase, on_applied: Callable[[Clocks | None, Clocks, float], None]
    ) -> None:
        """`on_applied` gets the target, the read-back and the seconds that it took."""
        self.board = board
        self.target: Clocks | None = None
        self.actual = Clocks(UNSET, UNSET, UNSET)  # as read back after the last write
        self.fault: str | None = None
        self._time = time
        self._on_applied = on_applied
        self._worker = ThreadPoolExecutor(1, "clocks")
        self._stale = self._closed = False
        self._task: asyncio.Task[None] | None = None
        self._waiters: list[asyncio.Future[None]] = []
        self._retry: asyncio.Handle | None = None
        self._retry_s = _FIRST_RETRY_S

    @property
    def settled(self) -> bool:
        return self._task is None and not self._stale

    def aim(self, target: Clocks | None) -> None:
        """None is the board as it was found."""
        if target != self.target:
            self.target = target
            self.rewrite()

    def rewrite(self) -> None:
        self._stale = True
        # After a failure only the timer or a waiting client tries again; giving the board back never waits.
        if self._retry is None or self.target is None:
            self._start()

    async def settle(self) -> None:
        """Wait until the present target, or a later one, is in effect. Raises GovernorError if it cannot be."""
        if not self.settled:
            waiter = asyncio.get_running_loop().create_future()
            self._waiters.append(waiter)
            self._start()
            await waiter

    async def run(self, job: Callable[[], Result]) -> Result:
        """Run `job` on the worker, between clock changes."""
        if self._closed:
            raise GovernorError("The daemon is stopping.")
        return await asyncio.get_running_loop().run_in_executor(self._worker, job)

    def close(self) -> None:
        """Let a write that is under way finish, and start no other."""
        self._closed = True
        for pending in (self._retry, self._task):
            if pending:
                pending.cancel()
        self._worker.shutdown()

    def _start(self) -> None:
        if self._retry:
            self._retry.cancel()
            self._retry = None
        if self._task is None and not self._closed:
            self._task = asyncio.get_running_loop().create_task(self._drive())

    async def _drive(self) -> None:
        try:
            while self._stale:
                await self._apply_target()
        except GovernorError as error:
            self._fail(error)
        finally:
            self._task = None

    async def _apply_target(self) -> None:
        target, steps, earlier_waiters = self.target, self.board.steps(), len(self._waiters)
        self._stale = False
        self.actual, took_s = await self.run(lambda: self._write(target))
        if self.fault:
            log.info("The clocks can be set again.")
        self.fault, self._retry_s = None, _FIRST_RETRY_S
        self._on_applied(target, self.actual, took_s)
        if not self._stale:
            self._answer(len(self._waiters))
        elif self.board.steps() == steps:  # otherwise a rate did not hold, and they wait for the new plan
            self._answer(earlier_waiters)

    def _write(self, target: Clocks | None) -> tuple[Clocks, float]:
        start_s = self._time.now_s()
        if target is None:
            self.board.restore()
        actual = self.board.read_clocks() if target is None else self.board.pin(target)
        return actual, self._time.now_s() - start_s

    def _fail(self, error: GovernorError) -> None:
        if str(error) != self.fault:
            log.error("%s", error)
        self.fault, self._stale = str(error), True
        self._retry = asyncio.get_running_loop().call_later(self._retry_s, self._start)
        self._retry_s = min(2 * self._retry_s, _LAST_RETRY_S)
        self._answer(len(self._waiters), error)

    def _answer(self, count: int, error: GovernorError | None = None) -> None:
        waiters, self._waiters = self._waiters[:count], self._waiters[count:]
        for waiter in waiters:
            if waiter.done():
                continue
            if error:
                waiter.set_exception(error)
            else:
                waiter.set_result(None)
