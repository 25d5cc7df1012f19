"""The whole comparison on the running daemon's board."""

from __future__ import annotations

import contextlib
import math
from pathlib import Path

from governor.base.connection import NoDaemonError, status_of_same_version
from governor.base.errors import GovernorError
from governor.bench.comparison import Collect, Comparison, anyone_keeps
from governor.bench.live import LiveStage
from governor.bench.policy_rows import ROW_NAMES, compare
from governor.calibrate.remote import RemoteRig
from governor.calibrate.workloads.base import Voice
from governor.calibrate.workloads.choice import WorkloadChoice, open_workload
from governor.model.plan import Goal
from governor.store.profiles import ProfileStore

_DEFAULT_ROW_S = 30.0
_FEWEST_DEFAULT_FRAMES = 100


def compare_live(
    model: str,
    goal: Goal,
    frames: int | None,
    choice: WorkloadChoice,
    socket_path: Path,
    state_dir: Path,
    collect: Collect,
    voice: Voice,
) -> Comparison:
    frames = frames or max(
        _FEWEST_DEFAULT_FRAMES, math.ceil(1000 * _DEFAULT_ROW_S / (goal.period_ms or goal.deadline_ms))
    )
    try:
        status = status_of_same_version(socket_path)
    except NoDaemonError as error:
        raise GovernorError(str(error), "To compare on a simulated board instead, add --sim tx1.") from error
    if status["holds"]:
        held = ", ".join(sorted({hold["model"] for hold in status["holds"]}))
        remedy = "Stop the applications, and end the holds of `governor set` with `governor release`."
        raise GovernorError(f"A deadline is held for {held}, so the stock governors cannot be measured.", remedy)
    profile = ProfileStore(state_dir).load(model, status["board"])
    with contextlib.closing(RemoteRig(socket_path, model)) as rig, open_workload(choice, rig, model, voice) as loaded:
        stage = LiveStage(rig, loaded, socket_path, model, goal, frames)
        rows = collect(compare(stage, profile, goal), len(ROW_NAMES))
    notes = []
    if rig.info.power_source is None:
        notes.append("This board has no power sensor, so only misses are compared.")
    elif rig.info.simulated:
        notes.append("The sensor is simulated, and the idle power behind it is assumed; --sim prints the values.")
    if not stage.lag.measured:
        notes.append(
            f"The sensor's lag was not found, so energy leaves out each row's first {stage.lag.stale_s:.1f} s."
        )
    if rig.info.simulated and not choice.is_default:
        notes.append("The workload ran on this machine and the clocks are simulated, so the rows cannot be compared.")
    if profile.setup.origin == "published":
        notes.append(f"The profile is the published one. Run `governor calibrate --model {model}` for a fairer test.")
    if not stage.reports:
        notes.append(
            "This workload cannot report as it runs, so auto had no feedback and made no drops between frames."
        )
    return Comparison(rig.info.board, rig.info.simulated, anyone_keeps(rows, goal), rows, notes)
