"""Whether to believe reports that are far quicker than the profile, as those of a launch without its wait are."""

from __future__ import annotations

import math
from collections import deque

# One model is about three times as fast in TensorRT as in PyTorch, so this is beyond a change of runtime.
TOO_GOOD = 0.2
_JUDGED = 5
_BUSY_SAMPLES = 8
_AGREEMENT = 2.0


class Plausibility:
    def __init__(self) -> None:
        self.distrusted = False
        self.ratio = 1.0  # of the latest report that was too good
        self._too_good: deque[bool] = deque(maxlen=_JUDGED)
        self._confirmed = False
        self._reported_s = self._watched_s = self._load_sum = 0.0
        self._samples = 0

    def believes(self, score: float, work: float, latency_ms: float) -> bool:
        too_good = not self._confirmed and score < math.log(TOO_GOOD * min(work, 1.0))
        self._too_good.append(too_good)
        self.distrusted = 2 * sum(self._too_good) > len(self._too_good)
        if too_good:
            self.ratio = math.exp(score) / work
        if self.distrusted:
            self._reported_s += latency_ms / 1000
        return not too_good

    def watch(self, gpu_load: float, duration_s: float) -> None:
        """Such reports are believed after all once the GPU is seen to be busy for about as long as they say."""
        self._watched_s += duration_s
        self._load_sum += gpu_load
        self._samples += 1
        if self._load_sum >= _BUSY_SAMPLES:
            busy_s = self._watched_s * self._load_sum / self._samples
            self._confirmed = busy_s / _AGREEMENT <= self._reported_s <= busy_s * _AGREEMENT
            self._reported_s = self._watched_s = self._load_sum = self._samples = 0
