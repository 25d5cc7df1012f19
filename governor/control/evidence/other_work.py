"""Whether anything but the holds' frames is at work, and so which clocks may be capped.

CPU time beyond what the frames explain is other work. So is a busy GPU between frames. During a frame the GPU's load
tells nothing, so when there is cause for doubt the GPU is cleared only by idle gaps, by frames at their usual speed, or
because no other process that is able to use it has been running.
"""

from __future__ import annotations

import math
from collections import deque
from typing import NamedTuple

from governor.model.activity import Activity

# Below this share of one core, work is not significant. The kernel counts in 10 ms, hence the least sum.
_IGNORED_CORES = 0.1
_LEAST_CPU_S = 0.025
# Our own cap stretches other programs' work, and must not by itself make it significant, short of this share.
_MOST_STRETCHED_CORES = 0.5
_LOOKS_TO_CLEAR = 4
_QUIET_CORES, _QUIET_MEMORY_S = 0.01, 3.0
_IGNORED_LOAD = 0.15
# nvgpu's load may be an average over 17 samples, 16.7 ms apart, so recent frames are allowed for.
LOAD_SAMPLE_S, LOAD_MEMORY_S = 0.0167, 0.284
_TELLING_SHARE = 0.7
# A program that uses a fifth of the GPU's time passes this many samples unseen once in 200 tries.
_IDLE_SAMPLES, _IDLE_SAMPLES_IF_SLOWED = 24, 72
_FIRST_WAIT_S, _LONGEST_WAIT_S = 2.0, 120.0


class Cappable(NamedTuple):
    emc: bool
    gpu: bool
    cpu: bool


ALL, NONE = Cappable(True, True, True), Cappable(False, False, False)


class Explained(NamedTuple):
    """What the holds were doing between one look and the next."""

    cpu_s: float  # the most that their frames can have taken
    in_frame: bool  # throughout
    gpu_share: float | None  # of the load's memory; None if a frame may have been running at the look
    interval_s: float  # the longest from one frame to the next
    gpu_overrun: bool = False  # frames with no known start cannot account for all the GPU's recent work
    whole: bool = False  # all that their processes do shows in their rates, which are watched
    stretch: float = 1.0  # the CPU's top rate over its cap


class _Alarm:
    """Lasts for a while after its last cause, and twice as long whenever the cause soon returns."""

    def __init__(self) -> None:
        self.since_s = self.until_s = -math.inf
        self._wait_s = _FIRST_WAIT_S

    def sound(self, now_s: float, least_wait_s: float) -> None:
        if now_s >= self.until_s:
            self.since_s = now_s
            soon = now_s < self.until_s + _LONGEST_WAIT_S / 4
            self._wait_s = min(2 * self._wait_s, _LONGEST_WAIT_S) if soon else _FIRST_WAIT_S
        self.until_s = now_s + max(self._wait_s, least_wait_s)


class _CpuWatch(_Alarm):
    def __init__(self) -> None:
        super().__init__()
        self.looks_s = deque([-math.inf], maxlen=_LOOKS_TO_CLEAR)
        self._sum_s = 0.0

    def add(self, excess_s: float, now_s: float, least_wait_s: float, blur_s: float) -> None:
        """`excess_s` is beyond what is ignored. `blur_s` is how far the figures may be from their moments."""
        self.looks_s.append(now_s)
        self._sum_s = max(self._sum_s + excess_s, 0.0)
        if self._sum_s > _LEAST_CPU_S + blur_s:
            self._sum_s = _LEAST_CPU_S / 2
            self.sound(now_s, least_wait_s)


