"""The holds in force, kept in step with the controller and with their profiles."""

from __future__ import annotations

import itertools
import logging
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Callable

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.control.controller import Controller
from governor.daemon.profile_cache import Profiles
from governor.daemon.socket import quotas
from governor.daemon.socket.requests import Link, SetDeadline
from governor.daemon.socket.rpc import RpcError, encode
from governor.model.plan import Plan
from governor.model.profile import Profile
from governor.store.profiles import UnknownModelError

if TYPE_CHECKING:
    from governor.daemon.socket.peer import Peer

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Registration:
    """Who holds what. What its frames have shown is the controller's to keep."""

    id: int
    uid: int
    peer: Peer | None  # None for a hold that persists
    request: SetDeadline
    profile: Profile | None  # None while it is being learned
    profile_stamp: object
    guests: list[Peer] = field(default_factory=list)  # connections that have joined it, such as forked workers
    key: str = field(default_factory=lambda: os.urandom(8).hex())  # which they name it by
    link: Link | None = None
    _encoded: tuple[Plan | None, bytes] = (None, b"")

    @property
    def peers(self) -> list[Peer]:
        return [self.peer, *self.guests] if self.peer else self.guests

    def encode(self, plan: Plan) -> bytes:
        """Encoding is most of the cost of an unchanged set_deadline, so the last answer is kept."""
        if plan is not self._encoded[0]:
            self._encoded = plan, encode({**plan.to_json(), "key": self.key})
        return self._encoded[1]

    def log_fields(self) -> dict[str, object]:
        """Journal fields, for `journalctl GOVERNOR_MODEL=resnet152`."""
        return {"GOVERNOR_HOLD": self.id, "GOVERNOR_MODEL": self.request.model, "GOVERNOR_UID": self.uid}


class Holds:
    def __init__(
        self, controller: Controller, profiles: Profiles, now_s: Callable[[], float], percentile: float
    ) -> None:
        self.by_id: dict[int, Registration] = {}
        self.on_added: Callable[[], None] = lambda: None
        self.controller = controller
        self.profiles = profiles
        self._now_s = now_s
        self._percentile = percentile
        self._ids = itertools.count(1)

    def __contains__(self, hold: Registration) -> bool:
        return hold.id in self.by_id

    def add(self, request: SetDeadline, uid: int, peer: Peer | None) -> Registration:
        if len(self.by_id) >= quotas.HOLDS:
            raise RpcError(codes.OVER_LIMIT, f"{quotas.HOLDS} holds are in force.", "Release some.")
        hold = Registration(next(self._ids), uid, peer, request, *self._profile_for(request))
        self.change(hold, request)
        self.by_id[hold.id] = hold
        self.on_added()
        log.info("Hold %d: %s in %g ms", hold.id, request.model, request.deadline_ms, extra=hold.log_fields())
        return hold

    def change(self, hold: Registration, request: SetDeadline) -> None:
        """`request` names the hold's own model."""
        goal = request.goal(self._percentile)
        self.controller.set_hold(hold.id, request.model, goal, hold.profile, self._now_s())
        hold.request = request

    def remove(self, hold: Registration, orphaned: bool = True) -> None:
        """`orphaned` tells its guests that they may make holds of their own."""
        if self.by_id.pop(hold.id, None):
            for guest in hold.guests:
                guest.notify("released", {"id": hold.id, "orphaned": orphaned})
            self.controller.release(hold.id, self._now_s())
            log.info("Hold %d ended", hold.id, extra=hold.log_fields())

    def pids(self) -> set[int]:
        return {peer.pid for hold in self.by_id.values() for peer in hold.peers}

    def drop_orphans(self) -> None:
        for hold in list(self.by_id.values()):
            if hold.peer and hold.peer.is_orphan():
                hold.peer.disconnect()

    def use_percentile(self, percentile: float) -> None:
        """For the holds that name none."""
        if percentile != self._percentile:
            self._percentile = percentile
            for hold in self.by_id.values():
                self.change(hold, hold.request)

    def refresh_profiles(self) -> None:
        """Move holds to profiles that were calibrated or imported since they began."""
        stamps = {model: self.profiles.stamp(model) for model in {hold.request.model for hold in self.by_id.values()}}
        for hold in self.by_id.values():
            if stamps[hold.request.model] == hold.profile_stamp:
                continue
            try:
                hold.profile, hold.profile_stamp = self.profiles.load(hold.request.model)
            except GovernorError as error:
                hold.profile_stamp = stamps[hold.request.model]
                log.warning("%s Hold %d keeps the profile that it has.", error, hold.id, extra=hold.log_fields())
            else:
                self.change(hold, hold.request)

    def _profile_for(self, request: SetDeadline) -> tuple[Profile | None, object]:
        # Holds of one model share one object, and so one table in the controller.
        stamp = self.profiles.stamp(request.model)
        for hold in self.by_id.values():
            if stamp and hold.profile and hold.profile_stamp == stamp:
                return hold.profile, stamp
        try:
            return self.profiles.load(request.model)
        except UnknownModelError:
            if request.learn:
                return None, None
            raise
