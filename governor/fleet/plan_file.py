"""Reading one device's part back from a saved plan."""

from __future__ import annotations

import difflib
from pathlib import Path
from typing import Any, Dict, List, Literal, NamedTuple, Optional

from pydantic import BaseModel, ConfigDict, field_validator

from governor.base.documents import read_document, require_version, validate
from governor.base.errors import InputError
from governor.fleet.assignment import Assignment, composed
from governor.fleet.methods import METHODS
from governor.model.clocks import Clocks

PLAN_VERSION = 1
_REMEDY = "Write the plan with `governor fleet plan SCENARIO --output PLAN`."
_NAMES_SHOWN = 5


class Part(NamedTuple):
    assignment: Assignment
    clocks: Clocks | None
    obstacle: str | None  # why the plan misses this device's deadline


class _Plan(BaseModel):
    """Only what is needed here; other keys are passed over, so that a later release may add some."""

    model_config = ConfigDict(strict=True)

    version: Literal[1]
    method: str
    percentile: float
    margin_percent: Optional[float] = None
    devices: List[Dict[str, Any]]

    @field_validator("method")
    @classmethod
    def _known(cls, method: str) -> str:
        if method not in METHODS:
            raise ValueError(f"it must be one of {', '.join(METHODS)}")
        return method


class _Device(BaseModel):
    model_config = ConfigDict(strict=True, allow_inf_nan=False)

    model: str
    deadline_ms: float
    offload: bool
    feasible: bool
    reason: Optional[str] = None
    bandwidth_mhz: float
    tx_power_w: float
    clocks: Optional[Dict[str, Optional[float]]] = None


def read_part(path: Path, name: str) -> Part:
    document = read_document(path, _REMEDY)
    require_version(document, PLAN_VERSION, path)
    if "noise_dbm" in document:
        raise InputError(f"{path} is a scenario, not a plan.", _REMEDY)
    plan = validate(_Plan, document, path, _REMEDY)
    source = f"{path}: device {name!r}"
    device = validate(_Device, _find(plan, name, path), source, _REMEDY)
    values = {
        "device": name,
        "policy": METHODS[plan.method].policy,
        **plan.model_dump(include={"percentile", "margin_percent"}),
        **device.model_dump(include=set(Assignment.model_fields)),
    }
    reason = device.reason if device.reason and device.reason.isprintable() else "The plan gives no reason."
    return Part(
        validate(Assignment, values, source, _REMEDY),
        Clocks.from_json(device.clocks) if device.clocks else None,
        None if device.feasible else reason,
    )


def _find(plan: _Plan, name: str, path: Path) -> dict[str, Any]:
    names = [composed(str(device.get("name"))[:80]) for device in plan.devices]
    found = [device for device, own in zip(plan.devices, names) if own == composed(name)]
    if len(found) > 1:
        raise InputError(f"{path} has {len(found)} devices named {name!r}.", _REMEDY)
    if not found:
        nearest = ", ".join(map(repr, difflib.get_close_matches(name, names, _NAMES_SHOWN, cutoff=0)))
        raise InputError(f"{path} has no device {name!r}.", f"The nearest names are {nearest}." if names else _REMEDY)
    return found[0]
