"""What every workload offers: it runs inferences when asked, and rests otherwise."""

from __future__ import annotations

import abc
from pathlib import Path
from typing import Callable, List, NamedTuple

from governor.calibrate.rig import Inference
from governor.model.profile import Compute

# Inferences with no loading between them. The first may be cold, or may have begun before it was asked for.
Stretch = List[Inference]

# Building a TensorRT engine takes minutes. The daemon closes a rig that is unused for 900 s.
LOAD_TIMEOUT_S = 840.0
# Far beyond any inference, even at the lowest clocks.
SILENCE_TIMEOUT_S = 300.0


class Voice(NamedTuple):
    """How a workload tells the user what it has found."""

    say: Callable[[str], None]
    warn: Callable[[str], None]


class Workload(abc.ABC):
    runtime: str  # what runs the model, for the profile
    compute: Compute = "gpu"  # where the model runs, as far as the workload can tell
    rests = True  # False if it keeps running between calls
    stays_loaded = True  # False if every call loads the model again
    is_child = True  # it runs in child processes, which time it on this machine's CLOCK_MONOTONIC

    @abc.abstractmethod
    def stretches(self, count: int, duration_s: float = 0.0, period_ms: float | None = None) -> list[Stretch]:
        """Run at least `count` inferences, for at least `duration_s`. Raises GovernorError if the workload dies."""

    def load_then_run(self, on_loaded: Callable[[], None], count: int, duration_s: float) -> list[Stretch]:
        """`stretches`, with a call after any loading, which can take 17 times as long at the lowest CPU rate."""
        on_loaded()
        return self.stretches(count, duration_s)

    def run(self, count: int, period_ms: float | None = None) -> list[Inference]:
        """`count` inferences, back to back or one a period."""
        stretches = self.stretches(count, period_ms=period_ms)
        return [inference for stretch in stretches for inference in stretch][:count]

    def active_window(self, stretch: Stretch) -> tuple[float, float] | None:
        """When it was at work in the call that ended with `stretch`. None unless it now rests, ready to go on."""
        return (start_s(stretch[0]), stretch[-1].end_s) if self.rests and self.stays_loaded else None

    def close(self) -> None:  # noqa: B027 - most workloads hold nothing between calls
        """End whatever is still running."""


def start_s(inference: Inference) -> float:
    return inference.end_s - inference.latency_ms / 1000


def span_s(stretch: Stretch) -> float:
    return stretch[-1].end_s - start_s(stretch[0]) if stretch else 0.0


def shifted(stretch: Stretch, shift_s: float) -> Stretch:
    return [Inference(end_s + shift_s, latency_ms) for end_s, latency_ms in stretch]


def describe_file(path: Path) -> str:
    """The size tells one network from another of the same name, but survives retraining, as the profile does."""
    return f"{path.name} ({path.stat().st_size:,} bytes)"
