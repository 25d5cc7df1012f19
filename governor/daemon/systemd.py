"""Readiness, the watchdog, socket activation and the journal. Outside systemd each does nothing."""

from __future__ import annotations

import asyncio
import logging
import os
import socket
import sys
from typing import Awaitable, Callable

from governor.base.errors import GovernorError

try:
    # The submodules by name: in a checkout, plain `systemd` is also our folder of unit files.
    import systemd.daemon
    import systemd.journal

    _AVAILABLE = True
except ImportError:
    _AVAILABLE = False

_PINGS_PER_WATCHDOG = 3


def require_if_supervised() -> None:
    if not _AVAILABLE and os.environ.get("NOTIFY_SOCKET"):
        raise GovernorError(
            "systemd is waiting to hear from the daemon, but systemd-python is not installed.",
            "Run scripts/install.sh, or install governor with its `systemd` extra.",
        )


def start_logging() -> None:
    handler: logging.Handler
    if _AVAILABLE and _stderr_is_journal():
        handler = systemd.journal.JournalHandler(SYSLOG_IDENTIFIER="governor")
    else:
        handler = logging.StreamHandler()
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%H:%M:%S"))
    logging.basicConfig(handlers=[handler])
    logging.getLogger("governor").setLevel(logging.INFO)


def notify(state: str) -> None:
    if _AVAILABLE:
        systemd.daemon.notify(state)


def activated_socket() -> socket.socket | None:
    descriptors = systemd.daemon.listen_fds() if _AVAILABLE else []
    return socket.socket(fileno=descriptors[0]) if descriptors else None


async def feed_watchdog(check_alive: Callable[[], Awaitable[object]]) -> None:
    """`check_alive` hangs if the daemon is stuck, and systemd then ends it and restores the clocks."""
    timeout_s = int(os.environ.get("WATCHDOG_USEC") or 0) / 1e6
    while timeout_s:
        await check_alive()
        notify("WATCHDOG=1")
        await asyncio.sleep(timeout_s / _PINGS_PER_WATCHDOG)


def _stderr_is_journal() -> bool:
    # The variable is inherited by programs whose output goes elsewhere, so it has to match.
    stream = os.fstat(sys.stderr.fileno())
    return os.environ.get("JOURNAL_STREAM") == f"{stream.st_dev}:{stream.st_ino}"
