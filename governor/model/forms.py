"""The latency and power formulas that profiles hold. The published ones are special cases.

Rates are shares of the highest measured rate. `other` is the clock that is neither the memory nor the compute clock:
the CPU, or the GPU when inference runs on the CPU. The formulas use only operators, so fitting can give them arrays.
"""

from __future__ import annotations

from typing import Any, NamedTuple

MAX_EXPONENT = 4.0
MAX_OVERLAP = 50.0
_TINY = 1e-30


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
    compute_work_steep_w: float = 0.0  # voltage stays at its floor for the low rates, and then climbs
    loaded_w: float = 0.0
    loaded_memory_cubed_w: float = 0.0
    loaded_compute_cubed_w: float = 0.0

    def at(self, memory: Any, compute: Any, other: Any, speed: Any, load: Any) -> Any:
        """`speed` is the latency at the highest rates over that at these. `load` is the share of the time not spent
        waiting for the other clock: the latency with that clock at its highest over that at these rates."""
        return (
            self.static_w
            + memory * (self.memory_w + memory * memory * (self.memory_cubed_w + load * self.loaded_memory_cubed_w))
            + compute * self.compute_w
            + compute**3 * (self.compute_cubed_w + load * self.loaded_compute_cubed_w)
            + other * (self.other_w + other * other * self.other_cubed_w)
            + speed * (self.work_w + memory * memory * self.memory_work_w)
            + speed * compute * compute * (self.compute_work_w + compute * compute * self.compute_work_steep_w)
            + load * self.loaded_w
        )


def _overlapped(first: Any, second: Any, order: float) -> Any:
    if isinstance(order, float) and order == 1:
        return first + second
    # Shares of the sum cannot overflow, whatever the order.
    total = first + second + _TINY
    return total * ((first / total) ** order + (second / total) ** order) ** (1 / order)
