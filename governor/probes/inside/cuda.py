"""Ends a call when the GPU has done what it queued. A thread of ours waits for a CUDA event; the program never does.

It uses the driver, which the program has loaded whether it works through PyTorch, PyCUDA, CuPy or cuda-python.
"""

import _thread
import atexit
import collections
import ctypes
import functools
import signal
import sys
import threading
from ctypes import byref, c_float, c_int, c_void_p
from time import monotonic, sleep
from typing import Any, Dict, Optional, Tuple

from . import calls

_BLOCKING_SYNC = 1  # or the wait would spin
_CAPTURE_MODE_RELAXED = 2
_ERROR_CAPTURE_IMPLICIT = 906
_IDLE_S = 5.0
_EXIT_WAIT_S = 0.05
# More than the GPU's timer can drift from ours.
_DRIFT = 1e-4
_MOST_GIL_TURNS = 4

_lock = threading.Lock()
_watchers: Dict[Tuple[Optional[int], int], "_Watcher"] = {}


@functools.lru_cache(maxsize=None)
def _driver() -> Any:
    # Registered after the program's own clean-up, so it runs while the context is still there.
    atexit.register(_hear_last_ends)
    return ctypes.CDLL("libcuda.so.1")


def _call(name: str, *args: Any) -> None:
    status = getattr(_driver(), name)(*args)
    if status:
        raise calls.CannotTime("{} gave CUDA error {}".format(name, status))


def is_capturing(stream: int) -> bool:
    """Then work is only recorded into a graph, and an event of ours would be recorded with it."""
    capturing = c_int()
    status = _driver().cuStreamIsCapturing(c_void_p(stream), byref(capturing))
    # Other errors mean that this thread has no context yet, or that the program's own call is about to fail.
    return status == _ERROR_CAPTURE_IMPLICIT or (not status and capturing.value != 0)


def end_after(stream: int, number: int, runtime: calls.Runtime) -> None:
    context, event = c_void_p(), c_void_p()
    _call("cuCtxGetCurrent", byref(context))
    if not context.value or is_capturing(stream):  # so nothing was queued
        calls.end(number)
        return
    _call("cuEventCreate", byref(event), _BLOCKING_SYNC)
    _call("cuEventRecord", event, c_void_p(stream))
    key = context.value, stream
    with _lock:
        if key not in _watchers:
            _watchers[key] = _Watcher(key, runtime)
        _watchers[key].add(event, number)
    calls.returned()


class _Watcher:
    """One for each stream, as events pass in order only within one."""

    def __init__(self, key: Tuple[Optional[int], int], runtime: calls.Runtime) -> None:
        self._key = key
        self.waiting: "collections.deque[Tuple[c_void_p, int, float]]" = collections.deque()
        self._added = threading.Semaphore(0)
        self._last: Optional[Tuple[c_void_p, float]] = None
        # Not a threading.Thread, which the program would find among its own.
        _thread.start_new_thread(runtime.guarded, (self._watch,))

    def add(self, event: c_void_p, number: int) -> None:
        self.waiting.append((event, number, monotonic()))
        self._added.release()

    def _watch(self) -> None:
        try:
            signal.pthread_sigmask(signal.SIG_BLOCK, range(1, signal.SIGSYS))
            _call("cuCtxSetCurrent", c_void_p(self._key[0]))
            # Otherwise our wait would spoil a graph that the program is capturing on another stream.
            _call("cuThreadExchangeStreamCaptureMode", byref(c_int(_CAPTURE_MODE_RELAXED)))
            while self._has_work():
                event, number, queued_s = self.waiting[0]
                _call("cuEventSynchronize", event)
                calls.end(number, at_s=self._passed_s(event, queued_s, monotonic()))
                self.waiting.popleft()
        finally:
            with _lock:
                if _watchers.get(self._key) is self:
                    del _watchers[self._key]
        if self._last:
            _driver().cuEventDestroy_v2(self._last[0])

    def _has_work(self) -> bool:
        while not self._added.acquire(timeout=_IDLE_S):
            with _lock:
                if not self.waiting:
                    del _watchers[self._key]
                    return False
        return True

    def _passed_s(self, event: c_void_p, queued_s: float, woke_s: float) -> float:
        """We wake late if the program holds the GIL. The last end plus the GPU's time since is another upper bound."""
        passed_s, elapsed_ms = woke_s, c_float()
        if self._last:
            last_event, last_s = self._last
            if not _driver().cuEventElapsedTime(byref(elapsed_ms), last_event, event):
                timed_s = max(queued_s, last_s + elapsed_ms.value / 1000 * (1 + _DRIFT))
                # A larger difference is not the GIL's doing: the timer may have stopped with the GPU's power.
                if 0 < woke_s - timed_s < _MOST_GIL_TURNS * sys.getswitchinterval():
                    passed_s = timed_s
            _driver().cuEventDestroy_v2(last_event)
        self._last = event, passed_s
        return passed_s


def _hear_last_ends() -> None:
    until_s = monotonic() + _EXIT_WAIT_S
    while any(watcher.waiting for watcher in list(_watchers.values())) and monotonic() < until_s:
        sleep(0.001)
