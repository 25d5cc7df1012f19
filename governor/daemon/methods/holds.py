"""The methods that make, feed and end holds."""

from __future__ import annotations

from dataclasses import dataclass

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.daemon.engine import Engine
from governor.daemon.holds import Registration
from governor.daemon.methods.rig import RigMethods
from governor.daemon.persistence import Persistence, without
from governor.daemon.saved_holds import SavedHold, SavedHolds
from governor.daemon.socket.peer import Peer
from governor.daemon.socket.requests import Assign, Params, Release, Report, SetDeadline
from governor.daemon.socket.rpc import Method, RpcError, encode

_MEASURING_NOTE = "A calibration or benchmark has the clocks; this plan takes effect when it ends."


@dataclass
class _Client:
    """A connection that has asked for a deadline. Without a hold it can still be calibrated."""

    request: SetDeadline | None = None  # None once it has released
    hold: Registration | None = None


class HoldMethods:
    def __init__(self, engine: Engine, persistence: Persistence, time: Timebase) -> None:
        self._engine = engine
        self._holds = engine.holds
        self._persistence = persistence
        self._clients: dict[Peer, _Client] = {}
        self.rig = RigMethods(engine, time, self._applications)

    def methods(self) -> dict[str, Method]:
        return {
            "set_deadline": Method(SetDeadline, self._set_deadline),
            "report": Method(Report, self._report),
            "release": Method(Release, self._release),
            "restore": Method(Params, self._restore),
            "assign": Method(Assign, self._assign),
            "assignment": Method(Params, self._assignment),
            **self.rig.methods(),
        }

    def peer_closed(self, peer: Peer) -> None:
        client = self._clients.pop(peer, None)
        if client and client.hold and client.hold.peer:
            self._holds.remove(client.hold)
            self._engine.update_soon()
        if self.rig.session and self.rig.session.peer is peer:
            self.rig.end()

    def _applications(self, model: str) -> dict[Peer, SetDeadline]:
        requests = ((peer, client.request) for peer, client in self._clients.items() if client.request)
        return {peer: request for peer, request in requests if request.model == model and not request.persist}

    def _set_deadline(self, peer: Peer, request: SetDeadline) -> object:
        client = self._clients.get(peer) or self._clients.setdefault(peer, _Client())
        hold = self._connection_hold(client)
        if request.persist or hold is None or hold.request.model != request.model:
            return self._begin(peer, client, request)
        client.request = request
        self._holds.change(hold, request)
        self._engine.update()
        return self._plan_of(hold) if self._engine.actuator.settled else self._plan_once_settled(hold)

    def _connection_hold(self, client: _Client) -> Registration | None:
        """The client's hold, if it is in force and ends with the connection."""
        hold = client.hold
        return hold if hold and hold.peer and hold in self._holds else None

    async def _begin(self, peer: Peer, client: _Client, request: SetDeadline) -> bytes:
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
            self._holds.remove(earlier)
        client.request, client.hold = request, hold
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
        plan = self._holds.controller.plan(hold.id)
        if self._engine.override:
            return encode(plan._replace(notes=(*plan.notes, _MEASURING_NOTE)).to_json())
        return hold.encode(plan)

    def _report(self, peer: Peer, report: Report) -> None:
        client, session = self._clients.get(peer), self.rig.session
        measured = session and client and client.request and client.request.model == session.model
        if measured and session:
            session.recorder.report(report.latency_ms)
        if client and client.hold and client.hold.id in self._holds.by_id:
            # Latencies at a rig's clocks say nothing about the controller's.
            if self._engine.override is None:
                self._holds.controller.report(client.hold.id, report.latency_ms, self._engine.scheduler.now_s())
                self._engine.update_soon()
        elif not measured:
            raise RpcError(codes.NO_HOLD, "This connection has no hold to report on.", "Call set_deadline first.")

    async def _release(self, peer: Peer, params: Release) -> object:
        client = self._clients.get(peer)
        if params.id is not None:
            ended = await self._end([self._hold_by_id(peer, params.id)], peer)
        elif client and params.model is None:
            # Even when its own request was refused, an application must not end what `governor set` made.
            ended = await self._end([client.hold] if client.hold and client.hold in self._holds else [], peer)
            client.request, client.hold = None, None
        else:
            mine = without(lambda saved: _may_end(peer, saved.uid) and params.model in (None, saved.request.model))
            ended = [saved.request.model for saved in await self._persistence.edit(mine)]
        await self._engine.settle()
        return {"released": ended, "remaining": len(self._holds.by_id)}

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
                self._holds.remove(hold)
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

    async def _assign(self, peer: Peer, params: Assign) -> object:
        assignment, added = params.assignment, None
        if assignment and not assignment.offload:
            request = SetDeadline(model=assignment.model, persist=True, **assignment.goal()._asdict())
            added = SavedHold(uid=peer.uid, request=request, assigned=True)

        def replace(saved: SavedHolds) -> SavedHolds:
            owner = saved.assigned_by_uid
            if owner is not None and not _may_end(peer, owner):
                raise RpcError(codes.NOT_PERMITTED, f"User {owner} made the assignment.", "Replace it with sudo.")
            others = [hold for hold in saved.holds if not hold.assigned]
            return SavedHolds(holds=others, assignment=assignment, assigned_by_uid=peer.uid if assignment else None)

        await self._persistence.edit(replace, added)
        await self._engine.settle()
        plan = added and self._holds.controller.plan(self._persistence.hold(added).id).to_json()
        return {"assignment": self._assignment(peer, params), "plan": plan}

    def _assignment(self, _peer: Peer, _params: Params) -> object:
        assignment = self._persistence.saved.assignment
        return assignment and assignment.model_dump(mode="json")


def _may_end(peer: Peer, owner_uid: int) -> bool:
    return peer.uid == owner_uid or peer.is_admin
