"""What every probe offers, and what it finds. Times are seconds on CLOCK_MONOTONIC."""

from __future__ import annotations

import abc
from typing import NamedTuple, Union

from governor.model.quantities import Compute


class Source(NamedTuple):
    """Where the frames come from."""

    probe: str
    detail: str  # for people: the calls, topic or line that are being read
    models: tuple[str, ...] = ()  # the names of what the program loaded, without folders or endings
    fingerprint: str = ""  # changes with the networks, and not with their weights or their folder
    compute: Compute | None = None  # None if the probe cannot tell
    unit: str = "frame"  # or "token"


class Began(NamedTuple):
    """A frame is running. Only a probe inside the program can tell."""

    at_s: float
    work: float = 1.0
    stream: str = ""


class Ended(NamedTuple):
    latency_ms: float
    end_s: float
    work: float = 1.0
    abandoned: bool = False
    timely: bool = True  # False if `end_s` is only when we heard, which may be well after the frame ended
    pid: int = 0  # of the process that ran it, if known
    stream: str = ""  # where different models run in different threads or processes, the one that leads this frame


Sighting = Union[Began, Ended]


class Probe(abc.ABC):
    """One way of finding frames. It lives in our process, and no method blocks."""

    name: str
    hears_lines = False  # whether it needs what the program prints

    def prepare(self, environment: dict[str, str]) -> None:  # noqa: B027 - most need nothing
        """Change the environment that the program is about to get."""

    def filenos(self) -> list[int]:
        """`read` has something to do when one of these is readable."""
        return []

    def read(self, now_s: float) -> list[Sighting]:
        """Also called a few times a second, and after the program has ended."""
        return []

    def finish(self, now_s: float) -> list[Sighting]:
        """The last `read`, for a probe that keeps frames back while it makes up its mind."""
        return self.read(now_s)

    def hear(self, line: str, at_s: float) -> list[Sighting]:
        """A line that the program printed, without colours, and when it arrived."""
        return []

    @abc.abstractmethod
    def source(self) -> Source:
        """Only asked once it has given a sighting."""

    @abc.abstractmethod
    def tried(self) -> str:
        """For when no frame was found: what it looked for, what it saw instead, and what to pass."""

    def awaited(self) -> str:
        """The runtime that the program has begun to use, if this probe expects frames from it."""
        return ""

    def has_missed(self) -> bool:
        """Whether it knows that some of the program's frames went uncounted."""
        return False

    def take_remarks(self) -> list[str]:
        """Single lines for the user, such as that it has switched itself off."""
        return []

    def retire(self) -> None:  # noqa: B027
        """A better probe gives the frames for good, so this one may stop any work that costs something."""

    def close(self) -> None:  # noqa: B027
        """Remove whatever `prepare` made."""
