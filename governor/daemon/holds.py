"""The holds in force, kept in step with the controller and with their profiles."""

from __future__ import annotations

import contextlib
import itertools
import logging
import os
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Callable

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.control.controller import Controller
from governor.control.types import Legacy, Wishes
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
        self.on_ended: Callable[[Registration, Legacy], None] = lambda hold, legacy: None
        self.power_mode: str | None = None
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
        goal = request.goal(self._percentile)
        limit = f"{goal.power_w:g} W" if goal.power_w else f"{goal.deadline_ms:g} ms"
        log.info("Hold %d: %s in %s", hold.id, request.model, limit, extra=hold.log_fields())
        return hold

    def change(self, hold: Registration, request: SetDeadline) -> None:
        """`request` names the hold's own model."""
        goal, stale = request.goal(self._percentile), self.why_stale(hold.profile, request)
        setting = request.program, self.power_mode
        wishes = Wishes(request.program is not None, request.compare, request.compute == "cpu", setting, stale)
        self.controller.set_hold(hold.id, request.model, goal, None if stale else hold.profile, self._now_s(), wishes)
        hold.request = request

    def remove(self, hold: Registration, orphaned: bool = True) -> None:
        """`orphaned` tells its guests that they may make holds of their own."""
        if self.by_id.pop(hold.id, None):
            for guest in hold.guests:
                guest.notify("released", {"id": hold.id, "orphaned": orphaned})
            self.on_ended(hold, self.controller.release(hold.id, self._now_s()))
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

    def use_power_mode(self, power_mode: str | None) -> None:
        if power_mode != self.power_mode:
            self.power_mode = power_mode
            for hold in self.by_id.values():
                with contextlib.suppress(GovernorError):  # a reload may have taken away the sensor that a limit needs
                    self.change(hold, hold.request)

    def why_stale(self, profile: Profile | None, request: SetDeadline) -> str | None:
        """For a profile that was learned, and can be learned again. A calibration's is the user's to replace."""
        if profile is None or profile.setup.origin != "learned" or not (request.learn and self.controller.may_learn):
            return None
        if request.power_w and not self.controller.has_sensor:
            return None  # the limit rests on it
        setup = profile.setup
        if setup.power_mode != self.power_mode:
            return f"The profile of {setup.model} was learned in another power mode, {setup.power_mode}."
        if request.program and setup.runtime and setup.runtime != request.program:
            return f"The program or its model has changed since {setup.model} was learned."
        return None

    def refresh_profiles(self) -> None:
        """Move holds to profiles that were calibrated or imported since they began."""
        stamps = {model: self.profiles.stamp(model) for model in {hold.request.model for hold in self.by_id.values()}}
        for hold in self.by_id.values():
            if stamps[hold.request.model] == hold.profile_stamp:
                continue
            earlier = hold.profile
            try:
                hold.profile, hold.profile_stamp = self.profiles.load(hold.request.model)
                self.change(hold, hold.request)
            except GovernorError as error:
                hold.profile, hold.profile_stamp = earlier, stamps[hold.request.model]
                log.warning("%s Hold %d keeps the profile that it has.", error, hold.id, extra=hold.log_fields())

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
