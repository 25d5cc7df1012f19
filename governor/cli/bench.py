"""`governor bench`"""

from __future__ import annotations

import contextlib
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, Iterable, Iterator, NamedTuple

import click

from governor.base.errors import EXIT_INFEASIBLE, GovernorError, InputError
from governor.cli import options, workload_options
from governor.cli.render import output
from governor.model.plan import Goal

if TYPE_CHECKING:
    from governor.bench.compare import Row
    from governor.store.config import Config

_SIMULATED_FRAMES = 1000
_LIVE_ROW_S = 30.0
_FEWEST_LIVE_FRAMES = 100


class _Result(NamedTuple):
    board: str
    simulated: bool
    feasible: bool
    rows: list[Row]
    notes: list[str]


@click.command("bench")
@options.model
@options.deadline
@options.period
@options.percentile
@options.margin
@click.option(
    "--frames",
    type=click.IntRange(10, 1_000_000),
    metavar="N",
    help="Frames counted in each row.  [default: 30 s of them, at least 100; 1000 with --sim]",
)
@click.option("--sim", type=options.BOARD, help="Simulate this board here, with no daemon, and add the oracle.")
@click.option("--seed", type=int, default=0, show_default=True, help="The noise of --sim.")
@options.as_json
@options.socket
@options.state_dir
@options.config
@workload_options.options
def command(
    model: str,
    frames: int | None,
    sim: str | None,
    seed: int,
    as_json: bool,
    socket_path: Path,
    state_dir: Path,
    config_path: Path | None,
    choice: workload_options.WorkloadChoice,
    percentile: float | None,
    **deadline: Any,
) -> None:
    """Compare energy and misses with the stock governors and others."""
    from governor.bench.compare import findings
    from governor.store.config import load_config

    if sim and not choice.is_default:
        raise InputError("--sim runs a simulated model, not a workload.", "Leave out --sim to use the running daemon.")
    config = load_config(config_path)
    goal = Goal(percentile=percentile or config.percentile, **deadline)
    if sim:
        result = _simulated(sim, model, goal, frames or _SIMULATED_FRAMES, seed, state_dir, config)
    else:
        frames = frames or max(
            _FEWEST_LIVE_FRAMES, math.ceil(1000 * _LIVE_ROW_S / (goal.period_ms or goal.deadline_ms))
        )
        result = _live(model, goal, frames, choice, socket_path, state_dir)
    (_print_json if as_json else _print_text)(model, goal, result, list(findings(result.rows, goal)))
    if not result.feasible:
        sys.exit(EXIT_INFEASIBLE)


def _simulated(board: str, model: str, goal: Goal, frames: int, seed: int, state_dir: Path, config: Config) -> _Result:
    from governor.bench.compare import ROW_NAMES, Row, compare
    from governor.sim.bench.world import SimulatedStage, World
    from governor.store.profiles import ProfileStore

    store = ProfileStore(state_dir)
    stored = store.load(model, board) if store.path(model, board) else None
    try:
        world = World(board, model, stored.points if stored and not stored.setup.simulated else (), seed)
    except InputError as error:
        remedy = f"{error.remedy} Or import your own with `governor fit FILE --model {model} --board {board}`."
        raise InputError(error.problem, remedy) from error

    def run() -> Iterator[Row]:
        profile = world.calibrate()
        stage = SimulatedStage(world, profile, goal, frames, config.control)
        yield from compare(stage, profile, goal)
        oracle = world.oracle(goal)
        yield Row("oracle", oracle, stage.run_fixed(oracle))

    rows = _with_progress(run(), len(ROW_NAMES) + 1)
    truth = f"the stored measurements of {model}" if world.sweep else "the published TX1 formulas"
    notes = [f"Simulated from {truth}; the policies use a profile calibrated on the simulator."]
    if world.has_power:
        low_w, high_w = (world.idle_power_w(clocks) for clocks in (world.board_steps.bottom, world.board_steps.top))
        source = "scaled from the measured" if any(point.idle_power_w for point in world.sweep) else "assumed"
        notes.append(f"Idle power is {source}: {low_w:.2f} W at the lowest steps to {high_w:.2f} W at the top.")
    else:
        notes.append("The measurements have no power, so only misses are compared.")
    return _Result(board, True, _anyone_keeps(rows, goal), rows, notes)


