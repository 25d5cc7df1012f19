"""The daemon as our own commands reach it: every failure is a GovernorError with its remedy."""

from __future__ import annotations

import contextlib
from pathlib import Path
from typing import Any, Iterator

from governor import __version__, client
from governor.base.errors import GovernorError, InputError
from governor.base.rpc_codes import BAD_INPUT, INVALID_PARAMS, UNKNOWN_MODEL

# Generous, because a command should outwait a busy board rather than fail on it.
TIMEOUT_S = 60.0


class NoDaemonError(GovernorError):
    """Nothing listens on the socket, or the daemon went away."""


@contextlib.contextmanager
def as_governor_errors() -> Iterator[None]:
    try:
        yield
    except client.RequestError as error:
        users_fault = error.code in (INVALID_PARAMS, UNKNOWN_MODEL, BAD_INPUT)
        raise (InputError if users_fault else GovernorError)(str(error)) from error
    except client.DaemonUnavailable as error:
        absent = isinstance(error.__cause__, (FileNotFoundError, ConnectionError))
        raise (NoDaemonError if absent else GovernorError)(str(error)) from error


class Connection:
    def __init__(self, socket_path: Path, timeout_s: float = TIMEOUT_S) -> None:
        self._channel = client._Channel(str(socket_path), timeout_s)

    def call(self, method: str, **params: object) -> Any:
        """Parameters that are None are left out, so that the daemon's defaults apply."""
        with as_governor_errors():
            return self._channel.call(method, {name: value for name, value in params.items() if value is not None})

    def close(self, farewell: str | None = None) -> None:
        """`farewell` is a last method to call; a daemon that has gone needs none."""
        with contextlib.closing(self._channel), contextlib.suppress(NoDaemonError):
            if farewell and self._channel.connected:
                self.call(farewell)


def call(socket_path: Path, method: str, **params: object) -> Any:
    """One request on a connection of its own."""
    with contextlib.closing(Connection(socket_path)) as connection:
        return connection.call(method, **params)


def status_of_same_version(socket_path: Path) -> Any:
    """The status, for a command that goes on to use internal methods, which change between versions."""
    status = call(socket_path, "status")
    if status["version"] != __version__:
        raise GovernorError(
            f"The daemon is version {status['version']} and this command is {__version__}, but the two must match.",
            "Restart a daemon that you started by hand, or upgrade the service with `sudo scripts/install.sh`.",
        )
    return status
