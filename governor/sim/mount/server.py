"""Serving a simulator as real files until a signal arrives."""

from __future__ import annotations

import contextlib
import os
import queue
import shutil
import signal
import subprocess
import tempfile
import threading
from pathlib import Path
from typing import IO, Any, Callable, Iterator

from governor.base.errors import GovernorError, InputError, extra_remedy
from governor.sim.mount.filesystem import Filesystem
from governor.sim.simulator import Simulator

_DEVICE = "/dev/fuse"
_INSTALL_FUSE = "Install it with `sudo apt install fuse3` (`fuse` on Ubuntu 18.04)."
_LAST_CALLS_S = 1.0


def serve(simulator: Simulator, root: Path, on_mounted: Callable[[], None]) -> None:
    """Returns, with `root` unmounted, after SIGTERM, SIGINT, SIGHUP or an unmount from outside."""
    mfusepy, fusermount = _require_fuse()
    root = _prepare(root, fusermount)
    # A signal handler may put to a SimpleQueue, which it may not do to anything with a lock.
    news: queue.SimpleQueue[str] = queue.SimpleQueue()
    # The base class brings the calling convention, which changed in mfusepy 3. It is optional, so it is added here.
    operations: type[Filesystem] = type("Operations", (Filesystem, mfusepy.Operations), {})
    filesystem = operations(simulator, lambda: news.put("mounted"), lambda: mfusepy.fuse_get_context()[2])

    def run() -> None:
        try:
            mfusepy.FUSE(filesystem, os.fspath(root), raw_fi=True, foreground=True, **_options(mfusepy))
        except RuntimeError:
            pass  # libfuse has written the cause to standard error
        finally:
            news.put("ended")

    # libfuse's own handlers would wait for ever for a stalled write, and it leaves ours alone.
    for number in (signal.SIGTERM, signal.SIGINT, signal.SIGHUP):
        signal.signal(number, lambda *_: news.put("signal"))
    thread = threading.Thread(target=run, name="fuse", daemon=True)
    with _captured_stderr() as complaints:
        thread.start()
        first = _next(news)
        if first == "ended":
            complaints.seek(0)
            cause = " ".join(complaints.read().split()).rstrip(".")
            remedy = "Check that the directory is yours; a container needs --cap-add SYS_ADMIN."
            raise GovernorError(f"Cannot mount {root}: {cause}.", remedy)
    try:
        if first == "mounted":
            on_mounted()
        _next(news)
    finally:
        filesystem.controls.clear_faults()
        subprocess.run([fusermount, "-uzq", root], capture_output=True, check=False)
        thread.join(_LAST_CALLS_S)


@contextlib.contextmanager
def _captured_stderr() -> Iterator[IO[str]]:
    """For libfuse's errors. Its clean-up helper inherits this too, and would end each run with "not mounted"."""
    saved = os.dup(2)
    try:
        with tempfile.TemporaryFile("w+", errors="replace") as file:
            os.dup2(file.fileno(), 2)
            yield file
    finally:
        os.dup2(saved, 2)
        os.close(saved)


def _options(mfusepy: Any) -> dict[str, object]:
    # As root, let other users in and have the kernel apply the files' modes to them.
    shared = os.geteuid() == 0
    options = {"fsname": "governor-sim", "auto_unmount": True, "allow_other": shared, "default_permissions": shared}
    if (mfusepy.fuse_version_major, mfusepy.fuse_version_minor) >= (3, 12):
        # Each running inference holds a thread, and this libfuse stops at ten by default.
        options.update(max_threads=256, max_idle_threads=16)
    return options


def _next(news: queue.SimpleQueue[str]) -> str:
    # A signal that lands on another thread does not wake this one, though only this one runs handlers.
    while True:
        try:
            return news.get(timeout=0.5)
        except queue.Empty:
            continue


def _require_fuse() -> tuple[Any, str]:
    try:
        import mfusepy
    except ImportError as error:
        remedy = extra_remedy("fuse")
        raise GovernorError("Mounting the fake needs mfusepy.", remedy) from error
    except (OSError, AttributeError) as error:
        raise GovernorError(f"Mounting the fake needs libfuse: {error}.", _INSTALL_FUSE) from error
    fusermount = shutil.which("fusermount3") or shutil.which("fusermount")
    if not fusermount:
        raise GovernorError("Mounting the fake needs the fusermount program.", _INSTALL_FUSE)
    if not os.access(_DEVICE, os.R_OK | os.W_OK):
        remedy = f"Run `sudo modprobe fuse`, or start the container with --device {_DEVICE}."
        raise GovernorError(f"Mounting the fake needs access to {_DEVICE}.", remedy)
    return mfusepy, fusermount


def _prepare(root: Path, fusermount: str) -> Path:
    remedy = "Give an empty or new directory."
    try:
        if not os.path.lexists(root):
            root.mkdir(parents=True)
        if os.listdir(root):
            raise InputError(f"{root} is not empty, or has a fake mounted already.", remedy)
    except OSError as error:
        stale = f" If a mount was left there, run `{Path(fusermount).name} -u {root}`."
        raise InputError(f"Cannot use {root}: {error.strerror}.", remedy + stale) from error
    return root.resolve()
