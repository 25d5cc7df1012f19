"""A repeated look at the board, for as long as it is wanted."""

from __future__ import annotations

import contextlib
from typing import Callable, Generic

from governor.base.errors import GovernorError
from governor.daemon.scheduler import Outcome, Result, Scheduler, Timer

# Intervals run from half to one and a half times their mean, in golden steps, so no rhythm can hide between looks.
_GOLDEN = 0.6180339887


class Lookout(Generic[Result]):
    def __init__(
        self,
        scheduler: Scheduler,
        interval_s: float,
        start: Callable[[Callable[[Outcome[Result]], None]], None],
        seen: Callable[[Result], None],
    ) -> None:
        self._scheduler, self.interval_s, self._start, self._seen = scheduler, interval_s, start, seen
        self._timer: Timer | None = None
        self._wanted = self._looking = False
        self._phase = 0.5

    def keep(self, wanted: bool) -> None:
        self._wanted = wanted
        if wanted and not (self._timer or self._looking):
            self._phase = (self._phase + _GOLDEN) % 1
            self._timer = self._scheduler.call_later(self.interval_s * (0.5 + self._phase), self._look)
        elif self._timer and not wanted:
            self._timer.cancel()
            self._timer = None

    def _look(self) -> None:
        self._timer, self._looking = None, True
        self._start(self._done)

    def _done(self, outcome: Outcome[Result]) -> None:
        self._looking = False
        self.keep(self._wanted)
        with contextlib.suppress(GovernorError):  # the next write reports a board that has failed
            self._seen(outcome())
