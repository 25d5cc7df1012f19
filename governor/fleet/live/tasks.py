"""What this device has to do, from the daemon's status: its goal, its cheapest local steps and its link."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any

from governor.base.documents import validate
from governor.control.clocks.tables import affordable
from governor.fleet.live.config import DeviceConfig
from governor.fleet.live.messages import DRIFT, MOST_STEPS, Link, Task
from governor.model.clocks import Steps
from governor.model.plan import LONGEST_MS, Goal
from governor.model.planner import ROUNDING, Frontier, Planner
from governor.store.profiles import ProfileStore


def routed_hold(status: dict[str, Any], model: str | None) -> dict[str, Any] | None:
    """The oldest hold that has a deadline and can offload. Naming its model admits one that reports no link."""
    holds = (hold for hold in status["holds"] if hold["deadline_ms"])
    return next((hold for hold in holds if (hold["model"] == model if model else hold.get("link"))), None)


class Tasks:
    def __init__(self, config: DeviceConfig, state_dir: Path) -> None:
        self._config = config
        self._store = ProfileStore(state_dir)
        self._model: str | None = None
        self._figures: dict[str, float | None] = {}
        self._key: object = None
        self._local: tuple[list[tuple[float, float]], float] = [], 0.0

    def describe(self, status: dict[str, Any], hold: dict[str, Any]) -> Task:
        if hold["model"] != self._model:
            self._model, self._figures = hold["model"], {}
        fps, period_ms = self._steady("fps", hold.get("fps")), hold["period_ms"]
        if not period_ms and fps and 1000 / fps > hold["deadline_ms"]:
            period_ms = min(1000 / fps, LONGEST_MS)  # the frames come at a pace of their own, not back to back
        goal = Goal(hold["deadline_ms"], period_ms, "auto", hold["percentile"], None, hold["in_flight"])
        steps, rest_w = self._local_steps(status, hold, goal)
        slowdown = self._steady("slowdown", hold.get("slowdown")) or 1.0
        # A slower run takes its time from the rest that follows it in the period.
        resting_mj = rest_w * (goal.period_ms or 0.0)
        steps = [(slowdown * ms, max(resting_mj + slowdown * (mj - resting_mj), 0.0)) for ms, mj in steps]
        in_time = [step for step in steps[1:] if step[0] <= goal.budget_ms * ROUNDING]
        link = {key: self._steady(key, (hold.get("link") or {}).get(key)) for key in Link.model_fields}
        link["request_bytes"] = link["request_bytes"] or self._config.input_bytes
        link["rate_mbit_s"] = link["rate_mbit_s"] or None
        task = {
            "model": hold["model"],
            "deadline_ms": goal.budget_ms,
            "period_ms": goal.period_ms,
            "fps": fps,
            "rest_power_w": rest_w,
            # The fastest too, since it is what a device falls back on.
            "steps": [{"bound_ms": ms, "energy_mj": mj} for ms, mj in steps[:1] + in_time[1 - MOST_STEPS :]],
            "link": link,
        }
        return validate(Task, task, f"The hold of {hold['model']}", "")

    def _steady(self, name: str, value: float | None) -> float | None:
        told = self._figures.get(name)
        if value is None or told is None or abs(value - told) > DRIFT * told:
            self._figures[name] = value
        return self._figures[name]

    def _local_steps(
        self, status: dict[str, Any], hold: dict[str, Any], goal: Goal
    ) -> tuple[list[tuple[float, float]], float]:
        """Each step's bound and energy, fastest first, and the board's power at rest. No steps without a profile."""
        path = self._store.path(hold["model"], status["board"])
        if path is None:
            return [], 0.0
        key = (
            path,
            os.stat(path).st_mtime_ns,
            status["steps"],
            status["power_budget_w"],
            goal.percentile,
            goal.period_ms,
        )
        if key != self._key:
            planner = Planner(self._store.load(hold["model"], status["board"]), Steps.from_json(status["steps"]))
            table = planner.table(goal)
            rest_w = table[planner.steps.bottom].idle_power_w
            # Between frames the daemon rests the clocks, whichever step it runs them at.
            rows = (row._replace(idle_power_w=rest_w) for row in affordable(table.values(), status["power_budget_w"]))
            frontier = Frontier(rows, goal.period_ms).rows
            self._key, self._local = key, ([(row.bound_ms, row.energy_mj(goal.period_ms)) for row in frontier], rest_w)
        return self._local
