"""The fleet planner as a library call."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Mapping

from governor.base import places
from governor.base.errors import InputError
from governor.fleet.methods import METHODS
from governor.fleet.planners import Planners
from governor.fleet.planning import make_plan
from governor.fleet.scenario import parse_scenario, read_scenario

__all__ = ["InputError", "plan_fleet"]


def plan_fleet(
    scenario: str | os.PathLike[str] | Mapping[str, Any],
    method: str = "best",
    *,
    continuous: bool = False,
    seed: int = 0,
    state_dir: str | os.PathLike[str] | None = None,
) -> dict[str, Any]:
    """What `governor fleet plan --json` prints, for a scenario file or a mapping with the same keys.

    Raises InputError for a bad scenario. A deadline that cannot be met is no error: see "feasible" in the result.
    """
    if method not in METHODS:
        raise InputError(f"{method!a} is not a method.", f"Use one of {', '.join(METHODS)}.")
    if not isinstance(seed, int) or seed < 0:
        raise InputError(f"{seed!a} is not a seed.", "Use a whole number from 0 up.")
    if isinstance(scenario, Mapping):
        parsed = parse_scenario(scenario, "The scenario", Path())
    else:
        parsed = read_scenario(Path(scenario))
    state = Path(state_dir or os.environ.get("GOVERNOR_STATE_DIR") or places.state_dir())
    return make_plan(parsed, Planners(state, continuous), method, seed)