def _live(
    model: str, goal: Goal, frames: int, choice: workload_options.WorkloadChoice, socket_path: Path, state_dir: Path
) -> _Result:
    from governor.base.connection import NoDaemonError, call
    from governor.bench.compare import ROW_NAMES, compare
    from governor.bench.live import LiveStage
    from governor.calibrate.remote import RemoteRig
    from governor.store.profiles import ProfileStore

    try:
        status = call(socket_path, "status")
    except NoDaemonError as error:
        raise GovernorError(str(error), "To compare on a simulated board instead, add --sim tx1.") from error
    if status["holds"]:
        held = ", ".join(sorted({hold["model"] for hold in status["holds"]}))
        remedy = "Stop the applications, and end the holds of `governor set` with `governor release`."
        raise GovernorError(f"A deadline is held for {held}, so the stock governors cannot be measured.", remedy)
    profile = ProfileStore(state_dir).load(model, status["board"])
    with contextlib.closing(RemoteRig(socket_path, model)) as rig, workload_options.open_workload(
        choice, rig, model
    ) as loaded:
        stage = LiveStage(rig, loaded, socket_path, model, goal, frames)
        rows = _with_progress(compare(stage, profile, goal), len(ROW_NAMES))
    notes = []
    if rig.info.power_source is None:
        notes.append("This board has no power sensor, so only misses are compared.")
    elif rig.info.simulated:
        notes.append("The sensor is simulated, and the idle power behind it is assumed; --sim prints the values.")
    if rig.info.simulated and not choice.is_default:
        notes.append("The workload ran on this machine and the clocks are simulated, so the rows cannot be compared.")
    if profile.setup.origin == "published":
        notes.append(f"The profile is the published one. Run `governor calibrate --model {model}` for a fairer test.")
    if not stage.reports:
        notes.append(
            "This workload cannot report as it runs, so auto had no feedback and made no drops between frames."
        )
    return _Result(rig.info.board, rig.info.simulated, _anyone_keeps(rows, goal), rows, notes)


def _anyone_keeps(rows: Iterable[Row], goal: Goal) -> bool:
    return any(row.run.keeps(goal) for row in rows)


def _with_progress(rows: Iterator[Row], count: int) -> list[Row]:
    if not sys.stderr.isatty():
        return list(rows)
    with output.progress_bar() as bar:
        return list(bar.track(rows, total=count, description="Comparing"))


def _print_json(model: str, goal: Goal, result: _Result, findings: list[str]) -> None:
    asked = {
        "model": model,
        "deadline_ms": goal.deadline_ms,
        "period_ms": goal.period_ms,
        "percentile": goal.percentile,
    }
    rows = [row.to_json(goal) for row in result.rows]
    output.print_json({**asked, **result._asdict(), "rows": rows, "findings": findings})


def _print_text(model: str, goal: Goal, result: _Result, findings: list[str]) -> None:
    pace = f"every {goal.period_ms:g} ms" if goal.period_ms else "back to back"
    board = f"a simulated {result.board}" if result.simulated else result.board
    deadline = f"deadline {goal.deadline_ms:g} ms at p{goal.percentile:g}"
    click.echo(f"{model} on {board}: {len(result.rows[0].run.latencies_ms)} frames {pace}, {deadline}\n")
    stock_mj = result.rows[0].run.energy_mj
    header = ("Policy", "Clocks", "mJ/frame", "vs stock", "p99 ms", "Misses", "Deadline")
    output.print_table(header, (_cells(row, goal, stock_mj) for row in result.rows), text_columns=2)
    click.echo("\n" + "\n".join(findings + result.notes))


def _cells(row: Row, goal: Goal, stock_mj: float | None) -> tuple[str, ...]:
    run = row.run
    return (
        row.name,
        str(row.clocks or "-"),
        output.number(run.energy_mj),
        f"{run.energy_mj / stock_mj - 1:+.1%}" if run.energy_mj and stock_mj else "-",
        output.number(run.percentile_ms(99)),
        str(run.misses(goal)),
        "kept" if run.keeps(goal) else "missed",
    )
