"""Wraps a runtime's methods, and tells governor when each outermost call begins and ends."""

import functools
import os
import signal
import threading
import traceback
from time import CLOCK_THREAD_CPUTIME_ID, clock_gettime, monotonic
from typing import Any, Callable, Dict, Optional, Set, Tuple

from . import lanes, stdlib, wire
from .hiding import hide_own_frame, passed_over
from .models import Model
from .ring import put
from .ring_format import ABANDON, BEGIN, BEGIN_ALONE, END, NOT_MEASURED

Arguments = Tuple[Any, ...]
Keywords = Dict[str, Any]
Before = Callable[[Arguments, Keywords], Any]
After = Callable[[Any, Any], None]

FAILED = object()  # the result of a call that raised
MUTED = object()  # the state of a call that is not timed, and nor are those within it

# Measuring a wait costs more than all the rest. So once a thread's models are familiar only some waits are measured,
# at a stride that few cycles share.
_FAMILIAR_AFTER, _STRIDE = 128, 17

_resource = stdlib.compiled("resource")
_usage = functools.partial(_resource.getrusage, _resource.RUSAGE_THREAD)


class _Habits:
    """One thread's. Slots are much quicker to reach than a thread's own variables."""

    __slots__ = "lane", "last", "measures", "models", "pid", "returned", "unmeasured", "varies", "worker"

    def __init__(self) -> None:
        self.models: Set[float] = set()
        self.last = self.lane = 0.0  # the model that it called last, and where
        self.varies = False  # its lane, as in a task or a pool
        self.pid = 0
        self.worker: Any = None
        self.unmeasured = 0  # calls since the last wait that was measured, or less than none while all are
        self.measures = False  # the wait after this call
        self.returned: Optional[Tuple[int, float]] = None  # its count of sleeps and its time off the CPU, before a wait


class _Thread(threading.local):
    inside = False  # a call that is being timed, or one that only sets a model up

    def __init__(self) -> None:
        self.habits = _Habits()


thread = _Thread()


def begin(model: Model, work: float = 1.0, alone: bool = False) -> int:
    """Returns the call's number. A call that is `alone` is a frame whatever else is called."""
    subject, habits, idle_s = model.number or model.enrol(), thread.habits, NOT_MEASURED
    if subject is not habits.last:
        habits.last = subject
        if subject not in habits.models:
            habits.models.add(subject)
            habits.unmeasured = -_FAMILIAR_AFTER
    habits.unmeasured = count = habits.unmeasured + 1 if habits.unmeasured < _STRIDE - 1 else 0
    habits.measures = count <= 0
    at_s = monotonic()
    if habits.returned:
        (sleeps, off_cpu_s), habits.returned = habits.returned, None
        # A thread that was only pushed off the CPU by others has not waited for anything.
        slept = _usage().ru_nvcsw != sleeps
        idle_s = max(0.0, at_s - clock_gettime(CLOCK_THREAD_CPUTIME_ID) - off_cpu_s) if slept else 0.0
    lane = _find_lane(habits, subject) if habits.varies or habits.measures else habits.lane
    return put(BEGIN_ALONE if alone else BEGIN, at_s, subject, lane, idle_s, work)


def _find_lane(habits: _Habits, model: float) -> float:
    if habits.measures and habits.pid != os.getpid():  # its first call, or a fork that may have become a worker
        habits.pid, habits.worker = os.getpid(), lanes.worker()
    task = lanes.of_task(model)
    habits.varies = bool(task or habits.worker)
    if (habits.worker and not task and lanes.is_new_job(habits.worker)) or not habits.lane:
        habits.lane = lanes.of_thread(model)
    return task or habits.lane


def end(number: int, abandoned: bool = False, at_s: Optional[float] = None) -> None:
    put(ABANDON if abandoned else END, at_s or monotonic(), number)
    returned()


def returned() -> None:
    """The thread goes back to the program, whose waits tell where its frames are."""
    if thread.habits.measures:
        thread.habits.returned = _usage().ru_nvcsw, monotonic() - clock_gettime(CLOCK_THREAD_CPUTIME_ID)


def argument(args: Arguments, kwargs: Keywords, position: int, name: str) -> Any:
    return args[position] if position < len(args) else kwargs.get(name)


class CannotTime(Exception):
    """Why not, as a clause."""


class Runtime:
    """One runtime's probe. After any fault of its own, its wrappers only pass calls on."""

    _all: Dict[str, "Runtime"] = {}  # noqa: RUF012

    def __init__(self, name: str) -> None:
        self.name = name
        self.on = True

    @classmethod
    def named(cls, name: str) -> "Runtime":
        return cls._all.setdefault(name, cls(name))

    def hooked(self, calls: str) -> None:
        wire.say(wire.HOOKED, self.name, calls)

    def guarded(self, action: Callable[..., Any], *args: Any) -> Any:
        """None if the action failed."""
        try:
            return action(*args)
        except Exception as error:
            if not self._absorbs(error):
                raise
            return None

    def around(self, before: Before, after: Optional[After]) -> Tuple[Before, After]:
        """The two, guarded. `after` gets what `before` returned, and the result.

        If that was a call's number, the call is ended instead. If it was None, the calls within are to be timed.
        """

        def enter(args: Arguments, kwargs: Keywords) -> Any:
            try:
                return before(args, kwargs) if self.on else None
            except Exception as error:
                if not self._absorbs(error):
                    raise
                return None

        def leave(state: Any, result: Any) -> None:
            try:
                if type(state) is int:
                    put(ABANDON if result is FAILED else END, monotonic(), state)
                    if thread.habits.measures:
                        returned()
                elif after and state is not MUTED:
                    after(state, result)
            except Exception as error:
                if not self._absorbs(error):
                    raise

        return enter, leave

    def wrap(
        self,
        owner: type,
        name: str,
        before: Before,
        after: Optional[After] = None,
        is_compiling: Optional[Callable[[], bool]] = None,
    ) -> None:
        original = getattr(owner, name, None)
        if original is None:  # not in this version
            return
        enter, leave = self.around(before, after)

        @functools.wraps(original)
        @passed_over
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            # A compiler that reads this function must meet nothing else of ours.
            if is_compiling is not None and is_compiling():
                return original(*args, **kwargs)
            try:
                state = None if thread.inside else enter(args, kwargs)
                if state is None:
                    return original(*args, **kwargs)
                result = FAILED
                try:
                    thread.inside = True
                    result = original(*args, **kwargs)
                    return result
                finally:
                    thread.inside = False
                    leave(state, result)
            except BaseException as error:
                hide_own_frame(error)
                raise

        setattr(next(each for each in owner.__mro__ if name in vars(each)), name, wrapper)

    def mute(self, owner: type, name: str) -> None:
        """The models that this method calls are only being set up."""
        self.wrap(owner, name, lambda args, kwargs: MUTED)

    def _absorbs(self, error: Exception) -> bool:
        if _is_from_signal_handler(error):
            return False
        if self.on:
            self.on = False
            wire.say(wire.OFF, self.name, error if isinstance(error, CannotTime) else repr(error))
        return True


def _is_from_signal_handler(error: Exception) -> bool:
    """The program's handlers run wherever the signal finds it, and what they raise is the program's."""
    handlers = [getattr(signal.getsignal(number), "__code__", None) for number in range(1, signal.NSIG)]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))
