"""Finding and saving profiles for commands that work with or without a daemon."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any, Callable, NamedTuple

from governor.base.connection import Connection, NoDaemonError, status_of_same_version
from governor.base.errors import GovernorError, InputError
from governor.base.near_miss import nearest
from governor.board.detect import detect_name
from governor.board.kernel_files import RealFiles
from governor.model.clocks import Steps
from governor.model.profile import Profile
from governor.store.config import Config, load_config
from governor.store.profiles import ProfileStore, steps_for_profile

# A daemon that is slower than this is treated as absent: these commands do not need one.
_ASK_TIMEOUT_S = 5.0


def find_profile(model: str, board: str | None, state_dir: Path, sysfs_root: Path) -> Profile:
    store = ProfileStore(state_dir)
    board = board or detect_name(RealFiles(sysfs_root))
    if board is None:
        boards = store.boards(model) or [_board_of_near_miss(store, model)]
        if len(boards) > 1:
            raise InputError(f"{model} has profiles for {', '.join(boards)}.", "Choose one with --board.")
        board = boards[0]
    return store.load(model, board)


def _board_of_near_miss(store: ProfileStore, model: str) -> str:
    """The board whose models the error should name."""
    meant = nearest(model, (name for name, _ in store.names()))
    return store.boards(meant)[0] if meant else "tx1"


class Planning(NamedTuple):
    """What a plan must keep to, besides its goal."""

    steps: Steps
    percentile: float
    power_budget_w: float | None


def find_planning(profile: Profile, socket_path: Path) -> Planning:
    """The running daemon's if it has the profile's board, as it knows the power mode and may have another config."""
    with contextlib.closing(Connection(socket_path, _ASK_TIMEOUT_S)) as daemon, contextlib.suppress(GovernorError):
        status = daemon.call("status")
        if status["board"] == profile.setup.board:
            # A daemon that was not restarted after an upgrade tells only its steps.
            told = status if "percentile" in status else _configured(load_config())
            return Planning(Steps.from_json(status["steps"]), told["percentile"], told["power_budget_w"])
    config = load_config()
    steps = steps_for_profile(profile, config.emc_floor_mhz)
    return Planning(steps if config.govern_cpu else Steps.of(*steps.axes[:2], ()), **_configured(config))


def _configured(config: Config) -> dict[str, Any]:
    return {"percentile": config.percentile, "power_budget_w": config.control.power_budget_w}


def store_through(connection: Connection, profile: Profile) -> Path:
    """Have the daemon save a profile: members of its group cannot write the state directory themselves."""
    return Path(connection.call("store_profile", profile=profile.model_dump(mode="json", exclude_none=True))["path"])


def profile_saver(state_dir: Path, socket_path: Path) -> Callable[[Profile], Path]:
    """What writes a profile: the daemon, where the state directory is root's. Ask before the work of making one."""

    def through_daemon(profile: Profile) -> Path:
        with contextlib.closing(Connection(socket_path)) as daemon:
            return store_through(daemon, profile)

    if os.path.isdir(state_dir) and not os.access(state_dir, os.W_OK):
        with contextlib.suppress(NoDaemonError):
            status_of_same_version(socket_path)
            return through_daemon
    return ProfileStore(state_dir).save
