"""Why a frame did not come back from the server, and saying so once."""

import logging
from typing import Set

# One outage shows as time-outs, resets and refusals in turn, so those are one cause.
NO_ANSWER = "no answer"
BAD_REPLY = "bad reply"
BAD_INPUT = "bad input"

_LONGEST_MESSAGE = 400
_log = logging.getLogger("governor")


class Fault(Exception):
    """The message continues a sentence that begins with the server."""

    def __init__(self, cause: str, message: str) -> None:
        super().__init__(message)
        self.cause = cause


class NotWorthIt(Fault):
    """An upload was ended early, as it was too slow to be of use. For a trial that is no news."""

    def __init__(self) -> None:
        super().__init__(NO_ANSWER, "is behind too slow a link")


class Warnings:
    def __init__(self) -> None:
        self._said: Set[str] = set()

    def once(self, cause: str, message: str) -> None:
        if cause not in self._said:
            self._said.add(cause)
            # Part of it is the server's, and it reaches terminals.
            _log.warning("governor: %s", "".join(c if c.isprintable() else " " for c in message[:_LONGEST_MESSAGE]))

    def forget(self) -> None:
        """All has been well for long enough that a fault is news again."""
        self._said.clear()
