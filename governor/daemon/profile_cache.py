"""The profiles that the daemon has in memory."""

from __future__ import annotations

import contextlib
import functools
import os
import threading
from pathlib import Path

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.board.types import BoardInfo
from governor.daemon.socket import quotas
from governor.daemon.socket.rpc import RpcError
from governor.model.profile import Profile
from governor.store.profiles import ProfileStore

_CACHED_PROFILES = 4


class Profiles:
    def __init__(self, state_dir: Path, board: BoardInfo) -> None:
        self._store = ProfileStore(state_dir)
        self._board = board
        self.lock = threading.RLock()  # for whoever saves a profile that rests on the one that is stored
        self._load = functools.lru_cache(_CACHED_PROFILES)(self._read)

    def stamp(self, model: str) -> object:
        """A value that changes whenever the model's profile does."""
        path = self._store.path(model, self._board.name)
        with contextlib.suppress(OSError):
            if path:
                found = os.stat(path)
                return path, found.st_ino, found.st_mtime_ns, found.st_size
        return None

    def load(self, model: str) -> tuple[Profile, object]:
        """The profile and its stamp."""
        stamp = self.stamp(model)
        return self._load(model, stamp), stamp

    def save(self, profile: Profile) -> Path:
        self._check_kind(profile)
        is_new = self._store.path(profile.setup.model, profile.setup.board) is None
        if is_new and self._store.local_count() >= quotas.PROFILES:
            raise RpcError(codes.OVER_LIMIT, f"{quotas.PROFILES} profiles are stored.", "Delete some as root.")
        with self.lock:
            return self._store.save(profile)

    def _read(self, model: str, _stamp: object) -> Profile:
        profile = self._store.load(model, self._board.name)
        self._check_kind(profile)
        return profile

    def _check_kind(self, profile: Profile) -> None:
        if profile.setup.simulated and not self._board.simulated:
            model = profile.setup.model
            raise GovernorError(
                f"The profile of {model} comes from a simulated board, and this one is real.",
                f"Run `governor calibrate --model {model}` here.",
            )
