"""The daemon as our own commands reach it: every failure is a GovernorError with its remedy."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any

from governor import client
from governor.errors import GovernorError, InputError

# Long enough for the slowest request, a second's worth of a busy board's clock writes and disk syncs, many times over.
_TIMEOUT_S = 60.0


class NoDaemonError(GovernorError):
    """Nothing listens on the socket, or the daemon went away."""


class Connection:
    def __init__(self, socket_path: Path, timeout_s: float = _TIMEOUT_S) -> None:
        self._channel = client._Channel(str(socket_path), timeout_s)

    def call(self, method: str, **params: object) -> Any:
        """Parameters that are None are left out, so that the daemon's defaults apply."""
        try:
            return self._channel.call(method, {name: value for name, value in params.items() if value is not None})
        except client.RequestError as error:
            raise (InputError if error.code in client._BAD_INPUT_CODES else GovernorError)(str(error)) from error
        except client.DaemonUnavailable as error:
            absent = isinstance(error.__cause__, (FileNotFoundError, ConnectionError))
            raise (NoDaemonError if absent else GovernorError)(str(error)) from error

    def close(self, farewell: str | None = None) -> None:
        """`farewell` is a last method to call; a daemon that has gone needs none."""
        if farewell and self._channel.connected:
            with contextlib.suppress(NoDaemonError):
                self.call(farewell)
        self._channel.close()
