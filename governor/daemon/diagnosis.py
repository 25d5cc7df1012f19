"""The checks of `governor doctor`: the board's, and those of the config, the daemon and the profiles."""

from __future__ import annotations

import contextlib
import os
from pathlib import Path
from typing import Any, Iterator, NamedTuple

from governor import __version__
from governor.base.connection import Connection, NoDaemonError
from governor.base.errors import GovernorError
from governor.base.timebase import RealTime
from governor.board.detect import NoJetsonError, detect
from governor.board.doctor.checkup import Checkup, Finding
from governor.board.doctor.rivals import find_rivals
from governor.board.kernel_files import KernelFiles
from governor.board.types import BoardInfo
from governor.board.undo.lock import is_locked
from governor.client import _SYSTEM_SOCKET
from governor.model.predictor import stock_advice
from governor.model.profile import Setup
from governor.store.config import Config, load_config
from governor.store.profiles import read_profile

_ANSWER_S = 10.0


class _Daemon(NamedTuple):
    may_run: bool  # with this state directory
    finding: Finding
    status: dict[str, Any]  # empty if it did not answer

    @property
    def simulates(self) -> bool:
        return bool(self.status.get("simulated"))


def diagnose(files: KernelFiles, state_dir: Path, socket_path: Path, config_path: Path | None) -> list[Finding]:
    try:
        config, config_finding = load_config(config_path), Finding("config", "ok", "It is valid, or there is none.")
    except GovernorError as error:
        config, config_finding = Config(), Finding.failure("config", error)
    daemon = _ask_daemon(socket_path, is_locked(state_dir))
    info, power_mode, daemon_finding = None, None, daemon.finding
    try:
        info = detect(files)
        checkup = Checkup(files, RealTime(), info)
        power_mode = checkup.power_mode
        settings = config.emc_floor_mhz, config.power_source, config.govern_emc_with_camera
        findings = [*checkup.findings(state_dir, daemon.may_run, *settings), *find_rivals(files)]
        if daemon.simulates and (info.name, info.simulated) != (daemon.status["board"], True):
            detail = f"{daemon_finding.detail} It does not govern this {info.name}."
            daemon_finding = Finding("daemon", "warning", detail, "To govern this board, start a daemon without --sim.")
    except NoJetsonError as error:
        if daemon.simulates:
            info, power_mode = _simulated_board(daemon.status), daemon.status["power_mode"]
            findings = list(_as_the_daemon_sees_it(daemon.status))
        else:
            findings = [Finding.failure("board", error), *find_rivals(files)]
    return [*findings, config_finding, daemon_finding, *_profiles(state_dir, info, power_mode, config.govern_cpu)]


def _ask_daemon(socket_path: Path, locked: bool | None) -> _Daemon:
    absent = _Daemon(
        False, Finding("daemon", "warning", "It is not running.", "Run `sudo systemctl start governor`."), {}
    )
    # Connecting would start a stopped service through its socket unit.
    if locked is False and os.path.realpath(socket_path) == _SYSTEM_SOCKET:
        return absent
    try:
        with contextlib.closing(Connection(socket_path, _ANSWER_S)) as connection:
            status = connection.call("status")
    except GovernorError as error:
        if locked is False:
            return absent
        finding = Finding("daemon", "failed" if locked else "warning", error.problem, error.remedy or None)
        return _Daemon(locked or not isinstance(error, NoDaemonError), finding, {})
    board = f"{'simulated ' if status['simulated'] else ''}{status['board']}"
    detail = f"Version {status['version']} governs a {board}; holds: {len(status['holds'])}."
    remedy = None
    if status["version"] != __version__:
        remedy = f"Restart it to run {__version__}."
    elif locked is False:
        remedy = "It has another state directory. Give that as --state-dir, to check its profiles."
    return _Daemon(locked is not False, Finding("daemon", "warning" if remedy else "ok", detail, remedy), status)


def _simulated_board(status: dict[str, Any]) -> BoardInfo:
    return BoardInfo(name=status["board"], description="", release=status["release"], simulated=True, boot_id="")


def _as_the_daemon_sees_it(status: dict[str, Any]) -> Iterator[Finding]:
    """A board that is simulated inside the daemon has no files to check."""
    detail = f"The daemon's {status['board']} is SIMULATED. No Jetson was found here, so no hardware was checked."
    yield Finding("board", "skipped", detail)
    yield from (Finding("board", "warning", note) for note in status["notes"])


def _profiles(state_dir: Path, info: BoardInfo | None, power_mode: str | None, govern_cpu: bool) -> Iterator[Finding]:
    paths = sorted((state_dir / "profiles").glob("*/*.json"))
    if not paths:
        yield Finding("profiles", "ok", "None is stored yet; `governor calibrate` makes one.")
    for path in paths:
        try:
            profile = read_profile(path)
        except GovernorError as error:
            yield Finding.failure("profiles", error)
            continue
        name, setup = f"{path.stem} for {path.parent.name}", profile.setup
        left_to_stock = [clock for clock in profile.left_to_stock if govern_cpu or clock != "CPU"]
        changes = list(_changes(setup, info, power_mode)) if info and info.name == path.parent.name else []
        if changes:
            remedy = f"Run `governor calibrate --model {path.stem}` again."
            yield Finding("profiles", "warning", f"{name} is stale: it was made {' and '.join(changes)}.", remedy)
        elif left_to_stock:
            problem, remedy = stock_advice(left_to_stock, path.stem)
            yield Finding("profiles", "warning", f"{name}: {problem}", remedy)
        else:
            yield Finding("profiles", "ok", f"{name}, {setup.origin}.")


def _changes(setup: Setup, info: BoardInfo, power_mode: str | None) -> Iterator[str]:
    if setup.simulated and not info.simulated:
        yield "on a simulated board"
    if setup.power_trails:
        yield "with no allowance for the power sensor's lag"
    if setup.release and info.release and setup.release != info.release:
        yield f"on {setup.release!a}, not {info.release}"
    if setup.power_mode and power_mode and setup.power_mode != power_mode:
        yield f"in power mode {setup.power_mode!a}, not {power_mode}"
