"""Using a mounted fake from another process."""

from __future__ import annotations

import json
import os
from pathlib import Path

from governor.base.errors import GovernorError, InputError
from governor.base.names import check_name


def infer(root: Path, model: str, work: float = 1.0) -> float:
    """Run one inference on the fake at `root`, and return its latency in ms."""
    folder = root / "sim" / "infer"
    try:
        if (folder / check_name(model)).exists():
            return _run(root, f"infer/{model}@", work)
        models = sorted(os.listdir(folder))
    except OSError as error:
        raise _gone(root, error) from error
    raise InputError(f"The simulator has no model {model!a}.", f"Choose from {', '.join(models)}.")


def run_cpu(root: Path, ms: float) -> float:
    """As Simulator.run_cpu()."""
    return _run(root, "cpu/", ms)


def energy_mj(root: Path) -> float:
    """As Simulator.energy_mj()."""
    return float(_read(root, "energy_mj"))


def settings(root: Path) -> dict[str, str]:
    """As Simulator.settings()."""
    stored: dict[str, str] = json.loads(_read(root, "settings"))
    return stored


def _run(root: Path, prefix: str, size: float) -> float:
    try:
        return float((root / "sim" / f"{prefix}{size}").read_text())
    except OSError as error:
        if isinstance(error, FileNotFoundError) and os.path.exists(root / "sim" / "board"):
            remedy = "Give 0.001 to 1000 times an inference, or 0.001 to 600000 ms of CPU work."
            raise InputError(f"The simulator cannot run work of size {size}.", remedy) from error
        raise _gone(root, error) from error


def _read(root: Path, name: str) -> str:
    try:
        return (root / "sim" / name).read_text()
    except OSError as error:
        raise _gone(root, error) from error


def _gone(root: Path, error: OSError) -> GovernorError:
    return GovernorError(f"No fake answers at {root}: {error.strerror}.", f"Start `governor sim mount {root}`.")
