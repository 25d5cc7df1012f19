"""The latency and power formulas that profiles hold. The published ones are special cases.

Rates are shares of the highest measured rate. `other` is the clock that is neither the memory nor the compute clock:
the CPU, or the GPU when inference runs on the CPU. The formulas use only operators, so fitting can give them arrays.
"""

from __future__ import annotations

from typing import Any, NamedTuple

_KNEE_WIDTH = 0.06
_MAX_AMOUNT = 1e12
_TINY = 1e-30
# The published TX1 at its top clocks (0.62 W for memory, 1.11 W for compute, σ = 2.1 W). That a fifth of σ belongs
# to the remaining clock is our own guess.
ASSUMED_POWER = {"static_w": 1.7, "memory_cubed_w": 0.62, "compute_cubed_w": 1.11, "other_cubed_w": 0.4}


class LatencyTerms(NamedTuple):
    """Three times that overlap, each falling as a power of its clock, and a fixed time."""

    memory_ms: float = 0.0
    memory_exponent: float = 1.0
    compute_ms: float = 0.0
    compute_exponent: float = 1.0
    overlap: float = 1.0  # of memory and compute: 1 adds them, and a large value takes the longer
    serial_memory_ms: float = 0.0
    serial_compute_ms: float = 0.0
    other_ms: float = 0.0
    other_exponent: float = 1.0
    other_overlap: float = 1.0
    other_delay_ms: float = 0.0  # a term that vanishes at the highest rate, leaving the published form
    fixed_ms: float = 0.0

    def at(self, memory: Any, compute: Any, other: Any) -> Any:
        memory_ms = self.memory_ms * memory**-self.memory_exponent
        compute_ms = self.compute_ms * compute**-self.compute_exponent
        serial_ms = self.serial_memory_ms / memory + self.serial_compute_ms / compute
        device_ms = _overlapped(memory_ms, compute_ms, self.overlap) + serial_ms
        slowdown = other**-self.other_exponent
        waiting_ms = self.other_delay_ms * (slowdown - 1) + self.fixed_ms
        return _overlapped(device_ms, self.other_ms * slowdown, self.other_overlap) + waiting_ms


class PowerTerms(NamedTuple):
    """Each clock costs power by running at all, and inference costs more for the work it gets done."""

    static_w: float = 0.0
    memory_w: float = 0.0
    memory_cubed_w: float = 0.0
    compute_w: float = 0.0
    compute_cubed_w: float = 0.0
    other_w: float = 0.0
    other_cubed_w: float = 0.0
    work_w: float = 0.0
    memory_work_w: float = 0.0
    compute_work_w: float = 0.0
    voltage_work_w: float = 0.0
    voltage_clock_w: float = 0.0
    voltage_floor: float = 1.0  # the compute voltage as a share of the highest, up to the knee; then it climbs
    voltage_knee: float = 0.0
    loaded_w: float = 0.0
    loaded_memory_cubed_w: float = 0.0
    loaded_compute_cubed_w: float = 0.0

    def at(self, memory: Any, compute: Any, other: Any, speed: Any, load: Any) -> Any:
        """`speed` is the latency at the highest rates over that at these. `load` is the share of the time not spent
        waiting for the other clock: the latency with that clock at its highest over that at these rates."""
        past_knee = compute - self.voltage_knee
        climb = (past_knee + (past_knee * past_knee + _KNEE_WIDTH**2) ** 0.5) / 2 / (1 - self.voltage_knee)
        voltage = self.voltage_floor + (1 - self.voltage_floor) * climb
        return (
            self.static_w
            + memory * (self.memory_w + memory * memory * (self.memory_cubed_w + load * self.loaded_memory_cubed_w))
            + compute * self.compute_w
            + compute**3 * (self.compute_cubed_w + load * self.loaded_compute_cubed_w)
            + other * (self.other_w + other * other * self.other_cubed_w)
            + speed * (self.work_w + memory * memory * self.memory_work_w + compute * compute * self.compute_work_w)
            + voltage * voltage * (speed * self.voltage_work_w + compute * self.voltage_clock_w)
            + load * self.loaded_w
        )


def term_limits(name: str) -> tuple[float, float]:
    """By the last word of its name. The formulas are finite and never negative within these."""
    limits = {"exponent": (0.0, 4.0), "overlap": (1.0, 50.0), "knee": (0.0, 0.9), "floor": (0.3, 1.0)}
    return limits.get(name.rpartition("_")[2], (0.0, _MAX_AMOUNT))


def _overlapped(first: Any, second: Any, order: float) -> Any:
    if isinstance(order, float) and order == 1:
        return first + second
    # Shares of the sum cannot overflow, whatever the order.
    total = first + second + _TINY
    return total * ((first / total) ** order + (second / total) ** order) ** (1 / order)
