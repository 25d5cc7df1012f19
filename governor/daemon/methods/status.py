"""What the daemon tells about itself, for `status` and the metrics."""

from __future__ import annotations

import asyncio
import os
from typing import Any

from governor import __version__
from governor.daemon.engine import Engine
from governor.daemon.holds import Registration
from governor.daemon.methods.rig import RigMethods
from governor.daemon.persistence import Persistence
from governor.model.clocks import Bounds


async def collect_status(
    engine: Engine, persistence: Persistence, rig: RigMethods, assignment: object
) -> dict[str, Any]:
    # While anything is held, its observer keeps the condition fresh.
    if not engine.holds.by_id and not rig.session:
        await engine.observe()
    board = engine.board
    # A power read can block for two sensor intervals, so it stays off the clock worker.
    power_w = await asyncio.get_running_loop().run_in_executor(None, board.power.read_w) if board.power else None
    clocks = await engine.actuator.run(board.read_clocks)
    dormant = [
        f"The saved hold of {saved.request.model} is not in force; the log says why." for saved in persistence.dormant()
    ]
    bounds = engine.actuator.target or Bounds()
    return {
        "version": __version__,
        "pid": os.getpid(),
        "board": board.info.name,
        "simulated": board.info.simulated,
        "release": board.info.release,
        "power_mode": board.power_mode(),
        "clocks": clocks.to_json(),
        "pinned": engine.actuator.target is not None,
        "floors": bounds.floors.to_json(),
        "caps": bounds.caps.to_json(),
        "reason": f"measuring {rig.session.model}" if rig.session and engine.override else engine.reason,
        "steps": board.steps().to_json(),
        "power_w": power_w,
        "power_source": board.power.name if board.power else None,
        "temperature_c": engine.condition.temperature_c,
        "throttled": list(engine.condition.throttled),
        "over_current_events": engine.condition.over_current_events,
        "percentile": engine.config.percentile,
        "power_budget_w": engine.config.control.power_budget_w,
        "assignment": assignment,
        "holds": [_describe(engine, hold) for hold in engine.holds.by_id.values()],
        "notes": [*board.notes, *dormant, *filter(None, [engine.actuator.fault])],
    }


def _describe(engine: Engine, hold: Registration) -> dict[str, Any]:
    controller = engine.holds.controller
    owner: dict[str, Any] = {
        "id": hold.id,
        "uid": hold.uid,
        "pid": hold.peer and hold.peer.pid,
        "persist": hold.peer is None,
    }
    owner["unit"] = "token" if hold.request.tokens_per_s else "frame"
    link = hold.link and hold.link.model_dump()
    return {**owner, **controller.plan(hold.id).to_json(), **controller.describe(hold.id), "link": link}
