"""The whole comparison on a simulated board, with no daemon."""

from __future__ import annotations

from pathlib import Path
from typing import Iterator

from governor.base.errors import InputError
from governor.bench.comparison import Collect, Comparison, anyone_keeps
from governor.bench.policy_rows import ROW_NAMES, PolicyRow, compare
from governor.model.plan import Goal
from governor.sim.bench.stage import SimulatedStage
from governor.sim.bench.world import World
from governor.store.config import Config
from governor.store.profiles import ProfileStore

_DEFAULT_FRAMES = 1000


def compare_simulated(
    board: str, model: str, goal: Goal, frames: int | None, seed: int, state_dir: Path, config: Config, collect: Collect
) -> Comparison:
    store = ProfileStore(state_dir)
    stored = store.load(model, board) if store.path(model, board) else None
    given_w = stored.given_idle_w if stored else None
    if stored and given_w:
        points = [point.model_copy(update={"idle_power_w": given_w}) for point in stored.points]
        stored = stored.model_copy(update={"points": points})
    try:
        world = World(board, model, stored.points if stored and not stored.setup.simulated else (), seed, config=config)
    except InputError as error:
        remedy = f"{error.remedy} Or import your own with `governor fit FILE --model {model} --board {board}`."
        raise InputError(error.problem, remedy) from error

    def run() -> Iterator[PolicyRow]:
        profile = world.calibrate()
        stage = SimulatedStage(world, profile, goal, frames or _DEFAULT_FRAMES, config)
        yield from compare(stage, profile, goal)
        oracle = world.oracle(goal)
        yield PolicyRow("oracle", oracle, stage.run_fixed(oracle))

    rows = collect(run(), len(ROW_NAMES) + 1)
    truth = f"the stored measurements of {model}" if world.sweep else "the published TX1 formulas"
    notes = [f"Simulated from {truth}; the policies use a profile calibrated on the simulator."]
    if world.has_power:
        low_w, high_w = (world.idle_power_w(clocks) for clocks in (world.board_steps.bottom, world.board_steps.top))
        source = "scaled from the measured" if any(point.idle_power_w for point in world.sweep) else "partly assumed"
        if given_w and world.sweep:
            source = f"scaled from the {given_w:g} W given to `governor fit`"
        notes.append(f"Idle power is {source}: {low_w:.2f} W at the lowest steps to {high_w:.2f} W at the top.")
    else:
        notes.append("The measurements have no power, so only misses are compared.")
    return Comparison(board, True, anyone_keeps(rows, goal), rows, notes)
