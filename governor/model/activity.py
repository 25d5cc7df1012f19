"""A glance at what a board is doing, as the board code reports it to the control loop."""

from __future__ import annotations

from typing import NamedTuple

from governor.model.clocks import Clocks


class Activity(NamedTuple):
    at_s: float
    clocks: Clocks
    gpu_load: float | None  # from 0 to 1; None if it cannot be read, or was not so that the GPU can power down
    cpu_busy_s: float | None  # summed over the cores since boot, without the daemon's own
    # The part that is the holding processes' and their descendants', if all of them can be seen.
    holders_cpu_s: float | None = None
    took_s: float = 0.0  # each figure is of some moment in this time before `at_s`
    gpu_clients_cpu_s: float | None = None  # a running total for the other processes that can use the GPU, if known
