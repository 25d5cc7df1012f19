"""This device's part of a fleet plan: a saved one from `fleet apply`, and over it a live one from the agent."""

from __future__ import annotations

import asyncio
import logging
import time
from typing import Any, NamedTuple

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.daemon.engine import Engine
from governor.daemon.holds import Registration
from governor.daemon.persistence import Persistence, without
from governor.daemon.saved_holds import SavedHold, SavedHolds
from governor.daemon.socket.peer import Peer
from governor.daemon.socket.requests import Assign, Params, SetDeadline
from governor.daemon.socket.rpc import Method, RpcError
from governor.fleet.assignment import Assignment

log = logging.getLogger(__name__)


class _Live(NamedTuple):
    assignment: Assignment
    uid: int
    ends_s: float  # monotonic, so that setting the wall clock back cannot prolong it


class AssignmentMethods:
    def __init__(self, engine: Engine, persistence: Persistence) -> None:
        self._engine = engine
        self._persistence = persistence
        self._last_live: _Live | None = None
        self._handover: tuple[Registration, asyncio.Task[None]] | None = None

    def methods(self) -> dict[str, Method]:
        return {"assign": Method(Assign, self._assign), "assignment": Method(Params, lambda *_: self.current())}

    def current(self) -> dict[str, Any] | None:
        """A Router asks for this as soon as it has its hold, so here it is first known for one."""
        self._hand_over_soon()
        live = self._live()
        assignment = live.assignment if live else self._persistence.saved.assignment
        return assignment.model_dump(mode="json") if assignment else None

    def _router_of(self, model: str, uid: int) -> Registration | None:
        """Only a user who may end the assignment's hold can take its place."""
        holds = (hold for hold in self._engine.holds.by_id.values() if hold.link and hold.request.model == model)
        return next((hold for hold in holds if hold.uid in (uid, 0)), None)

    def _hand_over_soon(self) -> None:
        """A Router holds its own deadline. Beside the assignment's hold, its frames would be planned for twice."""
        saved = next((hold for hold in self._persistence.saved.holds if hold.assigned), None)
        router = self._router_of(saved.request.model, saved.uid) if saved else None
        if saved and router and not (self._handover and self._handover[0] is router):
            self._handover = router, asyncio.get_running_loop().create_task(self._hand_over(saved, router))

    async def _hand_over(self, saved: SavedHold, router: Registration) -> None:
        try:
            await self._persistence.edit(without(lambda hold: hold == saved))
            log.info("Hold %d is a Router's, so it replaces the assignment's hold", router.id)
        except GovernorError as error:
            log.warning("The assignment's hold stays beside the Router's. %s", error)

    def _live(self) -> _Live | None:
        return self._last_live if self._last_live and time.monotonic() < self._last_live.ends_s else None

    async def _assign(self, peer: Peer, params: Assign) -> object:
        assignment, live, plan = params.assignment, self._live(), None
        _require_owner(peer, live.uid if live else None)
        if assignment and assignment.expires_unix_s is not None:
            _require_owner(peer, self._persistence.saved.assigned_by_uid)
            self._last_live = _Live(assignment, peer.uid, time.monotonic() + assignment.expires_unix_s - time.time())
        else:
            plan = await self._save(peer, assignment)
        return {"assignment": self.current(), "plan": plan}

    async def _save(self, peer: Peer, assignment: Assignment | None) -> dict[str, Any] | None:
        """Returns the plan of its hold, or of the Router's that serves as one."""
        added = None
        router = self._router_of(assignment.model, peer.uid) if assignment and not assignment.offload else None
        if assignment and not assignment.offload and not router:
            request = SetDeadline(model=assignment.model, persist=True, **assignment.goal()._asdict())
            added = SavedHold(uid=peer.uid, request=request, assigned=True)

        def replace(saved: SavedHolds) -> SavedHolds:
            _require_owner(peer, saved.assigned_by_uid)
            others = [hold for hold in saved.holds if not hold.assigned]
            return SavedHolds(holds=others, assignment=assignment, assigned_by_uid=peer.uid if assignment else None)

        await self._persistence.edit(replace, added)
        self._last_live = None
        await self._engine.settle()
        hold = self._persistence.hold(added) if added else router
        return self._engine.holds.controller.plan(hold.id).to_json() if hold and hold in self._engine.holds else None


def _require_owner(peer: Peer, owner_uid: int | None) -> None:
    if owner_uid not in (None, peer.uid) and not peer.is_admin:
        remedy = "Replace it with sudo, or end it with `sudo governor fleet clear`."
        raise RpcError(codes.NOT_PERMITTED, f"User {owner_uid} made the assignment.", remedy)
