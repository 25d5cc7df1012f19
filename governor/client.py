"""What an application imports. One file, standard library only, Python 3.6 or newer."""

import os

_SYSTEM_SOCKET = "/run/governor/governor.sock"


def uses_system_paths() -> bool:
    """True on a Jetson, and wherever the service is installed or its socket is mounted."""
    if any(os.path.exists(path) for path in ("/run/governor", "/var/lib/governor", "/etc/nv_tegra_release")):
        return True
    try:
        with open("/proc/device-tree/compatible", "rb") as file:
            return b"nvidia,tegra" in file.read()
    except OSError:
        return False


def default_socket_path() -> str:
    if os.environ.get("GOVERNOR_SOCKET"):
        return os.environ["GOVERNOR_SOCKET"]
    if uses_system_paths():
        return _SYSTEM_SOCKET
    base = os.environ.get("XDG_RUNTIME_DIR") or os.path.expanduser("~/.local/state")
    return os.path.join(base, "governor", "governor.sock")
