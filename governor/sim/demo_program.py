"""The demo's unedited program: three simulated ResNet152 inferences a second, each with a printed latency."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from pathlib import Path

from governor.base.connection import Connection

FPS = 3
_LONGEST_S = 19.0


def main() -> None:
    """It ends as soon as a saving has been measured, to keep the demo short."""
    began_s = time.monotonic()
    with contextlib.closing(Connection(Path(os.environ["GOVERNOR_SOCKET"]))) as board:
        for frame in itertools.count(1):
            ((_, latency_ms),) = board.call("sim.infer", model="resnet152")
            print(f"frame {frame}: latency {latency_ms:.1f} ms", flush=True)
            receipts = [hold["receipt"] or {} for hold in board.call("status")["holds"]]
            if any(each.get("saving_percent") is not None for each in receipts) or frame > _LONGEST_S * FPS:
                return
            time.sleep(max(began_s + frame / FPS - time.monotonic(), 0))


if __name__ == "__main__":
    main()
