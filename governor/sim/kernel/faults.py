"""Making writes go wrong, and the log of writes."""

from __future__ import annotations

import errno
from dataclasses import dataclass
from typing import Callable, NamedTuple

from governor.sim.kernel.tree import kernel_error

_MOST_LOGGED = 20_000


class Interrupted(BaseException):
    """Stands for a signal: no `except Exception` stops it."""


class Write(NamedTuple):
    path: str
    text: str  # without the line end
    time_s: float
    outcome: str  # "ok", "ignored", or an errno's name


@dataclass
class _Refusal:
    code: int | None  # None accepts the write and ignores it
    lasting: bool


class Faults:
    """In every method, `nth` counts writes from the call on: 1 is the next one."""

    def __init__(self) -> None:
        self.log: list[Write] = []  # the older half is dropped when it grows long
        self.count = 0
        self._refusals: dict[int, _Refusal] = {}
        self._broken: dict[str, int | None] = {}
        self._actions: dict[int, Callable[[], None]] = {}
        self._dead = False

    def fail(self, nth: int, code: int, lasting: bool = False) -> None:
        """That write fails with an errno; if `lasting`, so does every later one to the same file."""
        self._refusals[self.count + nth] = _Refusal(code, lasting)

    def ignore(self, nth: int, lasting: bool = False) -> None:
        """That write succeeds and changes nothing."""
        self._refusals[self.count + nth] = _Refusal(None, lasting)

    def break_file(self, suffix: str, code: int | None) -> None:
        """Every write to a path with this ending fails with `code`, or is ignored if that is None."""
        self._broken[suffix] = code

    def after(self, nth: int, action: Callable[[], None]) -> None:
        """Call `action` in the writer's thread, when that write is done but has not yet returned."""
        self._actions[self.count + nth] = action

    def interrupt(self, nth: int, fatal: bool = False) -> None:
        """Raise Interrupted after that write. If `fatal`, later writes raise it too and are lost, as after SIGKILL."""

        def action() -> None:
            self._dead = fatal
            raise Interrupted

        self.after(nth, action)

    def clear(self) -> None:
        self._refusals, self._broken, self._actions, self._dead = {}, {}, {}, False

    def take_action(self) -> Callable[[], None] | None:
        return self._actions.pop(self.count, None)

    def write(self, path: str, text: str, now_s: float, store: Callable[[str], None]) -> None:
        if self._dead:
            raise Interrupted
        self.count += 1
        outcome = "ok"
        try:
            refusal = self._refusal(path)
            if refusal is None:
                store(text)
            elif refusal.code is None:
                outcome = "ignored"
            else:
                raise kernel_error(refusal.code)
        except OSError as error:
            outcome = errno.errorcode[error.errno or errno.EIO]
            raise
        finally:
            if len(self.log) >= _MOST_LOGGED:
                del self.log[: _MOST_LOGGED // 2]
            self.log.append(Write(path, text.strip(), now_s, outcome))

    def _refusal(self, path: str) -> _Refusal | None:
        refusal = self._refusals.pop(self.count, None)
        if refusal and refusal.lasting:
            self._broken[path] = refusal.code
        return refusal or next((_Refusal(code, True) for end, code in self._broken.items() if path.endswith(end)), None)
