"""The methods that make, feed and end holds."""

from __future__ import annotations

import asyncio
import time
from dataclasses import dataclass

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.control.types import Frame
from governor.daemon.engine import Engine
from governor.daemon.holds import Registration
from governor.daemon.methods.assignments import AssignmentMethods
from governor.daemon.methods.rig import RigMethods
from governor.daemon.persistence import Persistence, without
from governor.daemon.saved_holds import SavedHold
from governor.daemon.socket.peer import Peer
from governor.daemon.socket.requests import Begin, Join, Offloaded, Params, Release, Report, SetDeadline, TellLink
from governor.daemon.socket.rpc import Method, RpcError

# A time further back than this is on another clock, as in a container with a time namespace of its own.
_OLDEST_S = 60.0
_CLOCK_SLACK_S = 0.001
_STORE_WITHIN_S, _STORE_POLL_S = 8.0, 0.02


@dataclass
class _Client:
    """A connection that has asked for a deadline. Without a hold it can still be calibrated."""

    request: SetDeadline | None = None  # None once it has released
    hold: Registration | None = None


class HoldMethods:
    def __init__(self, engine: Engine, persistence: Persistence, timebase: Timebase) -> None:
        self._engine = engine
        self._holds = engine.holds
        self._persistence = persistence
        self._clients: dict[Peer, _Client] = {}
        self.assignments = AssignmentMethods(engine, persistence)
        self.rig = RigMethods(engine, timebase, self._applications)

    def methods(self) -> dict[str, Method]:
        return {
            "set_deadline": Method(SetDeadline, self._set_deadline),
            "join": Method(Join, self._join),
            "begin": Method(Begin, self._begin_frame),
            "report": Method(Report, self._report),
            "offloaded": Method(Offloaded, self._offloaded),
            "link": Method(TellLink, self._link),
            "hold.status": Method(Params, self._status),
            "release": Method(Release, self._release),
            "restore": Method(Params, self._restore),
            **self.assignments.methods(),
            **self.rig.methods(),
        }

    def peer_closed(self, peer: Peer) -> None:
        client = self._clients.pop(peer, None)
        if client and client.hold and client.hold.peer:
            self._leave(client.hold, peer)
            self._engine.update_soon()
        if self.rig.session and self.rig.session.peer is peer:
            self.rig.end()

    def _leave(self, hold: Registration, peer: Peer) -> None:
        if peer in hold.guests:
            hold.guests.remove(peer)
        else:
            self._holds.remove(hold)

    def _applications(self, model: str) -> dict[Peer, SetDeadline]:
        requests = ((peer, client.request) for peer, client in self._clients.items() if client.request)
        return {peer: request for peer, request in requests if request.model == model and not request.persist}

    def _set_deadline(self, peer: Peer, request: SetDeadline) -> object:
        client = self._clients.get(peer) or self._clients.setdefault(peer, _Client())
        hold = self._connection_hold(client)
        if request.persist or hold is None or hold.request.model != request.model:
            return self._start_hold(peer, client, request)
        client.request = request
        self._holds.change(hold, request)
        self._engine.update()
        return self._plan_of(hold) if self._engine.actuator.settled else self._plan_once_settled(hold)

    def _connection_hold(self, client: _Client) -> Registration | None:
        """The client's hold, if it is in force and ends with the connection."""
        hold = client.hold
        return hold if hold and hold.peer and hold in self._holds else None

    async def _start_hold(self, peer: Peer, client: _Client, request: SetDeadline) -> bytes:
        """A refusal leaves the connection's earlier hold as it was."""
        earlier = self._connection_hold(client)
        if earlier is None:
            client.request = request
        if not self._holds.by_id and not self.rig.session:
            await self._engine.observe()  # the power mode may have changed while nobody was looking
        if request.persist:
            saved = SavedHold(uid=peer.uid, request=request)
            await self._persistence.edit(lambda unchanged: unchanged, saved)
            hold = self._persistence.hold(saved)
        else:
            hold = self._holds.add(request, peer.uid, peer)
        if earlier:
            self._leave(earlier, peer)
        client.request, client.hold = request, hold
        self.assignments.make_way_for_a_router()
        return await self._plan_once_settled(hold)

    async def _plan_once_settled(self, hold: Registration) -> bytes:
        try:
            await self._engine.settle()
        except GovernorError:
            if hold.peer:
                self._holds.remove(hold)
                await self._engine.settle_if_possible()
            raise
        if hold not in self._holds:
            raise RpcError(codes.NO_HOLD, "The hold was released while it was being set.")
        return self._plan_of(hold)

    def _plan_of(self, hold: Registration) -> bytes:
        return hold.encode(self._holds.controller.plan(hold.id))

    def _hold_by_key(self, peer: Peer, key: str | None) -> Registration | None:
        holds = (hold for hold in self._holds.by_id.values() if hold.key == key and hold.peer)
        return next((hold for hold in holds if _may_end(peer, hold.uid)), None)

    def _join(self, peer: Peer, params: Join) -> bytes:
        hold = self._hold_by_key(peer, params.key)
        if hold is None:
            raise RpcError(codes.NO_HOLD, "You have no hold with that key.", "Call set_deadline to make one.")
        client = self._clients.setdefault(peer, _Client())
        earlier = self._connection_hold(client)
        if earlier is not hold:
            if earlier:
                self._leave(earlier, peer)
                self._engine.update_soon()
            hold.guests.append(peer)
            client.request, client.hold = hold.request, hold
        return self._plan_of(hold)

    def _begin_frame(self, peer: Peer, params: Begin) -> None:
        if hold := self._hold_for_frames(peer):
            now_s = self._engine.scheduler.now_s()
            at_s = now_s - (_age_s(params.at_s) or 0.0)
            self._holds.controller.begin(hold.id, at_s, params.work, now_s, hurried=params.waited_ms > 0)
            self._engine.update_soon()

    def _report(self, peer: Peer, report: Report) -> None:
        hold, session, now_s = self._hold_for_frames(peer), self.rig.session, self._engine.scheduler.now_s()
        age_s = _age_s(report.end_s)
        if session and self._is_measured(peer) and not report.abandoned:
            session.recorder.report(report.latency_ms, age_s or 0.0, report.work)
        if hold:
            end_s = None if age_s is None else now_s - age_s
            frame = Frame(report.latency_ms, end_s, report.work, report.abandoned, report.waited_ms)
            self._holds.controller.report(hold.id, frame, now_s)
            self._engine.update_soon()

    def _offloaded(self, peer: Peer, params: Offloaded) -> None:
        if hold := self._hold_for_frames(peer):
            self._holds.controller.offloaded(hold.id, params.took_ms, self._engine.scheduler.now_s())
            self._engine.update_soon()

    async def _link(self, peer: Peer, params: TellLink) -> object:
        """Answers with all that a choice between here and a server needs, for far less than `status` costs."""
        plan, sensor = None, self._engine.board.power
        if hold := self._hold_by_key(peer, params.key):
            hold.link, plan = params.link, self._holds.controller.plan(hold.id).to_json()
        power_w = await asyncio.get_running_loop().run_in_executor(None, sensor.read_w) if sensor else None
        return {"plan": plan, "power_w": power_w, "assignment": self.assignments.current()}

    def _hold_for_frames(self, peer: Peer) -> Registration | None:
        """None for an application that has no hold and is being calibrated."""
        client = self._clients.get(peer)
        if client and client.hold and client.hold.id in self._holds.by_id:
            return client.hold
        if self._is_measured(peer):
            return None
        raise RpcError(codes.NO_HOLD, "This connection has no hold to report on.", "Call set_deadline first.")

    def _is_measured(self, peer: Peer) -> bool:
        client, session = self._clients.get(peer), self.rig.session
        return bool(session and client and client.request and client.request.model == session.model)

    def _status(self, peer: Peer, _params: Params) -> object:
        hold = self._hold_for_frames(peer)
        return hold and self._holds.controller.describe(hold.id)

    async def _release(self, peer: Peer, params: Release) -> object:
        client = self._clients.get(peer)
        if params.id is not None:
            ended = await self._end([self._hold_by_id(peer, params.id)], peer)
        elif client and client.hold and peer in client.hold.guests and params.model is None:
            self._leave(client.hold, peer)
            ended, client.request, client.hold = [], None, None
        elif client and params.model is None:
            # Even when its own request was refused, an application must not end what `governor set` made.
            ended = await self._end([client.hold] if client.hold and client.hold in self._holds else [], peer)
            whole = client.request is not None and client.request.program is not None
            client.request, client.hold = None, None
            if whole:
                await self._until_stored()
        else:
            mine = without(lambda saved: _may_end(peer, saved.uid) and params.model in (None, saved.request.model))
            ended = [saved.request.model for saved in await self._persistence.edit(mine)]
        await self._engine.settle()
        return {"released": ended, "remaining": len(self._holds.by_id)}

    async def _until_stored(self) -> None:
        """So that the next run finds what this one has learned, if that takes no longer than a user would wait."""
        await self._engine.settle()
        until_s = time.monotonic() + _STORE_WITHIN_S
        while self._engine.learning.unstored and time.monotonic() < until_s:
            await asyncio.sleep(_STORE_POLL_S)

    def _hold_by_id(self, peer: Peer, hold_id: int) -> Registration:
        hold = self._holds.by_id.get(hold_id)
        if hold is None:
            raise RpcError(codes.NO_HOLD, "There is no hold with that id.", "`governor status` lists them.")
        if not _may_end(peer, hold.uid):
            raise RpcError(codes.NOT_PERMITTED, f"Hold {hold_id} belongs to user {hold.uid}.", "Release it with sudo.")
        return hold

    async def _end(self, holds: list[Registration], asker: Peer) -> list[str]:
        for hold in holds:
            if hold.peer:
                self._holds.remove(hold, orphaned=hold.peer is asker)
                if hold.peer is not asker:
                    hold.peer.notify("released", {"id": hold.id})
        keys = {(hold.uid, hold.request.model) for hold in holds if not hold.peer}
        if keys:
            await self._persistence.edit(without(lambda saved: saved.key in keys))
        return [hold.request.model for hold in holds]

    async def _restore(self, peer: Peer, _params: Params) -> object:
        if not peer.is_admin:
            raise RpcError(codes.NOT_PERMITTED, "Only root may end everybody's holds.", "Run it with sudo.")
        self.rig.end()
        self._persistence.set_aside(None)  # so that it ends with the others
        try:
            ended = await self._end(list(self._holds.by_id.values()), peer)
        except GovernorError:
            # A full disk must not keep the clocks pinned.
            self._persistence.suspend()
            raise
        finally:
            self._engine.actuator.rewrite()
            await self._engine.settle()
        return {"released": ended, "remaining": len(self._holds.by_id)}


def _age_s(at_s: float | None) -> float | None:
    """How long ago a client's moment was, or None if it gave none that can be right."""
    age_s = None if at_s is None else time.monotonic() - at_s
    return max(age_s, 0.0) if age_s is not None and -_CLOCK_SLACK_S <= age_s <= _OLDEST_S else None


def _may_end(peer: Peer, owner_uid: int) -> bool:
    return peer.uid == owner_uid or peer.is_admin
