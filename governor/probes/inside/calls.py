"""Wraps a runtime's methods, and tells governor when each outermost call begins and ends."""

import functools
import itertools
import signal
import threading
import traceback
from os import getpid
from time import CLOCK_THREAD_CPUTIME_ID, clock_gettime, monotonic
from typing import Any, Callable, Dict, Optional, Tuple

from . import stdlib
from .models import Model
from .wire import BEGIN, END, HOOKED, OFF, wire

Arguments = Tuple[Any, ...]
Keywords = Dict[str, Any]

FAILED = object()  # the result of a call that raised

_BEGIN = BEGIN.encode() + b"\t%d\t%d\t%d\t%b\t%d\t%d\t%d\t%d\n"
_END = END.encode() + b"\t%d\t%d\t%d\t%d\n"
wire.connect()  # now, so that it is not part of the first frame

_numbers = itertools.count(1)
_resource = stdlib.compiled("resource")
_usage = functools.partial(_resource.getrusage, _resource.RUSAGE_THREAD)


class _Thread(threading.local):
    inside = False  # a call that is being timed, or one that only sets a model up
    returned = (-1, float("inf"))  # its count of sleeps and its time off the CPU, when its last call returned


thread = _Thread()


def begin(model: Model, work: int = 1, alone: bool = False) -> int:
    """Returns the call's number. A call that is `alone` is a frame whatever else is called."""
    label, number, at_s = model.label(), next(_numbers), monotonic()
    sleeps, off_cpu_s = thread.returned
    # A thread that was only pushed off the CPU by others has not waited for anything.
    slept = _usage().ru_nvcsw != sleeps
    idle_s = max(0.0, at_s - clock_gettime(CLOCK_THREAD_CPUTIME_ID) - off_cpu_s) if slept else 0.0
    wire.send(_BEGIN % (getpid(), number, threading.get_ident(), label, at_s * 1e6, idle_s * 1e6, work, alone))
    return number


def end(number: int, abandoned: bool = False, at_s: Optional[float] = None) -> None:
    wire.send(_END % (getpid(), number, (at_s or monotonic()) * 1e6, abandoned))
    returned()


def returned() -> None:
    """The thread goes back to the program, whose waits tell where its frames are."""
    thread.returned = _usage().ru_nvcsw, monotonic() - clock_gettime(CLOCK_THREAD_CPUTIME_ID)


def argument(args: Arguments, kwargs: Keywords, position: int, name: str) -> Any:
    return args[position] if position < len(args) else kwargs.get(name)


def hide_own_frame(error: BaseException) -> None:
    """From the traceback that the program may print. Python before 3.11 puts it back."""
    error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next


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
        wire.say(HOOKED, self.name, calls)

    def guarded(self, action: Callable[..., Any], *args: Any) -> Any:
        """None if the action failed."""
        try:
            return action(*args)
        except Exception as error:
            if _is_from_signal_handler(error):
                raise
            if self.on:
                self.on = False
                wire.say(OFF, self.name, error if isinstance(error, CannotTime) else repr(error))
            return None

    def wrap(
        self,
        owner: type,
        name: str,
        before: Callable[[Arguments, Keywords], Any],
        after: Callable[[Any, Any], None],
        is_compiling: Callable[[], bool] = bool,
    ) -> None:
        """`after` gets what `before` returned, and the result. If that was None, the calls within are timed instead."""
        original = getattr(owner, name, None)
        if original is None:  # not in this version
            return

        @functools.wraps(original)
        def wrapper(*args: Any, **kwargs: Any) -> Any:
            # A compiler that reads this function must meet nothing else of ours.
            if is_compiling():
                return original(*args, **kwargs)
            try:
                if thread.inside:
                    return original(*args, **kwargs)
                state = self.guarded(before, args, kwargs) if self.on else None
                if state is None:
                    return original(*args, **kwargs)
                result = FAILED
                try:
                    thread.inside = True
                    result = original(*args, **kwargs)
                    return result
                finally:
                    thread.inside = False
                    self.guarded(after, state, result)
            except BaseException as error:
                hide_own_frame(error)
                raise

        setattr(next(each for each in owner.__mro__ if name in vars(each)), name, wrapper)

    def mute(self, owner: type, name: str) -> None:
        """The models that this method calls are only being set up."""
        self.wrap(owner, name, lambda args, kwargs: True, lambda state, result: None)


def _is_from_signal_handler(error: Exception) -> bool:
    """The program's handlers run wherever the signal finds it, and what they raise is the program's."""
    handlers = [getattr(signal.getsignal(number), "__code__", None) for number in range(1, signal.NSIG)]
    return any(frame.f_code in handlers for frame, _ in traceback.walk_tb(error.__traceback__))
