"""Pin every usable step in turn, one clock at a time, to see which hold and how long each switch takes."""

from __future__ import annotations

from pathlib import Path
from typing import NamedTuple

from governor.base.errors import GovernorError
from governor.base.timebase import RealTime, Timebase
from governor.board.board import Board
from governor.board.clocks.control import AXES
from governor.board.clocks.knob import KnobError
from governor.board.kernel_files import KernelFiles
from governor.board.undo.lock import AlreadyLockedError, StateLock, sole_governor
from governor.model.clocks import UNSET, Clocks

# Firmware that takes its own rate back does so within a few of its sampling periods.
_DWELL_S = 0.06


class Trial(NamedTuple):
    clock: str
    asked_mhz: float
    read_mhz: float | None
    switch_ms: float | None  # from the step tried before; None if there was no switch to time
    held: bool
    note: str | None = None


def self_test_alone(
    files: KernelFiles,
    state_dir: Path,
    emc_floor_mhz: float,
    *,
    govern_cpu: bool = True,
    govern_emc_with_camera: bool = False,
) -> list[Trial]:
    """Runs the test in real time, and refuses to run beside a daemon."""
    time = RealTime()
    board = Board(
        files,
        time,
        state_dir,
        emc_floor_mhz=emc_floor_mhz,
        power_source="none",
        govern_cpu=govern_cpu,
        govern_emc_with_camera=govern_emc_with_camera,
    )
    try:
        with StateLock(state_dir), sole_governor(files):
            return run_self_test(board, time)
    except AlreadyLockedError as error:
        raise GovernorError(
            "The self-test needs the clocks to itself, and a daemon is running.",
            "Stop it first: `sudo systemctl stop governor.socket governor.service`.",
        ) from error


def run_self_test(board: Board, time: Timebase) -> list[Trial]:
    """The board is restored however this ends."""
    trials = []
    board.restore()
    try:
        for axis, rates in zip(AXES, board.steps().axes):
            if rates != (UNSET,):
                # The first pin also saves the originals, so it is not one of those timed.
                _try(board, time, axis, rates[-1])
                trials += [_try(board, time, axis, mhz, timed=len(rates) > 1) for mhz in rates]
    finally:
        board.restore()
    return trials


def _try(board: Board, time: Timebase, axis: str, mhz: float, timed: bool = False) -> Trial:
    start_s = time.now_s()
    try:
        board.pin(Clocks(*(mhz if name == axis else UNSET for name in AXES)))
    except KnobError as error:
        return Trial(axis, mhz, None, None, False, error.problem)
    switch_ms = round(1000 * (time.now_s() - start_s), 3)
    time.sleep(_DWELL_S)
    read_mhz = board.read_clocks()[AXES.index(axis)]
    held = read_mhz == mhz
    note = "idle: only its limits could be read back" if held and axis == "gpu" and board.gpu_is_idle() else None
    return Trial(axis, mhz, read_mhz or None, switch_ms if timed and held else None, held, note)
