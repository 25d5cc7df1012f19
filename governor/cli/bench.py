"""`governor bench`"""

from __future__ import annotations

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any, Iterator

import click

from governor.base.errors import EXIT_INFEASIBLE, InputError
from governor.calibrate.workloads.choice import WorkloadChoice
from governor.cli import options, workload_options
from governor.cli.render import output
from governor.model.plan import Goal

if TYPE_CHECKING:
    from governor.bench.comparison import Comparison
    from governor.bench.policy_rows import PolicyRow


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
    choice: WorkloadChoice,
    percentile: float | None,
    **deadline: Any,
) -> None:
    """Compare energy and misses with the stock governors and others."""
    from governor.bench.policy_rows import findings
    from governor.store.config import load_config

    if sim and not choice.is_default:
        raise InputError("--sim runs a simulated model, not a workload.", "Leave out --sim to use the running daemon.")
    config = load_config(config_path)
    goal = Goal(percentile=percentile or config.percentile, **deadline)
    if sim:
        from governor.sim.bench.compare_simulated import compare_simulated

        result = compare_simulated(sim, model, goal, frames, seed, state_dir, config, _with_progress)
    else:
        from governor.bench.compare_live import compare_live
        from governor.calibrate.workloads.base import Voice

        voice = Voice(lambda text: click.echo(text, err=True), output.warn)
        result = compare_live(model, goal, frames, choice, socket_path, state_dir, _with_progress, voice)
    (_print_json if as_json else _print_text)(model, goal, result, list(findings(result.rows, goal)))
    if not result.feasible:
        sys.exit(EXIT_INFEASIBLE)


def _with_progress(rows: Iterator[PolicyRow], count: int) -> list[PolicyRow]:
    done = []
    with output.progress("Comparing policies", 0, count) as advance:
        for row in rows:
            done.append(row)
            advance(len(done), count)
    return done


def _print_json(model: str, goal: Goal, result: Comparison, findings: list[str]) -> None:
    asked = {
        "model": model,
        "deadline_ms": goal.deadline_ms,
        "period_ms": goal.period_ms,
        "percentile": goal.percentile,
    }
    rows = [row.to_json(goal) for row in result.rows]
    output.print_json({**asked, **result._asdict(), "rows": rows, "findings": findings})


def _print_text(model: str, goal: Goal, result: Comparison, findings: list[str]) -> None:
    pace = f"every {goal.period_ms:g} ms" if goal.period_ms else "back to back"
    board = f"a simulated {result.board}" if result.simulated else result.board
    deadline = f"deadline {goal.deadline_ms:g} ms at p{goal.percentile:g}"
    click.echo(f"{model} on {board}: {len(result.rows[0].run.latencies_ms)} frames {pace}, {deadline}\n")
    stock_mj = result.rows[0].run.energy_mj
    header = ("Policy", "Clocks", "mJ/frame", "vs stock", "p99 ms", "Misses", "Deadline")
    output.print_table(header, (_cells(row, goal, stock_mj) for row in result.rows), text_columns=2)
    click.echo("\n" + "\n".join(findings + result.notes))


def _cells(row: PolicyRow, goal: Goal, stock_mj: float | None) -> tuple[str, ...]:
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
