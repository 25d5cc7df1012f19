"""Using a mounted fake from another process."""

from __future__ import annotations

import json
import os
from pathlib import Path

from governor.base.errors import GovernorError, InputError
from governor.base.names import check_name


def infer(root: Path, model: str) -> float:
    """Run one inference on the fake at `root`, and return its latency in ms."""
    folder = root / "sim" / "infer"
    try:
        if (folder / check_name(model)).exists():
            return float((folder / model).read_text())
        models = sorted(os.listdir(folder))
    except OSError as error:
        raise _gone(root, error) from error
    raise InputError(f"The simulator has no model {model!a}.", f"Choose from {', '.join(models)}.")


def settings(root: Path) -> dict[str, str]:
    """As Simulator.settings()."""
    try:
        stored: dict[str, str] = json.loads((root / "sim" / "settings").read_text())
    except OSError as error:
        raise _gone(root, error) from error
    return stored


def _gone(root: Path, error: OSError) -> GovernorError:
    return GovernorError(f"No fake answers at {root}: {error.strerror}.", f"Start `governor sim mount {root}`.")
