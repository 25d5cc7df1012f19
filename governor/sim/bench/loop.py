"""The daemon's loop in virtual time: applications' frames, the real controller and the real board code."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from typing import Callable, Sequence

from governor.board.board import Board
from governor.control.controller import Controller
from governor.model.clocks import Clocks
from governor.model.plan import Goal
from governor.model.profile import Profile
from governor.sim.simulator import Job, Simulator

_OBSERVE_INTERVAL_S = 1.0
# Applications do not wait for a clock write; while one blocks, they are looked after this often.
_TICK_S = 0.0005


@dataclass(eq=False)
class Application:
    """Runs `frames` inferences, one a period or back to back, and holds its deadline meanwhile."""

    profile: Profile
    goal: Goal
    frames: int
    due_s: float = 0.0  # when the next frame starts
    before_frame: Callable[[int], None] = lambda frame: None
    latencies_ms: list[float] = field(default_factory=list)
    meter_mj: list[float] = field(default_factory=list)  # the board's energy so far, as each frame starts
    job: Job | None = None
    holding: bool = False

    @property
    def finished(self) -> bool:
        return len(self.latencies_ms) == self.frames


class Loop:
    def __init__(self, simulator: Simulator, board: Board, controller: Controller | None) -> None:
        """With no controller the clocks are left as they are."""
        self.switches = 0
        self._simulator = simulator
        self._time = simulator.time
        self._board = board
        self._controller = controller
        self._applications: Sequence[Application] = ()
        self._target: Clocks | None = None
        self._observe_at_s = 0.0 if controller else math.inf

    def play(self, *applications: Application) -> None:
        """Until the first application has finished."""
        self._applications = applications
        while not applications[0].finished:
            wake_at_s = self._govern(self._controller) if self._controller else math.inf
            jobs = [each.job for each in applications if each.job]
            starts_s = (each.due_s for each in applications if not (each.job or each.finished))
            if not applications[0].finished:
                self._simulator.wait(*jobs, until_s=min(wake_at_s, self._observe_at_s, *starts_s))
                self._tend(settled=True)

    def _tend(self, settled: bool = False) -> None:
        now_s = self._time.now_s()
        for hold_id, each in enumerate(self._applications):
            if each.job and each.job.done:
                self._end_frame(hold_id, each, each.job)
            if each.job or each.finished or now_s < each.due_s:
                continue
            if self._controller and not each.holding:
                if settled:
                    # Like a client, it waits for the answer before its first frame.
                    self._controller.set_hold(hold_id, each.profile.setup.model, each.goal, each.profile, now_s)
                    self._govern(self._controller)
                    each.holding, each.due_s = True, self._time.now_s()
                continue
            each.before_frame(len(each.latencies_ms))
            each.meter_mj.append(self._simulator.energy_mj())
            each.job = self._simulator.submit(each.profile.setup.model)

    def _end_frame(self, hold_id: int, each: Application, job: Job) -> None:
        each.job = None
        each.latencies_ms.append(job.latency_ms)
        each.due_s = max(each.due_s + (each.goal.period_ms or 0.0) / 1000, job.end_s)
        if self._controller:
            self._controller.report(hold_id, job.latency_ms, self._time.now_s())
            if each.finished:
                self._controller.release(hold_id, self._time.now_s())

    def _govern(self, controller: Controller) -> float:
        """Carry out the controller's decisions; returns when to ask it again."""
        if self._time.now_s() >= self._observe_at_s:
            condition = self._board.inspect()
            controller.observe(self._board.steps(), condition, self._time.now_s())
            self._observe_at_s = self._time.now_s() + _OBSERVE_INTERVAL_S
        while (decision := controller.decide(self._time.now_s())).clocks != self._target:
            self._switch(controller, decision.clocks)
        return math.inf if decision.wake_at_s is None else decision.wake_at_s

    def _switch(self, controller: Controller, target: Clocks | None) -> None:
        began_s = self._time.now_s()
        stop = self._time.repeat(_TICK_S, self._tend)
        if target is None:
            self._board.restore()
        actual = self._board.read_clocks() if target is None else self._board.pin(target)
        stop()
        self._target = target
        self.switches += 1
        controller.applied(target, actual, self._time.now_s() - began_s, self._time.now_s())
