"""The coordinator: plans again as devices join, leave or change, and keeps each one's part alive at the broker."""

from __future__ import annotations

import logging
import time
from pathlib import Path

from governor.fleet.live.broker import Broker
from governor.fleet.live.config import FleetConfig
from governor.fleet.live.messages import RENEWALS, Part, Summary
from governor.fleet.live.numbering import Numbering
from governor.fleet.live.replanning import Plan, replan
from governor.fleet.live.view import View

log = logging.getLogger(__name__)


class Coordinator:
    def __init__(self, config: FleetConfig, state_dir: Path) -> None:
        self._config, self._topics = config, config.broker.topics
        self._broker = Broker(config.broker, self._topics.everything, self._topics.summary)
        self._numbering = Numbering(state_dir)
        self._view = View(self._topics)
        self._plan = Plan({}, 0.0)
        self._planned_for: object = None
        self._connections = 0
        self._turn_at_s = self._renew_at_s = 0.0
        self._rival_seen = False

    def step(self) -> None:
        """Waits for a message or for the next turn at planning, and deals with it."""
        for received in self._broker.poll(self._turn_at_s - time.monotonic()):
            self._view.hear(received)
            if received.topic == self._topics.summary and received.payload and not received.retained:
                self._warn_of_a_rival()
        renewal_s = self._config.lifetime_s / RENEWALS
        if self._connections != self._broker.connections:
            # The turn waits, so that the retained reports and the plan in force arrive first.
            self._connections, self._renew_at_s = self._broker.connections, 0.0
        elif time.monotonic() < self._turn_at_s:
            return
        elif self._broker.connected:
            self._turn(renewal_s)
        self._turn_at_s = time.monotonic() + min(self._config.interval_s, renewal_s / 2)

    def close(self) -> None:
        """The parts stay until they expire, so that a restart disturbs nobody."""
        self._broker.close()

    def _turn(self, renewal_s: float) -> None:
        now_s, earlier = time.monotonic(), self._plan.decisions
        self._view.expire(now_s)
        self._replan()
        decisions, lifetime_s, number = self._plan.decisions, self._config.lifetime_s, self._numbering.number
        renewing = now_s >= self._renew_at_s
        for name in earlier.keys() - decisions.keys():
            self._broker.publish(self._topics.part(name), None)
        for name, decision in decisions.items():
            if renewing or decision != earlier.get(name):
                part = Part(lifetime_s=lifetime_s, number=number, decision=decision)
                self._broker.publish(self._topics.part(name), part)
        if renewing or decisions != earlier:
            load, capacity = self._plan.server_load, self._config.coordinator.server_capacity
            summary = Summary(lifetime_s=lifetime_s, number=number, server_load=load, server_capacity=capacity)
            self._broker.publish(self._topics.summary, summary)
        if renewing:
            self._renew_at_s = now_s + renewal_s

    def _replan(self) -> None:
        # What the broker has from an earlier coordinator is the plan in force, until this one has decided.
        inherited = self._view.parts.messages
        numbers = [part.number for part in inherited.values()]
        for number in [*numbers, self._view.summary.number if self._view.summary else 0]:
            self._numbering.catch_up(number)
        reports = self._view.reports.messages
        facts = {name: (report.task, report.radio, report.servers) for name, report in reports.items()}
        if facts == self._planned_for:
            return
        standing = {**{name: part.decision for name, part in inherited.items()}, **self._plan.decisions}
        plan = replan(reports, standing, self._config.coordinator)
        if plan.decisions != self._plan.decisions:
            self._numbering.advance()
            offloading = sum(bool(decision.offload) for decision in plan.decisions.values())
            changed = sum(decision != standing.get(name) for name, decision in plan.decisions.items())
            counts = offloading, len(plan.decisions), changed
            log.info("Plan %d: %d of %d devices offload; %d changed", self._numbering.number, *counts)
        self._plan, self._planned_for = plan, facts

    def _warn_of_a_rival(self) -> None:
        if not self._rival_seen:
            log.warning("Another coordinator is planning under %s/. Stop one of them.", self._topics.prefix)
        self._rival_seen = True
