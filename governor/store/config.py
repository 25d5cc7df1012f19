"""The config file. Every key is optional."""

from __future__ import annotations

import os
from pathlib import Path
from typing import Any, Literal, Optional

from pydantic import BaseModel, ConfigDict, Field

from governor.base import places
from governor.base.documents import read_document, require_version, validate
from governor.board.types import DEFAULT_EMC_FLOOR_MHZ, LOWEST_EMC_FLOOR_MHZ
from governor.control.types import ControlSettings
from governor.model.plan import (
    DEFAULT_PERCENTILE,
    HIGHEST_PERCENTILE,
    LOWEST_PERCENTILE,
)

# Version 2 only adds keys, and takes them in a file that says 1, as the installed one of an upgraded board does.
CONFIG_VERSION = 2


class Config(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, strict=True)

    version: Literal[1, 2] = 2
    emc_floor_mhz: float = Field(default=DEFAULT_EMC_FLOOR_MHZ, ge=LOWEST_EMC_FLOOR_MHZ, le=10_000)
    govern_emc_with_camera: bool = False
    power_source: Literal["auto", "sysfs", "jtop", "none"] = "auto"
    govern_cpu: bool = True
    percentile: float = Field(default=DEFAULT_PERCENTILE, ge=LOWEST_PERCENTILE, le=HIGHEST_PERCENTILE)
    # node_exporter reads only *.prom, and the rule keeps a typo from replacing some other file as root.
    metrics_file: Optional[str] = Field(default=None, pattern=r"^/[^\x00]*\.prom$")
    control: ControlSettings = ControlSettings()

    def for_board(self) -> dict[str, Any]:
        """The settings that a Board is opened with."""
        return self.model_dump(exclude={"version", "percentile", "metrics_file", "control"})


def load_config(path: Path | None = None) -> Config:
    """A file that was named must exist; the default one need not."""
    named = path or os.environ.get("GOVERNOR_CONFIG")
    path = Path(named or places.config_path())
    if not named and not os.path.exists(path):
        return Config()
    remedy = f"Correct it, or remove it to use the default. The keys are {', '.join(Config.model_fields)}."
    document = read_document(path, remedy)
    require_version(document, CONFIG_VERSION, path)
    return validate(Config, document, path, remedy)
