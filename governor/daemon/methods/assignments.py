"""This device's part of a fleet plan: a saved one from `fleet apply`, and over it a live one from the agent."""

from __future__ import annotations

import asyncio
import math
import time
from typing import Any, NamedTuple

from governor.base import rpc_codes as codes
from governor.daemon.engine import Engine
from governor.daemon.holds import Registration
from governor.daemon.persistence import Persistence
from governor.daemon.saved_holds import SavedHold, SavedHolds
from governor.daemon.socket.peer import Peer
from governor.daemon.socket.requests import Assign, Params, SetDeadline
from governor.daemon.socket.rpc import Method, RpcError
from governor.fleet.assignment import Assignment

_LOOK_FOR_ROUTER_S = 1.0


class _Live(NamedTuple):
    assignment: Assignment
    uid: int
    ends_s: float  # monotonic, so that setting the wall clock back cannot prolong it


class AssignmentMethods:
    def __init__(self, engine: Engine, persistence: Persistence) -> None:
        self._engine = engine
        self._persistence = persistence
        self._last_live: _Live | None = None
        self._next_look: asyncio.TimerHandle | None = None

    def methods(self) -> dict[str, Method]:
        return {"assign": Method(Assign, self._assign), "assignment": Method(Params, lambda *_: self.current())}

    def current(self) -> dict[str, Any] | None:
        self.make_way_for_a_router()
        live = self._live()
        assignment = live.assignment if live else self._persistence.saved.assignment
        return assignment.model_dump(mode="json") if assignment else None

    def _router_for(self, saved: SavedHold) -> Registration | None:
        """Somebody who may not end the saved hold can stand in for it only with a deadline that is as strict."""
        holds, wanted = self._engine.holds, saved.request
        for hold in holds.by_id.values():
            # Until it tells of its link, a Router's hold is known only as one that reports its frames.
            if (hold.link or (hold.peer and hold.request.learn)) and hold.request.model == wanted.model:
                as_strict = (hold.request.deadline_ms or math.inf) <= (wanted.deadline_ms or 0.0)
                if as_strict or (hold.link and hold.uid in (saved.uid, 0)):
                    return hold
        return None

    def make_way_for_a_router(self) -> Registration | None:
        """A Router holds its own deadline. Beside the assignment's hold, its frames would be planned for twice."""
        saved = next((hold for hold in self._persistence.saved.holds if hold.assigned), None)
        router, editing = self._router_for(saved) if saved else None, self._persistence.is_editing
        if not editing:
            self._persistence.set_aside(saved if router else None)
        if self._next_look:
            self._next_look.cancel()
        if router or editing:
            self._next_look = asyncio.get_running_loop().call_later(_LOOK_FOR_ROUTER_S, self.make_way_for_a_router)
        return router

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
        if assignment and not assignment.offload:
            request = SetDeadline(model=assignment.model, persist=True, **assignment.goal()._asdict())
            added = SavedHold(uid=peer.uid, request=request, assigned=True)

        def replace(saved: SavedHolds) -> SavedHolds:
            _require_owner(peer, saved.assigned_by_uid)
            others = [hold for hold in saved.holds if not hold.assigned]
            return SavedHolds(holds=others, assignment=assignment, assigned_by_uid=peer.uid if assignment else None)

        await self._persistence.edit(replace, added)
        self._last_live = None
        own = self._persistence.hold(added) if added else None
        hold = self.make_way_for_a_router() or own
        await self._engine.settle()
        return self._engine.holds.controller.plan(hold.id).to_json() if hold and hold in self._engine.holds else None


def _require_owner(peer: Peer, owner_uid: int | None) -> None:
    if owner_uid not in (None, peer.uid) and not peer.is_admin:
        remedy = "Replace it with sudo, or end it with `sudo governor fleet clear`."
        raise RpcError(codes.NOT_PERMITTED, f"User {owner_uid} made the assignment.", remedy)
