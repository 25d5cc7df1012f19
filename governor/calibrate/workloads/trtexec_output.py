"""What trtexec reports, from TensorRT 7 to 11. Times count from the start of its first inference."""

from __future__ import annotations

import json
import math
import re

import numpy as np

from governor.calibrate.rig import Inference

_MS = r"(\d[\d.e+-]*) ms"
_WALLTIME = re.compile(r"walltime: (\d[\d.e+-]*) s", re.IGNORECASE)
# End-to-end latency includes waiting behind the previous inference, and throughput can read 0 or count a batch.
_LATENCY = re.compile(r"\[I\] Latency: (.*)|\[I\] Host Latency\s*\n((?:.*\n?){5})")
_NAMED = re.compile(rf"(min|max|mean|median)(?: =|:) {_MS}")
_PERCENTILE = re.compile(rf"percentile\(([\d.]+)%\) = {_MS}")
_PERCENTILE_IN_7 = re.compile(rf"percentile: {_MS} at ([\d.]+)%")
# Up to 8.4 the name ends in a comma. From 8.5 on, nothing parts it from the next sentence.
_GUESSED = re.compile(
    r"(?:for input|dynamic shape|shape tensor): (.+?)(?:, but no \w+ were provided)?[. ]*"
    r"Automatically (?:overriding|setting) (?:shape|values) to: ([\dx]*)"
)
_VERSION = re.compile(r"\[TensorRT v(\d{4,6})\]")


def parse_version(log: str) -> str | None:
    """Such as "8.2" for v8201 and "10.3" for v100300. TensorRT 7 prints none."""
    match = _VERSION.search(log)
    if not match:
        return None
    digits = match[1]
    return f"{digits[0]}.{digits[1]}" if len(digits) == 4 else f"{int(digits[:-4])}.{int(digits[-4:-2])}"


def parse_guessed_shapes(log: str) -> dict[str, list[int]]:
    """The inputs whose free sizes trtexec set to 1, with only a warning."""
    return {name: [int(size) for size in shape.split("x") if size] for name, shape in _GUESSED.findall(log)}


def parse_times(text: str, warm_up_ms: float) -> list[Inference]:
    """An --exportTimes file, less the warm-up that releases up to 8.2 include. Empty if it cannot be read."""
    try:
        return [
            Inference((row["startComputeMs"] + row["computeMs"]) / 1000, float(row["latencyMs"]))
            for row in json.loads(text)
            if warm_up_ms <= row["startComputeMs"] < math.inf and 0 < row["latencyMs"] < math.inf
        ]
    except (ValueError, KeyError, TypeError):
        return []


def parse_summary(log: str) -> list[Inference]:
    """Latencies interpolated between the summary's quantiles, as many as fit in its time. Empty if there is none."""
    block, walltime = _LATENCY.search(log), _WALLTIME.search(log)
    text = (block[1] or block[2]) if block else ""
    named = {name: float(value) for name, value in _NAMED.findall(text)}
    if not walltime or len(named) < 4 or named["min"] <= 0:
        return []
    quantiles = {0.0: named["min"], 50.0: named["median"], 100.0: named["max"]}
    quantiles.update({float(percent): float(value) for percent, value in _PERCENTILE.findall(text)})
    quantiles.update({float(percent): float(value) for value, percent in _PERCENTILE_IN_7.findall(text)})
    walltime_s = float(walltime[1])
    count = max(round(1000 * walltime_s / named["mean"]), 1)
    percents = sorted(quantiles)
    latencies_ms = np.interp(np.linspace(0, 100, count), percents, [quantiles[percent] for percent in percents])
    # Shuffled, so that dropping the first few as warm-up does not drop the fastest.
    np.random.default_rng(0).shuffle(latencies_ms)
    ends_s = np.cumsum(latencies_ms) / latencies_ms.sum() * walltime_s
    return [Inference(*row) for row in zip(ends_s.tolist(), latencies_ms.tolist())]
