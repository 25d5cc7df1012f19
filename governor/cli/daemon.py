"""`governor daemon`: the one place where the service gets a real or a simulated board."""

from __future__ import annotations

import functools
import logging
import sys
from pathlib import Path
from typing import TYPE_CHECKING

import click

from governor.base import places
from governor.base.errors import GovernorError, InputError
from governor.base.timebase import RealTime, Timebase
from governor.board.kernel_files import KernelFiles, RealFiles
from governor.cli import options
from governor.daemon.without_openssl import leave_out_openssl

if TYPE_CHECKING:
    from governor.board.board import Board
    from governor.daemon.socket.rpc import Method
    from governor.store.config import Config

# The unit restarts the daemon after this, but not after 1 or 2, which are lasting faults.
_EXIT_BUG = 70


@click.command("daemon")
@click.option("--sim", type=options.BOARD, help="Govern a simulated board instead of this one.")
@click.option(
    "--sim-speed",
    type=options.number_between(1, 1e6),
    metavar="X",
    help="Simulated inferences and waits take 1/X of their time.  [default: 1]",
)
@options.config
@options.socket
@options.state_dir
@options.sysfs_root
def command(
    sim: str | None,
    sim_speed: float | None,
    config_path: Path | None,
    socket_path: Path,
    state_dir: Path,
    sysfs_root: Path,
) -> None:
    """Run the service in the foreground."""
    leave_out_openssl()
    from governor.board.board import Board
    from governor.daemon import systemd
    from governor.daemon.service import ServiceParts, serve
    from governor.daemon.socket.listener import turn_away
    from governor.store.config import load_config

    if sim_speed and not sim:
        raise InputError("--sim-speed applies only to a simulated board.", "Add --sim tx1, or leave it out.")
    if sim:
        _keep_off_real_state(sysfs_root, state_dir)
    files, time, methods = _simulated(sim, sim_speed or 1.0) if sim else _on_disk(sysfs_root)

    def read_config() -> Config:
        config = load_config(config_path)
        if (sim_speed or 1) == 1:
            return config
        # Accelerated frames outrun the timers that would watch them, and bring the clocks back for them.
        control = config.control.model_copy(update={"drop_between_frames": False, "exclusive": True})
        return config.model_copy(update={"control": control})

    def open_board(config: Config) -> Board:
        return Board(files, time, state_dir, **config.for_board())

    systemd.require_if_supervised()
    systemd.start_logging()
    activated = systemd.activated_socket()
    try:
        serve(ServiceParts(read_config, open_board, time, state_dir, socket_path, activated, methods))
    except GovernorError as error:
        systemd.notify(f"STATUS={error.problem}")
        if activated:
            turn_away(activated, error)
        raise
    except Exception:
        logging.getLogger("governor").exception("The daemon has a bug. Please report it with this log.")
        sys.exit(_EXIT_BUG)


def _simulated(board: str, speed: float) -> tuple[KernelFiles, Timebase, dict[str, Method]]:
    from governor.sim.simulator import Simulator
    from governor.sim.socket_methods import sim_methods
    from governor.sim.virtual_time import FastTime

    simulator = Simulator(board, FastTime(speed))
    return simulator.files, simulator.time, sim_methods(simulator.time, simulator.infer, simulator.settings)


def _on_disk(root: Path) -> tuple[KernelFiles, Timebase, dict[str, Method]]:
    files = RealFiles(root)
    if not files.exists("/sim/board"):
        return files, RealTime(), {}
    from governor.sim.mount import remote
    from governor.sim.socket_methods import sim_methods

    return files, RealTime(), sim_methods(RealTime(), functools.partial(remote.infer, root))


def _keep_off_real_state(sysfs_root: Path, state_dir: Path) -> None:
    from governor.board.detect import detect_name

    if state_dir == places.state_dir() and detect_name(RealFiles(sysfs_root)):
        raise InputError(
            f"{state_dir} holds this board's own profiles and saved clocks.",
            "Give the simulated daemon its own --state-dir and --socket.",
        )
