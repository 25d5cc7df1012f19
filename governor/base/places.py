"""Default locations: system-wide on a Jetson or where the service is installed, per user elsewhere."""

from __future__ import annotations

import os
from pathlib import Path

from governor.client import _default_socket_path, _uses_system_paths


def socket_path() -> Path:
    return Path(_default_socket_path())


def state_dir() -> Path:
    return Path("/var/lib/governor") if _uses_system_paths() else user_state_dir()


def user_state_dir() -> Path:
    return _user_dir("XDG_STATE_HOME", ".local/state")


def config_path() -> Path:
    directory = Path("/etc/governor") if _uses_system_paths() else _user_dir("XDG_CONFIG_HOME", ".config")
    return directory / "governor.toml"


def shipped_data_dir() -> Path:
    """`calibration/`: inside the package in a wheel, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / "calibration" if (package / "calibration").is_dir() else package.parent / "calibration"


def _user_dir(variable: str, fallback: str) -> Path:
    return Path(os.environ.get(variable) or Path.home() / fallback) / "governor"
