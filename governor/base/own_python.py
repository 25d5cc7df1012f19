"""Starting one of governor's own modules as a child."""

from __future__ import annotations

import sys


def module_command(module: str) -> tuple[str, ...]:
    """The installed command ignores PYTHONPATH, where an application's client may hide the package. So must this."""
    return (sys.executable, *(["-I"] if sys.flags.isolated else []), "-m", module)
