"""Latency and energy of simulated inferences with no gap between them, at whatever clocks are in effect."""

from __future__ import annotations

import statistics

from governor.bench.policy_rows import Run
from governor.calibrate.power_windows import busy_windows, mean_power_w
from governor.calibrate.remote import RemoteRig
from governor.model.lag import Lag

# Uncounted, and enough for the stock governors to settle.
_WARM_UP_FRAMES = 20


def run_back_to_back(rig: RemoteRig, model: str, frames: int, lag: Lag) -> Run:
    rig.read()
    inferences = rig.simulate(model, _WARM_UP_FRAMES + frames)[_WARM_UP_FRAMES:]
    busy = busy_windows(inferences)
    power_w = mean_power_w(rig.read().power, inferences, [(busy[0][0], busy[-1][1])], lag)
    latencies_ms = [inference.latency_ms for inference in inferences]
    return Run(latencies_ms, power_w and power_w * statistics.fmean(latencies_ms))
