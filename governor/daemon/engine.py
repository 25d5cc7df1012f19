"""Runs the controller against the board: decisions out, observations in. With no hold it sets no timer."""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import logging
from typing import Callable

from governor.base.errors import GovernorError
from governor.board.board import Board
from governor.control.controller import Controller
from governor.control.types import Event, Question, Remark
from governor.daemon.actuator import Actuator
from governor.daemon.holds import Holds
from governor.daemon.learning import Adviser, Learning
from governor.daemon.lookout import Lookout
from governor.daemon.profile_cache import Profiles
from governor.daemon.scheduler import Outcome, Scheduler, Timer
from governor.model.activity import Activity
from governor.model.clocks import Bounds, Clocks
from governor.model.condition import Condition
from governor.store.config import Config

log = logging.getLogger(__name__)

_OBSERVE_INTERVAL_S = 1.0
# Other work must lift a cap within a quarter of a second, and takes two or three looks to be sure of.
_WATCH_INTERVAL_S = 0.04
# A frame that comes through a probe is heard of this much later at most. A look that is judged sooner would take the
# frame for another program's work.
_RELAY_S = 0.08
_POWER_INTERVAL_S, _CLOSE_POWER_INTERVAL_S = 0.15, 0.05


class Engine:
    def __init__(
        self,
        board: Board,
        scheduler: Scheduler,
        config: Config,
        profiles: Profiles,
        adviser: Adviser,
    ) -> None:
        self.scheduler = scheduler
        self.config = config
        self.actuator = Actuator(board, scheduler, self._applied)
        controller = Controller(board.steps(), config.control, "emc" in board.floorless, board.power is not None)
        self.holds = Holds(controller, profiles, scheduler.now_s, config.percentile)
        self.holds.use_power_mode(board.power_mode())
        self.condition = Condition()
        self.reason = ""
        self.override: Clocks | None = None  # a calibration's or benchmark's clocks, which outrank the holds
        self._overrider: str | None = None
        self.learning = Learning(self.holds, scheduler, lambda: self.board, adviser, self.update)
        self.holds.on_ended = self.learning.inherit
        self._steps = board.steps()
        self._wake: Timer | None = None
        self._wake_at_s = 0.0
        self._update_due = False
        self._observer = Lookout(scheduler, _OBSERVE_INTERVAL_S, self._start_observing, self._observed)
        self._watcher = Lookout(scheduler, _WATCH_INTERVAL_S, self._start_watching, self._watched)
        self._meter = Lookout(scheduler, _POWER_INTERVAL_S, self._start_metering, self._metered)

    @property
    def board(self) -> Board:
        return self.actuator.board

    def set_override(self, clocks: Clocks | None, who: str = "") -> None:
        """`who` is named to the holders. None gives the clocks back to them."""
        self.override, self._overrider = clocks, who if clocks else None
        self.holds.controller.give_way(self._overrider)

    def update_soon(self) -> None:
        """One decision serves all the reports that arrive together."""
        if not self._update_due and self.holds.controller.undecided:
            self._update_due = True
            self.scheduler.call_later(0.0, self.update)

    def update(self) -> None:
        self._update_due = False
        now_s = self.scheduler.now_s()
        controller = self.holds.controller
        bounds, wake_at_s, self.reason = controller.decide(now_s)
        self.actuator.aim(Bounds.pinned(self.override) if self.override else bounds)
        # A timer that is set too early only costs one needless decision, so it is not moved on every frame.
        if wake_at_s is not None and (self._wake is None or wake_at_s < self._wake_at_s):
            self._cancel_wake()
            self._wake, self._wake_at_s = self.scheduler.call_later(wake_at_s - now_s, self._woken), wake_at_s
        for event in controller.take_events():
            self._pass_on(event)
        if not self.holds.by_id:
            self._cancel_wake()
        # A rig looks for itself, and a second observer would use up what it has to see.
        self._observer.keep(bool(self.holds.by_id) and self.override is None)
        self._watcher.keep(controller.watching)
        self._meter.interval_s = _CLOSE_POWER_INTERVAL_S if controller.meters_closely else _POWER_INTERVAL_S
        self._meter.keep(controller.metering and self.board.power is not None)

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
        self.holds.use_power_mode(self.board.power_mode())
        self.update()
        # The controller stands back from a program that keeps doing this, so it cannot become a fight.
        if found.overwritten and self.actuator.target:
            self.actuator.rewrite()

    async def reconfigure(self, config: Config, open_board: Callable[[Config], Board]) -> None:
        old, old_board = self.config, self.board
        self.holds.controller.check(config.control)  # before anything has changed
        if config.for_board() != old.for_board():

            def swap() -> None:
                board = open_board(config)
                old_board.restore()
                self.actuator.board = board

            await self.actuator.run(swap)
        self.holds.controller.configure(config.control, self.board.power is not None)
        self.holds.use_percentile(config.percentile)
        self.config = config
        self._tell_controller(self.condition)
        self.update()
        self.actuator.rewrite()

    def close(self) -> None:
        self._cancel_wake()
        for lookout in (self._observer, self._watcher, self._meter):
            lookout.keep(False)
        self.actuator.close()

    def _woken(self) -> None:
        self._wake = None
        self.update()

    def _cancel_wake(self) -> None:
        if self._wake:
            self._wake.cancel()
            self._wake = None

    def _applied(self, asked: Bounds | None, actual: Clocks, took_s: float) -> None:
        self.holds.controller.applied(asked, actual, took_s, self.scheduler.now_s())
        if self.board.steps() != self._steps:
            self._tell_controller(self.condition)
        self.update()

    def _tell_controller(self, condition: Condition) -> None:
        self._steps = self.board.steps()
        self.holds.controller.observe(self._steps, condition, self.scheduler.now_s())

    def _pass_on(self, event: Event) -> None:
        if isinstance(event, Remark):
            log.log(logging.WARNING if event.is_warning else logging.INFO, "%s", event.text)
            return
        if isinstance(event, Question):
            self.learning.ask(event)
            return
        if hold := self.holds.by_id.get(event.hold_id):
            for peer in hold.peers:
                peer.notify("plan_changed", event.plan.to_json())

    def _start_observing(self, done: Callable[[Outcome[Condition]], None]) -> None:
        self.holds.refresh_profiles()
        self.holds.drop_orphans()
        self.scheduler.in_turn(self.board.inspect, done)

    def _start_watching(self, done: Callable[[Outcome[Activity]], None]) -> None:
        controller = self.holds.controller
        pids = self.holds.pids() if controller.knows_its_processes else set()
        # On this thread, as a few quick reads cost less than waking another.
        activity = self.board.activity.read(pids, controller.spares_gpu)
        # Two turns of the loop, so that a frame which began just before the look has been heard of.
        later = functools.partial(self.scheduler.call_later, 0.0)
        later(lambda: later(lambda: done(lambda: activity)))

    def _watched(self, activity: Activity) -> None:
        if self.holds.controller.hears_late:
            self.scheduler.call_later(_RELAY_S, functools.partial(self._judge, activity))
        else:
            self._judge(activity)

    def _judge(self, activity: Activity) -> None:
        self.holds.controller.watch(activity)
        self.update()

    def _start_metering(self, done: Callable[[Outcome[float | None]], None]) -> None:
        sensor = self.board.power
        self.scheduler.aside(sensor.read_w if sensor else lambda: None, done)

    def _metered(self, power_w: float | None) -> None:
        if power_w is not None:
            self.holds.controller.measure(power_w, self.scheduler.now_s())
            self.update_soon()
