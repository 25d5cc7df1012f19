"""The `rig.*` methods: one client at a time steps the clocks and reads what was recorded."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import time
from dataclasses import dataclass
from typing import Callable

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.calibrate.recorder import INSPECT_INTERVAL_S, Recorder
from governor.daemon.engine import Engine
from governor.daemon.socket import quotas
from governor.daemon.socket.peer import Peer
from governor.daemon.socket.requests import Named, Params, RigPin, RigRead, SetDeadline
from governor.daemon.socket.rpc import Method, RpcError
from governor.model.clocks import Clocks

log = logging.getLogger(__name__)


@dataclass
class Session:
    peer: Peer
    model: str
    recorder: Recorder
    used_at_s: float = 0.0


class RigMethods:
    def __init__(
        self, engine: Engine, timebase: Timebase, applications: Callable[[str], dict[Peer, SetDeadline]]
    ) -> None:
        """`applications` gives the connected clients that run a model."""
        self._engine = engine
        self._timebase = timebase
        self._applications = applications
        self._watcher: asyncio.Task[None] | None = None  # the loop keeps only a weak reference
        self.session: Session | None = None

    def methods(self) -> dict[str, Method]:
        return {
            "rig.open": Method(Named, self._open),
            "rig.steps": Method(Params, lambda peer, _: self._session_of(peer).recorder.steps().to_json()),
            "rig.memory_note": Method(Params, lambda peer, _: self._session_of(peer).recorder.memory_note()),
            "rig.pin": Method(RigPin, self._pin),
            "rig.read": Method(RigRead, self._read),
            "rig.close": Method(Params, self._close),
        }

    def end(self) -> None:
        session, self.session = self.session, None
        if session is None:
            return
        session.recorder.close()
        self._engine.set_override(None)
        self._engine.update()
        log.info("Measuring of %s ended", session.model)

    def _open(self, peer: Peer, params: Named) -> object:
        if self.session:
            problem = f"Process {self.session.peer.pid} is measuring {self.session.model}."
            raise RpcError(codes.BUSY, problem, "Wait for it to finish, or stop it.")
        self.session = Session(peer, params.model, Recorder(self._engine.board, self._timebase))
        self._watcher = asyncio.get_running_loop().create_task(self._watch(self.session))
        log.info("Measuring %s for user %d", params.model, peer.uid)
        return self._session_of(peer).recorder.info._asdict()

    async def _pin(self, peer: Peer, params: RigPin) -> object:
        session, engine = self._session_of(peer), self._engine
        if params.clocks is None:
            engine.set_override(None)
        else:
            # Rounding into the usable steps keeps every client above the floor and inside the power mode.
            asked = Clocks.from_json(params.clocks.model_dump())
            usable = engine.board.steps().round_up(asked)
            clocks = Clocks(*(rate and step for rate, step in zip(asked, usable)))
            engine.set_override(clocks, f"a calibration or benchmark of {session.model}")
            # The same clocks may be asked for again because another program changed them.
            engine.actuator.rewrite()
        await engine.settle()
        return engine.actuator.actual.to_json()

    async def _read(self, peer: Peer, params: RigRead) -> object:
        session = self._session_of(peer)
        recording = await asyncio.get_running_loop().run_in_executor(None, session.recorder.read, params.wait_s)
        live = self._applications(session.model)
        deadline_ms = min(
            (request.goal(self._engine.config.percentile).deadline_ms for request in live.values()), default=None
        )
        return recording._replace(live_pids=[client.pid for client in live], live_deadline_ms=deadline_ms)

    async def _close(self, peer: Peer, _params: Params) -> None:
        if self.session and self.session.peer is peer:
            self.end()
            await self._engine.settle()

    def _session_of(self, peer: Peer) -> Session:
        session = self.session
        if session is None or session.peer is not peer:
            problem = "This client is not measuring: it was idle for too long, or the clocks were restored."
            raise RpcError(codes.NO_HOLD, problem, "Start again; `calibrate --resume` keeps the points so far.")
        session.used_at_s = time.monotonic()
        return session

    async def _watch(self, session: Session) -> None:
        while self.session is session:
            # A client stopped with Ctrl-Z must not keep the board slow for ever.
            if time.monotonic() > session.used_at_s + quotas.RIG_IDLE_S:
                self.end()
            elif self._engine.override:
                with contextlib.suppress(GovernorError):  # the next read reports a board that has failed
                    await self._engine.actuator.run(session.recorder.inspect)
            await asyncio.sleep(INSPECT_INTERVAL_S)
