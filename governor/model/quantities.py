"""The ranges and kinds that a profile allows. Apart from it, so that `run` starts a program without pydantic."""

from typing import Literal

# Far beyond any board, and narrow enough that no formula overflows.
RATE_LIMITS_MHZ = (1.0, 1e5)
LATENCY_LIMITS_MS = (1e-4, 86_400_000.0)
POWER_LIMITS_W = (1e-3, 1e5)

Compute = Literal["gpu", "cpu"]
