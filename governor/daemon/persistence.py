"""Holds that outlive their client and the daemon. What is in force always follows what is on disk."""

from __future__ import annotations

import asyncio
import logging
from pathlib import Path
from typing import Callable

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.daemon.engine import Engine
from governor.daemon.holds import Registration
from governor.daemon.saved_holds import SavedHold, SavedHolds, read_saved_holds, write_saved_holds
from governor.daemon.socket import quotas
from governor.daemon.socket.rpc import RpcError

log = logging.getLogger(__name__)


class Persistence:
    def __init__(self, engine: Engine, state_dir: Path) -> None:
        self._engine = engine
        self._path = state_dir / "holds.json"
        self._lock = asyncio.Lock()
        self._active: dict[tuple[int, str], Registration] = {}
        self._aside: SavedHold | None = None
        self.saved = read_saved_holds(self._path)

    def hold(self, saved: SavedHold) -> Registration:
        return self._active[saved.key]

    def dormant(self) -> list[SavedHold]:
        """Saved holds that are not in force, usually because their profile is missing or broken."""
        return [saved for saved in self.saved.holds if saved.key not in self._active and saved != self._aside]

    @property
    def is_editing(self) -> bool:
        return self._lock.locked()

    def set_aside(self, saved: SavedHold | None) -> None:
        """Keep this one hold out of force without touching the file. Any earlier one returns."""
        earlier, self._aside = self._aside, saved
        if saved and saved.key in self._active:
            self._withdraw(saved)
            self._engine.update()
        if earlier and earlier != saved:
            self.resume()

    def resume(self) -> None:
        for saved in self.dormant():
            try:
                self._enforce(saved)
            except GovernorError as error:
                log.error("The saved hold of %s is not in force. %s", saved.request.model, error)
        self._engine.update()

    def suspend(self) -> None:
        """Take every saved hold out of force without touching the file."""
        for saved in self.saved.holds:
            self._withdraw(saved)

    async def edit(self, change: Callable[[SavedHolds], SavedHolds], added: SavedHold | None = None) -> list[SavedHold]:
        """Apply `change`, then add or replace `added`: all of it or none. Returns the holds that ended."""
        async with self._lock:
            before = self.saved
            after = change(before)
            if added:
                after = _with_hold(after, added)
                await self._try_out(added, after)
            elif after != before:
                await self._write(after)
            kept = {saved.key for saved in after.holds}
            ended = [saved for saved in before.holds if saved.key not in kept]
            for saved in ended:
                self._withdraw(saved)
            self._engine.update()
            return ended

    async def _try_out(self, added: SavedHold, after: SavedHolds) -> None:
        """Save a hold only once the board has taken it, and take it back if it cannot be saved."""
        replaced = self._active.get(added.key)
        previous = replaced.request if replaced else None
        self._enforce(added)
        try:
            await self._engine.settle()
            await self._write(after)
        except GovernorError:
            if replaced and previous:
                self._engine.holds.change(replaced, previous)
            else:
                self._withdraw(added)
            await self._engine.settle_if_possible()
            raise

    async def _write(self, saved: SavedHolds) -> None:
        await asyncio.get_running_loop().run_in_executor(None, write_saved_holds, self._path, saved)
        self.saved = saved

    def _enforce(self, saved: SavedHold) -> None:
        if saved.key in self._active:
            self._engine.holds.refresh_profiles()
            self._engine.holds.change(self._active[saved.key], saved.request)
        else:
            self._active[saved.key] = self._engine.holds.add(saved.request, saved.uid, None)

    def _withdraw(self, saved: SavedHold) -> None:
        if saved.key in self._active:
            self._engine.holds.remove(self._active.pop(saved.key))


def without(unwanted: Callable[[SavedHold], bool]) -> Callable[[SavedHolds], SavedHolds]:
    return lambda saved: saved.model_copy(update={"holds": [hold for hold in saved.holds if not unwanted(hold)]})


def _with_hold(saved: SavedHolds, added: SavedHold) -> SavedHolds:
    others = [hold for hold in saved.holds if hold.key != added.key]
    if sum(hold.uid == added.uid for hold in others) >= quotas.PERSISTENT_HOLDS_PER_USER:
        problem = f"This user has {quotas.PERSISTENT_HOLDS_PER_USER} persistent holds."
        raise RpcError(codes.OVER_LIMIT, problem, "End some with `governor release`.")
    return saved.model_copy(update={"holds": [*others, added]})
