"""Keeping OpenSSL out of the daemon's memory. This must run before anything imports asyncio."""

import importlib.util
import sys


def leave_out_openssl() -> None:
    """asyncio and hashlib load OpenSSL if they can: 5 MB that a daemon with no network would hold for ever."""
    has_own_hashes = importlib.util.find_spec("_sha2") or importlib.util.find_spec("_sha256")
    hidden = [name for name in ("ssl", "_hashlib") if has_own_hashes and name not in sys.modules]
    sys.modules.update(dict.fromkeys(hidden))  # type: ignore[arg-type]
    for name in ("asyncio", "hmac"):
        importlib.import_module(name)
    for name in hidden:
        del sys.modules[name]
