"""A fleet as its owner describes it. This is a stored format: see docs/reference/fleet.md."""

from __future__ import annotations

import difflib
import math
from pathlib import Path
from typing import Any, List, Literal, Mapping, Optional, TypeVar

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from governor.base import places
from governor.base.documents import read_document, require_version, validate
from governor.base.errors import InputError
from governor.base.names import NAME_PATTERN
from governor.fleet.assignment import check_device_name
from governor.model.plan import (
    DEFAULT_PERCENTILE,
    HIGHEST_PERCENTILE,
    LONGEST_MS,
    LOWEST_PERCENTILE,
    SHORTEST_MS,
    WIDEST_MARGIN_PERCENT,
)

SCENARIO_VERSION = 1
EXAMPLE_PATH = places.shipped_data_dir() / "scenarios" / "published-12.toml"
_REMEDY = f"{EXAMPLE_PATH} is an example."

Table = TypeVar("Table", bound=BaseModel)


class _Terms(BaseModel):
    """What the published model leaves out. A device takes the scenario's value unless it has its own."""

    # Strict, or `deadline_ms = true` would be one millisecond.
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    server_ms: float = Field(default=0.0, ge=0, le=LONGEST_MS)
    round_trip_ms: float = Field(default=0.0, ge=0, le=LONGEST_MS)
    board_power_w: float = Field(default=0.0, ge=0, le=1e3)


# The limits lie far outside any real radio, and inside what the arithmetic can hold.
class Device(_Terms):
    name: str
    board: Optional[str] = Field(default=None, pattern=NAME_PATTERN)
    model: Optional[str] = Field(default=None, pattern=NAME_PATTERN)
    profile: Optional[str] = Field(default=None, pattern=r"^[^\x00-\x1f]+$")
    deadline_ms: float = Field(ge=SHORTEST_MS, le=LONGEST_MS)
    input_bytes: float = Field(ge=1, le=1e15)
    distance_m: Optional[float] = Field(default=None, ge=0.1, le=1e12)
    path_loss_db: Optional[float] = Field(default=None, gt=0, le=400)
    tx_power_min_w: float = Field(default=0.1, ge=1e-9, le=1e6)
    tx_power_max_w: float = Field(default=1.0, ge=1e-9, le=1e6)

    _check_name = field_validator("name")(check_device_name)

    @model_validator(mode="after")
    def _keys_agree(self) -> Device:
        if (self.distance_m is None) == (self.path_loss_db is None):
            raise ValueError("give exactly one of distance_m and path_loss_db")
        if self.tx_power_min_w > self.tx_power_max_w:
            raise ValueError(
                f"tx_power_min_w ({self.tx_power_min_w:g}) is above tx_power_max_w ({self.tx_power_max_w:g})"
            )
        if not self.profile and not (self.board and self.model):
            raise ValueError(f"{'model' if self.board else 'board'}: give board and model, or a profile file")
        return self

    @property
    def loss_db(self) -> float:
        return 38 + 30 * math.log10(self.distance_m) if self.distance_m else self.path_loss_db or 0.0


class Scenario(_Terms):
    version: Literal[1] = 1
    bandwidth_mhz: float = Field(gt=0, le=1e9)
    noise_dbm: float = Field(ge=-250, le=0)
    percentile: float = Field(default=DEFAULT_PERCENTILE, ge=LOWEST_PERCENTILE, le=HIGHEST_PERCENTILE)
    margin_percent: Optional[float] = Field(default=None, ge=0, le=WIDEST_MARGIN_PERCENT)
    devices: List[Device] = Field(default_factory=list)


def read_scenario(path: Path) -> Scenario:
    return parse_scenario(read_document(path, _REMEDY), path, path.parent)


def parse_scenario(document: Mapping[str, Any], source: object, folder: Path) -> Scenario:
    """`source` names the document in errors; profile files are found from `folder`."""
    settings = dict(document)
    require_version(settings, SCENARIO_VERSION, source)
    entries = settings.pop("devices", None)
    scenario = _parse_table(Scenario, settings, source)
    if not entries or not isinstance(entries, (list, tuple)):
        raise InputError(f"{source}: devices: there is no list of devices.", "Add a [[devices]] table for each.")

    inherited = {key: getattr(scenario, key) for key in _Terms.model_fields}
    devices: dict[str, Device] = {}
    for position, entry in enumerate(entries, 1):
        if not isinstance(entry, Mapping):
            raise InputError(f"{source}: device {position} is not a table of keys and values.", _REMEDY)
        name = entry.get("name")
        label = f"{source}: device {name[:80]!r}" if isinstance(name, str) else f"{source}: device {position}"
        device = _parse_table(Device, {**inherited, **entry}, label)
        if device.name in devices:
            first = list(devices).index(device.name) + 1
            raise InputError(f"{label}: name: devices {first} and {position} both have it.", "Rename one of them.")
        if device.profile:
            device = device.model_copy(update={"profile": str(folder / device.profile)})
        devices[device.name] = device
    return scenario.model_copy(update={"devices": list(devices.values())})


def _parse_table(schema: type[Table], table: dict[str, Any], label: object) -> Table:
    # Before validating: a mistyped key also leaves a required one missing, which would hide the cause.
    keys = schema.model_fields
    for key in table:
        if key not in keys:
            raise InputError(f"{label}: unknown key {str(key)[:80]!r}.", _advice(str(key), list(keys)))
    return validate(schema, table, label, _REMEDY)


def _advice(unknown_key: str, keys: list[str]) -> str:
    if unknown_key in Scenario.model_fields:
        return "It belongs to the whole scenario: put it above the first device."
    if unknown_key in Device.model_fields:
        return "It belongs to each device."
    similar = difflib.get_close_matches(unknown_key.lower(), keys, n=1)
    return f"Did you mean {similar[0]}?" if similar else f"The keys here are {', '.join(sorted(keys))}."
