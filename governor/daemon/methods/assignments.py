"""This device's part of a fleet plan: a saved one from `fleet apply`, and over it a live one from the agent."""

from __future__ import annotations

import time
from typing import Any, NamedTuple

from governor.base import rpc_codes as codes
from governor.daemon.engine import Engine
from governor.daemon.persistence import Persistence
from governor.daemon.saved_holds import SavedHold, SavedHolds
from governor.daemon.socket.peer import Peer
from governor.daemon.socket.requests import Assign, Params, SetDeadline
from governor.daemon.socket.rpc import Method, RpcError
from governor.fleet.assignment import Assignment


class _Live(NamedTuple):
    assignment: Assignment
    uid: int
    ends_s: float  # monotonic, so that setting the wall clock back cannot prolong it


class AssignmentMethods:
    def __init__(self, engine: Engine, persistence: Persistence) -> None:
        self._engine = engine
        self._persistence = persistence
        self._last_live: _Live | None = None

    def methods(self) -> dict[str, Method]:
        return {"assign": Method(Assign, self._assign), "assignment": Method(Params, lambda *_: self.current())}

    def current(self) -> dict[str, Any] | None:
        live = self._live()
        assignment = live.assignment if live else self._persistence.saved.assignment
        return assignment.model_dump(mode="json") if assignment else None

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
        """Returns the plan of its hold, if it has one."""
        added = None
        if assignment and not assignment.offload:
            request = SetDeadline(model=assignment.model, persist=True, **assignment.goal()._asdict())
            added = SavedHold(uid=peer.uid, request=request, assigned=True)

        def replace(saved: SavedHolds) -> SavedHolds:
            _require_owner(peer, saved.assigned_by_uid)
            others = [hold for hold in saved.holds if not hold.assigned]
            return SavedHolds(holds=others, assignment=assignment, assigned_by_uid=peer.uid if assignment else None)

        await self._persistence.edit(replace, added)
        self._last_live = None
        await self._engine.settle()
        return self._engine.holds.controller.plan(self._persistence.hold(added).id).to_json() if added else None


def _require_owner(peer: Peer, owner_uid: int | None) -> None:
    if owner_uid not in (None, peer.uid) and not peer.is_admin:
        remedy = "Replace it with sudo, or end it with `sudo governor fleet clear`."
        raise RpcError(codes.NOT_PERMITTED, f"User {owner_uid} made the assignment.", remedy)
