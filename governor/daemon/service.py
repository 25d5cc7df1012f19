"""The daemon's life: start, serve, reload, and always give the board back."""

from __future__ import annotations

import asyncio
import contextlib
import logging
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Callable, Coroutine, Mapping

from governor.base.errors import GovernorError
from governor.base.timebase import Timebase
from governor.board.board import Board
from governor.board.undo.lock import StateLock, sole_governor
from governor.daemon import metrics, systemd
from governor.daemon.engine import Engine
from governor.daemon.methods.holds import HoldMethods
from governor.daemon.methods.status import collect_status
from governor.daemon.persistence import Persistence
from governor.daemon.profile_cache import Profiles
from governor.daemon.scheduler import LoopScheduler
from governor.daemon.searcher import Searcher
from governor.daemon.socket import quotas
from governor.daemon.socket.listener import listen
from governor.daemon.socket.peer import Peer, Peers
from governor.daemon.socket.requests import Params, StoreProfile
from governor.daemon.socket.rpc import Dispatcher, Method
from governor.store.config import Config

log = logging.getLogger(__name__)

# Disk writes, power reads, a rig's waits and simulated inferences.
_SLOW_JOB_THREADS = 8


@dataclass(frozen=True)
class ServiceParts:
    """What the entry point decides."""

    load_config: Callable[[], Config]
    open_board: Callable[[Config], Board]
    time: Timebase
    state_dir: Path
    socket_path: Path
    activated: socket.socket | None = None
    extra_methods: Mapping[str, Method] = field(default_factory=dict)  # a simulated board's


def serve(setting: ServiceParts) -> None:
    """Returns after SIGTERM or SIGINT, with the clocks restored."""
    config = setting.load_config()
    board = setting.open_board(config)
    with contextlib.ExitStack() as stack:
        stack.enter_context(StateLock(setting.state_dir))
        stack.enter_context(sole_governor(board.files))
        listener = setting.activated or stack.enter_context(listen(setting.socket_path))
        board.restore()  # whatever a daemon that was killed left behind

        async def main() -> None:
            await Service(setting, config, board).run(listener)

        asyncio.run(main())


class Service:
    def __init__(self, setting: ServiceParts, config: Config, board: Board) -> None:
        self._setting = setting
        self._loop = asyncio.get_running_loop()
        self._loop.set_default_executor(ThreadPoolExecutor(_SLOW_JOB_THREADS, "slow"))
        self._profiles = Profiles(setting.state_dir, board.info)
        self._searcher = Searcher()
        self._engine = Engine(board, LoopScheduler(setting.time), config, self._profiles, self._searcher.ask)
        self._persistence = Persistence(self._engine, setting.state_dir)
        self._holds = HoldMethods(self._engine, self._persistence, setting.time)
        methods = {
            **self._holds.methods(),
            **setting.extra_methods,
            "status": Method(Params, lambda _peer, _params: self._status()),
            "store_profile": Method(StoreProfile, self._store_profile),
        }
        self._peers = Peers(Dispatcher(methods), self._holds.peer_closed)
        self._stopped: asyncio.Future[None] = self._loop.create_future()
        self._tasks: set[asyncio.Task[None]] = set()
        self._metrics: asyncio.Task[None] | None = None

    async def run(self, listener: socket.socket) -> None:
        self._loop.set_exception_handler(self._crashed)
        for number in (signal.SIGTERM, signal.SIGINT, signal.SIGQUIT):
            self._loop.add_signal_handler(number, self._stop)
        self._loop.add_signal_handler(signal.SIGHUP, lambda: self._spawn(self._reload()))
        # Not create_unix_server: from Python 3.13 it deletes the socket on close, and systemd may own it.
        server = await self._loop.create_server(lambda: Peer(self._peers), sock=listener, backlog=quotas.CONNECTIONS)
        try:
            self._persistence.resume()
            self._restart_metrics()
            self._spawn(self._searcher.serve())
            self._spawn(systemd.feed_watchdog(lambda: self._engine.actuator.run(lambda: None)))
            self._announce(listener.getsockname())
            await self._stopped
        finally:
            systemd.notify("STOPPING=1")
            server.close()
            self._shut_down()

    def _announce(self, address: str) -> None:
        board = self._engine.board
        name = f"{'simulated ' if board.info.simulated else ''}{board.info.name}"
        for note in board.notes:
            log.warning("%s", note)
        log.info("Governing a %s on %s", name, address)
        systemd.notify(f"READY=1\nSTATUS=Governing a {name}")

    def _shut_down(self) -> None:
        self._engine.close()
        self._holds.rig.end()
        for peer in list(self._peers.open):
            peer.disconnect()
        self._engine.board.restore()
        log.info("Stopped, with the clocks as they were found")

    def _stop(self) -> None:
        if not self._stopped.done():
            self._stopped.set_result(None)

    def _crashed(self, loop: asyncio.AbstractEventLoop, context: dict[str, Any]) -> None:
        """After a bug nobody knows what the clocks should be, so give them back and let systemd start afresh."""
        error = context.get("exception")
        if error is None or isinstance(error, OSError):  # such as running out of descriptors
            loop.default_exception_handler(context)
        elif not self._stopped.done():
            self._stopped.set_exception(error)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        # The loop keeps only weak references to tasks.
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    async def _reload(self) -> None:
        try:
            if self._holds.rig.session:
                raise GovernorError("A calibration or benchmark is running.", "Reload when it has finished.")
            await self._engine.reconfigure(self._setting.load_config(), self._setting.open_board)
        except GovernorError as error:
            log.error("The config was not reloaded, and the old one stays. %s", error)
            return
        self._persistence.resume()
        self._restart_metrics()
        log.info("Reloaded the config")

    def _restart_metrics(self) -> None:
        if self._metrics:
            self._metrics.cancel()
        path = self._engine.config.metrics_file
        if path:
            self._metrics = self._spawn(metrics.publish(Path(path), self._status, self._engine.holds))

    async def _status(self) -> dict[str, Any]:
        return await collect_status(self._engine, self._persistence, self._holds.rig, self._holds.assignments.current())

    async def _store_profile(self, peer: Peer, params: StoreProfile) -> object:
        path = await self._loop.run_in_executor(None, self._profiles.save, params.profile)
        log.info("User %d stored %s", peer.uid, path)
        self._engine.holds.refresh_profiles()
        self._persistence.resume()
        return {"path": str(path)}