class OtherWork:
    def __init__(self) -> None:
        self.in_frames = self.between_frames = ALL
        self.doubt_since_s: float | None = None  # since when something may have been using the GPU during frames
        self.gpu_seen_busy = False
        self._in_frames, self._between, self._processes = _CpuWatch(), _CpuWatch(), _CpuWatch()
        self._gpu, self._gpu_clients = _Alarm(), _CpuWatch()
        self._suspects = _CpuWatch()  # as _processes, with no allowance for our cap: they may be waiting for the GPU
        self._clients_known_since_s = math.inf
        self._idle_samples, self._idle_s = 0, -math.inf
        self._other_cores = 0.0

    def add(self, last: Activity, activity: Activity, explained: Explained, slowed: bool, usual_since_s: float) -> None:
        """`slowed` says that frames take longer than they should. Since `usual_since_s`, enough of them have not."""
        now_s, wait_s = activity.at_s, 2 * explained.interval_s
        if now_s > last.at_s:
            self._watch_cpu(last, activity, explained, wait_s)
        self._watch_gpu(activity, explained, wait_s)
        clients_rest = self._watch_gpu_clients(last, activity, wait_s)

        # Work in the gaps is taken to go on in the frames too, until looks into them have shown that it does not.
        looks_s = self._in_frames.looks_s
        apart = looks_s[0] > self._between.since_s and now_s - looks_s[-1] < max(_FIRST_WAIT_S, wait_s)
        own_work = now_s < max(self._in_frames.until_s, -math.inf if apart else self._between.until_s)
        inside = own_work or now_s < self._processes.until_s
        outside = inside or now_s < self._between.until_s
        if not (inside or now_s < self._suspects.until_s or (slowed and self._other_cores > _QUIET_CORES)):
            self.doubt_since_s = None
        elif self.doubt_since_s is None:
            self.doubt_since_s, self._idle_samples = now_s, min(self._idle_samples, 0)
        enough = self._idle_samples >= (_IDLE_SAMPLES_IF_SLOWED if slowed else _IDLE_SAMPLES)
        gaps_are_idle = enough and now_s - self._idle_s < max(_FIRST_WAIT_S, wait_s)
        nobody_else = clients_rest and (explained.whole or not own_work)
        # Work that fits between the frames leaves their speed alone.
        undisturbed = now_s >= self._gpu_clients.until_s and usual_since_s >= (self.doubt_since_s or -math.inf)
        cleared = self.doubt_since_s is None or gaps_are_idle or nobody_else or undisturbed
        self.gpu_seen_busy = now_s < self._gpu.until_s
        gpu = cleared and not self.gpu_seen_busy
        # Everything uses memory. A cap between frames needs the GPU to be watched then, or the CPU to be idle.
        self.in_frames = Cappable(gpu and not inside, gpu, not inside)
        watched = activity.gpu_load is not None or not outside
        self.between_frames = Cappable(gpu and not outside, gpu and watched, not outside)

    def prolong(self, from_s: float, to_s: float) -> None:
        """Nobody looked in that time, so it does not count towards clearing anything."""
        for alarm in (self._in_frames, self._between, self._processes, self._suspects, self._gpu, self._gpu_clients):
            alarm.until_s += (to_s - from_s) * (alarm.until_s > from_s)

    def _watch_cpu(self, last: Activity, activity: Activity, explained: Explained, wait_s: float) -> None:
        now_s, duration_s = activity.at_s, activity.at_s - last.at_s
        if activity.cpu_busy_s is None or last.cpu_busy_s is None:
            self._processes.sound(now_s, wait_s)  # no evidence, so no cap
            return
        busy_s, blur_s = activity.cpu_busy_s - last.cpu_busy_s, activity.took_s + last.took_s
        holders_s, excess_s = busy_s, busy_s - explained.cpu_s
        # A frame whose thread sleeps leaves room in that sum for another program to hide in.
        if activity.holders_cpu_s is not None and last.holders_cpu_s is not None:
            holders_s = activity.holders_cpu_s - last.holders_cpu_s
            excess_s, ignored = busy_s - holders_s, min(_IGNORED_CORES * explained.stretch, _MOST_STRETCHED_CORES)
            self._processes.add(excess_s - ignored * duration_s, now_s, wait_s, blur_s)
            self._suspects.add(excess_s - _IGNORED_CORES * duration_s, now_s, wait_s, blur_s)
        watch = self._in_frames if explained.in_frame else self._between
        watch.add(holders_s - explained.cpu_s - _IGNORED_CORES * duration_s, now_s, wait_s, blur_s)
        weight = min(duration_s / _QUIET_MEMORY_S, 1.0)
        self._other_cores += weight * (max(excess_s / duration_s, -1.0) - self._other_cores)

    def _watch_gpu_clients(self, last: Activity, activity: Activity, wait_s: float) -> bool:
        """Whether the other processes that can use the GPU have been seen to rest."""
        now_s = activity.at_s
        if activity.gpu_clients_cpu_s is None:
            self._clients_known_since_s = math.inf
            if last.gpu_clients_cpu_s is not None:  # there is a new one
                self._gpu_clients.sound(now_s, wait_s)
        elif last.gpu_clients_cpu_s is not None:
            self._clients_known_since_s = min(self._clients_known_since_s, now_s)
            used_s = activity.gpu_clients_cpu_s - last.gpu_clients_cpu_s
            self._gpu_clients.add(used_s - _QUIET_CORES * (now_s - last.at_s), now_s, wait_s, 0.0)
        if self._gpu_clients.since_s == now_s:  # the gaps were seen idle before this began
            self._idle_samples = min(self._idle_samples, 0)
        return now_s >= max(self._clients_known_since_s + max(_FIRST_WAIT_S, wait_s), self._gpu_clients.until_s)

    def _watch_gpu(self, activity: Activity, explained: Explained, wait_s: float) -> None:
        load, share = activity.gpu_load, explained.gpu_share
        if load is None:
            return
        if explained.gpu_overrun or (share is not None and load > share + _IGNORED_LOAD):
            self._idle_samples = -_IDLE_SAMPLES  # work that was seen takes twice the evidence to rule out
            self._gpu.sound(activity.at_s, wait_s)
        elif share is not None and (load <= _IGNORED_LOAD or share <= _TELLING_SHARE):
            self._idle_samples, self._idle_s = min(self._idle_samples + 1, _IDLE_SAMPLES_IF_SLOWED), activity.at_s
