"""One look at a running fleet, for `fleet status`."""

from __future__ import annotations

import contextlib
import time
from typing import Any

from governor.base.errors import GovernorError
from governor.fleet.live.broker import Broker
from governor.fleet.live.config import BrokerConfig
from governor.fleet.live.messages import Decision
from governor.fleet.live.view import View

# MQTT does not mark the last retained message, so a pause stands for it.
_QUIET_S = 0.5
_CONNECT_S = 10.0


def look(config: BrokerConfig) -> dict[str, Any]:
    view = View(config.topics)
    with contextlib.closing(Broker(config, config.topics.everything)) as broker:
        broker.warns = False
        until_s = time.monotonic() + _CONNECT_S
        while time.monotonic() < until_s:
            was_connected = broker.connected
            inbox = broker.poll(until_s - time.monotonic())
            if broker.problem:
                raise GovernorError(broker.problem)
            for received in inbox:
                view.hear(received)
            if broker.connected and (not was_connected or any(received.retained for received in inbox)):
                until_s = time.monotonic() + _QUIET_S
        if not broker.connected:
            raise GovernorError(f"The broker at {config.url} does not answer.", "Check that it is running.")
    return describe(view)


def describe(view: View) -> dict[str, Any]:
    devices = []
    for name, report in sorted(view.reports.messages.items()):
        part = view.parts.messages.get(name)
        told = report.model_dump(include={"simulated", "task", "offloaded_share", "problem"})
        decision = (part.decision if part else Decision()).model_dump(exclude={"model"})
        devices.append({"name": name, **told, "plan": part and part.number, "follows": report.plan, **decision})
    summary = view.summary
    return {"coordinator": summary and summary.model_dump(exclude={"version", "lifetime_s"}), "devices": devices}
