"""A `governor` command that runs beside a benchmark."""

from __future__ import annotations

import contextlib
import subprocess
import sys
import time
from pathlib import Path
from typing import Iterator


@contextlib.contextmanager
def governor(ready: Path, *arguments: object) -> Iterator[None]:
    """From when the file `ready` exists."""
    argv = [sys.executable, "-m", "governor", *map(str, arguments)]
    with subprocess.Popen(argv, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        try:
            while not ready.exists():
                if process.poll() is not None:
                    sys.exit(f"`{' '.join(argv[2:])}` did not start. Run it by hand to see why.")
                time.sleep(0.05)
            yield
        finally:
            process.terminate()
