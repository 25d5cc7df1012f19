"""The fleet as the broker shows it: the latest message of each kind, for as long as it lives."""

from __future__ import annotations

import logging
from typing import Generic

from governor.base.errors import InputError
from governor.base.names import printable
from governor.fleet.live.broker import Received
from governor.fleet.live.messages import Kind, Part, Report, Summary, Topics, check_topic_name, decode

log = logging.getLogger(__name__)

MOST_DEVICES = 10_000
_WARNINGS_KEPT = 100


class Shelf(Generic[Kind]):
    """Messages of one kind, by the last word of their topics."""

    def __init__(self, kind: type[Kind]) -> None:
        self.messages: dict[str, Kind] = {}
        self._kind = kind
        self._ends_s: dict[str, float] = {}

    def put(self, name: str, received: Received) -> None:
        if not received.payload:
            self._remove(name)
            return
        if name not in self.messages and len(self.messages) >= MOST_DEVICES:
            raise InputError(f"A fleet has at most {MOST_DEVICES} devices.")
        message = decode(self._kind, received.payload)
        ends_s = received.ends_s(message.lifetime_s)
        if ends_s > received.at_s:
            self.messages[name], self._ends_s[name] = message, ends_s

    def expire(self, now_s: float) -> None:
        for name in [name for name, ends_s in self._ends_s.items() if ends_s <= now_s]:
            self._remove(name)

    def _remove(self, name: str) -> None:
        self.messages.pop(name, None)
        self._ends_s.pop(name, None)


class View:
    def __init__(self, topics: Topics) -> None:
        self.reports, self.parts, self.summaries = Shelf(Report), Shelf(Part), Shelf(Summary)
        self._topics = topics
        self._warned: set[str] = set()
        self._former_agents: dict[str, str] = {}

    @property
    def summary(self) -> Summary | None:
        return self.summaries.messages.get("")

    def hear(self, received: Received) -> None:
        name = received.topic.rpartition("/")[2]
        try:
            if received.topic == self._topics.summary:
                self.summaries.put("", received)
            elif check_topic_name(name) != name:
                raise InputError("Its name is not in Unicode's composed form.")
            elif received.topic == self._topics.part(name):
                self.parts.put(name, received)
            elif received.topic == self._topics.report(name):
                self._hear_report(name, received)
        except (InputError, ValueError) as error:
            self._warn_once(f"A message on {printable(received.topic[:300])} is ignored. {error}")

    def expire(self, now_s: float) -> None:
        for shelf in (self.reports, self.parts, self.summaries):
            shelf.expire(now_s)
        self._former_agents = {name: one for name, one in self._former_agents.items() if name in self.reports.messages}

    def _hear_report(self, name: str, received: Received) -> None:
        earlier = self.reports.messages.get(name)
        self.reports.put(name, received)
        later = self.reports.messages.get(name)
        if earlier and later and earlier.agent != later.agent:
            if self._former_agents.get(name) == later.agent:
                self._warn_once(f"Two devices are named {name}, and share one part of the plan. Rename one.")
            self._former_agents[name] = earlier.agent

    def _warn_once(self, text: str) -> None:
        if text not in self._warned:
            if len(self._warned) >= _WARNINGS_KEPT:
                self._warned.clear()
            self._warned.add(text)
            log.warning("%s", text)
