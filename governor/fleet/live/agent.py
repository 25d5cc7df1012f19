"""The agent: reports this device to the fleet, and hands its part of the plan to the daemon."""

from __future__ import annotations

import logging
import time
from pathlib import Path
from typing import Any, Callable

from governor.base.errors import GovernorError, InputError
from governor.fleet.assignment import Assignment
from governor.fleet.live.broker import Broker, Received
from governor.fleet.live.config import DeviceConfig, FleetConfig
from governor.fleet.live.messages import RENEWALS, Decision, Part, Report, Task, decode, sentence
from governor.fleet.live.tasks import Tasks, routed_hold
from governor.fleet.live.transmit_power import TransmitPower
from governor.fleet.live.uptake import Uptake

log = logging.getLogger(__name__)


class Agent:
    def __init__(
        self, config: FleetConfig, device: DeviceConfig, call_daemon: Callable[..., Any], state_dir: Path
    ) -> None:
        self._config, self._device, self._call = config, device, call_daemon
        self._topic = config.broker.topics.report(device.name)
        self._broker = Broker(config.broker, [config.broker.topics.part(device.name)], self._topic)
        self._tasks = Tasks(device, state_dir)
        self._power, self._uptake = TransmitPower(device), Uptake()
        self._part: Part | None = None
        self._ends_s = 0.0
        self._assigned: Assignment | None = None
        self._follows = self._closing = False
        self._sent: object = None
        self._look_at_s = self._renew_at_s = self._looked_s = 0.0
        self._said: dict[str, str | None] = {}

    def step(self) -> None:
        """Waits for a message or for the next look at the device, and deals with it."""
        connections = self._broker.connections
        for received in self._broker.poll(self._look_at_s - time.monotonic()):
            self._hear(received)
        if time.monotonic() >= self._look_at_s or connections != self._broker.connections:
            self._look()

    def close(self) -> None:
        self._part, self._closing = None, True
        self._look()
        self._broker.close()

    def _hear(self, received: Received) -> None:
        try:
            part = decode(Part, received.payload) if received.payload else None
        except InputError as error:
            self._say("message", logging.WARNING, f"A message on {received.topic} is ignored. {error}")
            return
        if part:
            ends_s = received.ends_s(part.lifetime_s)
            # A lower number counts once the plan in force has expired, so a coordinator that lost count gets back in.
            stale = self._part and received.at_s < self._ends_s and part.number < self._part.number
            if stale or ends_s <= received.at_s:
                return
            self._ends_s = ends_s
        self._part = part
        # At once, but a flood of messages must not become a flood of calls to the daemon.
        self._look_at_s = min(self._look_at_s, self._looked_s + self._config.interval_s / 10)

    def _look(self) -> None:
        self._looked_s = now_s = time.monotonic()
        if now_s >= self._ends_s:
            self._part = None
        status, hold, task, problem = {}, None, None, None
        try:
            status = self._call("status")
            hold = routed_hold(status, self._device.model)
            task = self._tasks.describe(status, hold) if hold else None
            problem = self._follow(task, hold)
        except (GovernorError, OSError) as error:
            problem = str(error)
            self._power.set(None)
        self._say("problem", logging.WARNING, problem)
        if not self._closing:
            self._report(status, hold, task, problem)
        # From the end of this look, so that a slow daemon still leaves time to read from the broker.
        next_s = time.monotonic() + min(self._config.interval_s, self._config.lifetime_s / RENEWALS)
        self._look_at_s = min(next_s, self._ends_s) if self._part else next_s

    def _follow(self, task: Task | None, hold: dict[str, Any] | None) -> str | None:
        """Returns any problem. The daemon is told each time, as a restart loses its live assignment."""
        decision = self._part.decision if self._part else Decision()
        listed = not decision.offload or decision.server in self._device.servers
        if hold and task and decision.offload is not None and decision.model == task.model and listed:
            self._assign(hold, decision.offload, self._ends_s - time.monotonic(), self._way_to_the_server(decision))
            self._follows = True
            using, planned = (hold.get("link") or {}).get("server"), self._device.servers.get(decision.server or "")
            if using and planned and using != planned:
                return f"Its Router uses {using}, and follows the plan only if it lists {planned}."
            where = f"on {decision.server}" if decision.offload else "here"
            self._say("part", logging.INFO, f"By the fleet's plan, {task.model} runs {where}")
            return None
        self._power.set(None)
        assigned, self._assigned, self._follows = self._assigned, None, False
        if hold and hold.get("link") and not any(hold["link"].values()) and not self._closing:
            # A Router that names no server has no link to measure, and no plan can be made for it until it has.
            self._assign(hold, False, self._config.lifetime_s, {"server": next(iter(self._device.servers.values()))})
        elif assigned:
            # One that has expired ends the live assignment, and leaves alone any that `fleet apply` saved.
            self._call("assign", assignment={**assigned.model_dump(), "expires_unix_s": 0.0})
        self._say("part", logging.INFO, "No plan is in force, so this device decides for itself")
        return None if listed else f"The plan names the server {decision.server}, which this device's config does not."

    def _assign(self, hold: dict[str, Any], offload: bool, lasts_s: float, way: dict[str, Any]) -> None:
        goal = {key: hold[key] for key in ("model", "deadline_ms", "percentile")}
        expires_s = time.time() + lasts_s
        assignment = Assignment(device=self._device.name, offload=offload, expires_unix_s=expires_s, **goal, **way)
        self._call("assign", assignment=assignment.model_dump())
        self._assigned = assignment

    def _way_to_the_server(self, decision: Decision) -> dict[str, Any]:
        power_w = self._power.set(decision.tx_power_w if decision.offload else None)
        # A device that stays local still samples the link, and to the server that it would be sent to.
        way: dict[str, Any] = {"server": self._device.servers.get(decision.server or "")}
        if decision.offload:
            way.update(rate_mbit_s=decision.rate_mbit_s, bandwidth_mhz=decision.bandwidth_mhz, tx_power_w=power_w)
        return way

    def _report(
        self, status: dict[str, Any], hold: dict[str, Any] | None, task: Task | None, problem: str | None
    ) -> None:
        following = self._part if self._follows and not problem else None
        staying = self._uptake.problem(hold if following and following.decision.offload else None, self._looked_s)
        problem = problem or staying or self._power.problem
        report = Report(
            lifetime_s=self._config.lifetime_s,
            agent=self._broker.client_id,
            simulated=status.get("simulated", False),
            servers=list(self._device.servers),
            radio=self._power.describe(),
            task=task,
            plan=following.number if following else None,
            problem=problem and sentence(problem),
        )
        news = report, self._broker.connections
        if news != self._sent or self._looked_s >= self._renew_at_s:
            share = hold.get("offloaded_share") if hold else None
            self._broker.publish(self._topic, report.model_copy(update={"offloaded_share": share}))
            self._sent, self._renew_at_s = news, self._looked_s + self._config.lifetime_s / RENEWALS

    def _say(self, subject: str, level: int, text: str | None) -> None:
        """Logs only what has changed."""
        if text and text != self._said.get(subject):
            log.log(level, "%s", text)
        self._said[subject] = text
