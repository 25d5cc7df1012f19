"""The listening socket."""

from __future__ import annotations

import contextlib
import errno
import grp
import os
import socket
from pathlib import Path
from typing import Iterator

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError
from governor.daemon.socket import quotas
from governor.daemon.socket.rpc import error_line

GROUP = "governor"


@contextlib.contextmanager
def listen(path: Path) -> Iterator[socket.socket]:
    """A socket at `path` with mode 0660, which is removed afterwards."""
    with socket.socket(socket.AF_UNIX) as listener:
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            _clear_stale(path)
            listener.bind(str(path))
            # Nobody can connect before listen(), so the mode is right before it matters.
            path.chmod(0o660)
            with contextlib.suppress(KeyError, PermissionError):
                os.chown(path, -1, grp.getgrnam(GROUP).gr_gid)
            listener.listen(quotas.CONNECTIONS)
        except OSError as error:
            remedy = "Run as root, or" if isinstance(error, PermissionError) else "Please"
            problem = f"Cannot listen on {path}: {error.strerror or error}."
            raise GovernorError(problem, f"{remedy} choose another place with --socket.") from error
        try:
            yield listener
        finally:
            with contextlib.suppress(OSError):
                path.unlink()


def turn_away(listener: socket.socket, error: GovernorError) -> None:
    """Tell waiting clients why the daemon cannot start. Left queued, they would make systemd start it again."""
    listener.setblocking(False)
    with contextlib.suppress(OSError):
        for _ in range(quotas.CONNECTIONS):
            client, _address = listener.accept()
            with client, contextlib.suppress(OSError):
                client.send(error_line(None, codes.FAILED, f"The daemon cannot start. {error}"))


def _clear_stale(path: Path) -> None:
    if not os.path.lexists(path):
        return
    if not path.is_socket():
        raise GovernorError(f"{path} exists and is not a socket.", "Move it, or choose another place with --socket.")
    with socket.socket(socket.AF_UNIX) as probe:
        probe.setblocking(False)
        if probe.connect_ex(str(path)) != errno.ECONNREFUSED:
            remedy = "Stop it first with `sudo systemctl stop governor.socket governor`, or use another --socket."
            raise GovernorError(f"Another daemon is listening on {path}.", remedy)
    path.unlink()
