"""What the supervisor of a program tells, and to whom."""

from __future__ import annotations

from typing import Protocol

from governor.probes.probe import Sighting, Source


class Listener(Protocol):
    """No method blocks or raises."""

    def found(self, source: Source) -> None:
        """Before the first sighting, and again if a better probe takes over."""

    def sighted(self, sighting: Sighting) -> None: ...

    def found_nothing(self) -> None:
        """Once, after the user has been told what was tried. Frames may still come."""

    def missed_some(self) -> None:
        """At the end, if some frames are known to have gone uncounted."""

    def tick(self) -> None:
        """A few times a second."""

    def take_remarks(self) -> list[str]:
        """Lines for the user, which the supervisor fits in between the program's."""
