"""Runs the controller against the board: decisions out, observations in. With no hold it sets no timer."""

from __future__ import annotations

import contextlib
import dataclasses
from typing import Callable

from governor.base.errors import GovernorError
from governor.board.board import Board
from governor.control.controller import Controller
from governor.control.types import Learned, Notice
from governor.daemon.actuator import Actuator
from governor.daemon.holds import Holds
from governor.daemon.profiles import Profiles
from governor.daemon.scheduler import Outcome, Scheduler, Timer
from governor.model.clocks import Clocks
from governor.model.condition import Condition
from governor.store.config import Config

_OBSERVE_INTERVAL_S = 1.0


class Engine:
    def __init__(
        self,
        board: Board,
        scheduler: Scheduler,
        config: Config,
        profiles: Profiles,
        on_learned: Callable[[Learned], None],
    ) -> None:
        self.scheduler = scheduler
        self.config = config
        self.actuator = Actuator(board, scheduler, self._applied)
        self.holds = Holds(Controller(board.steps(), config.control), profiles, scheduler.now_s, config.percentile)
        self.condition = Condition()
        self.reason = ""
        # A calibration's or benchmark's clocks, which outrank the holds.
        self.override: Clocks | None = None
        self._on_learned = on_learned
        self._steps = board.steps()
        self._wake: Timer | None = None
        self._wake_at_s = 0.0
        self._update_due = False
        self._observer: Timer | None = None

    @property
    def board(self) -> Board:
        return self.actuator.board

    def update_soon(self) -> None:
        """One decision serves all the reports that arrive together."""
        if not self._update_due:
            self._update_due = True
            self.scheduler.call_later(0.0, self.update)

    def update(self) -> None:
        self._update_due = False
        now_s = self.scheduler.now_s()
        controller = self.holds.controller
        clocks, wake_at_s, self.reason = controller.decide(now_s)
        self.actuator.aim(self.override or clocks)
        # A timer that is set too early only costs one needless decision, so it is not moved on every frame.
        if wake_at_s is not None and (self._wake is None or wake_at_s < self._wake_at_s):
            self._cancel_wake()
            self._wake, self._wake_at_s = self.scheduler.call_later(wake_at_s - now_s, self._woken), wake_at_s
        for event in controller.take_events():
            self._pass_on(event)
        if not self.holds.by_id:
            self._cancel_wake()
        elif self._observer is None:
            self._observer = self.scheduler.call_later(_OBSERVE_INTERVAL_S, self._observe_again)

    async def settle(self) -> None:
        self.update()
        await self.actuator.settle()

    async def settle_if_possible(self) -> None:
        """For undoing after an error, which is the one to report. The actuator logs its own and keeps trying."""
        with contextlib.suppress(GovernorError):
            await self.settle()

    async def observe(self) -> None:
        self._observed(await self.actuator.run(self.board.inspect))

    def _observed(self, found: Condition) -> None:
        # An overwrite is an event, which the controller counts. The rest lasts, and may be told again.
        self.condition = dataclasses.replace(found, overwritten=())
        self._tell_controller(found)
        self.update()
        # The controller stands back from a program that keeps doing this, so it cannot become a fight.
        if found.overwritten and self.actuator.target:
            self.actuator.rewrite()

    async def reconfigure(self, config: Config, open_board: Callable[[Config], Board]) -> None:
        old, old_board = self.config, self.board
        same = config.control == old.control
        if not same:
            # A trial, so that settings which some hold cannot follow are refused before anything has changed.
            self.holds.copy_to(Controller(old_board.steps(), config.control), config.percentile)
        if (config.emc_floor_mhz, config.power_source) != (old.emc_floor_mhz, old.power_source):

            def swap() -> None:
                board = open_board(config)
                old_board.restore()
                self.actuator.board = board

            await self.actuator.run(swap)
        # A new controller forgets what it has measured, so it is made only when its settings change.
        controller = self.holds.controller if same else Controller(self.board.steps(), config.control)
        self.holds.reconfigure(controller, config.percentile)
        self.config = config
        self._tell_controller(self.condition)
        self.update()
        self.actuator.rewrite()

    def close(self) -> None:
        self._cancel_wake()
        if self._observer:
            self._observer.cancel()
        self.actuator.close()

    def _woken(self) -> None:
        self._wake = None
        self.update()

    def _cancel_wake(self) -> None:
        if self._wake:
            self._wake.cancel()
            self._wake = None

    def _applied(self, asked: Clocks | None, actual: Clocks, took_s: float) -> None:
        self.holds.controller.applied(asked, actual, took_s, self.scheduler.now_s())
        if self.board.steps() != self._steps:
            self._tell_controller(self.condition)
        self.update()

    def _tell_controller(self, condition: Condition) -> None:
        self._steps = self.board.steps()
        self.holds.controller.observe(self._steps, condition, self.scheduler.now_s())

    def _pass_on(self, event: Notice | Learned) -> None:
        if isinstance(event, Learned):
            self._on_learned(event)
            return
        hold = self.holds.by_id.get(event.hold_id)
        if hold and hold.peer:
            hold.peer.notify("plan_changed", event.plan.to_json())

    def _observe_again(self) -> None:
        def done(outcome: Outcome[Condition]) -> None:
            self._observer = None
            with contextlib.suppress(GovernorError):  # the next write reports a board that has failed
                self._observed(outcome())
            self.update()

        self.holds.refresh_profiles()
        # A rig looks for itself, and a second observer would use up what it has to see.
        if self.override is None:
            self.scheduler.in_turn(self.board.inspect, done)
        else:
            self._observer = None
            self.update()
