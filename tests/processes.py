"""Fixtures for tests with real processes. Each is ended, and each mount removed, when its test ends."""

import contextlib
import importlib.util
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

GOVERNOR = (sys.executable, "-m", "governor")


def wait_until(predicate, timeout_s=60):
    """The predicate's first true value. The time-out is generous because it only matters when a test fails."""
    until_s = time.monotonic() + timeout_s
    while True:
        value = predicate()
        if value:
            return value
        assert time.monotonic() < until_s, f"timed out waiting for {predicate}"
        time.sleep(0.01)


def stop(process):
    if process.poll() is None:
        process.terminate()
        process.send_signal(signal.SIGCONT)
        try:
            process.wait(20)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextlib.contextmanager
def _interrupt_heeded():
    """A shell's background job ignores SIGINT, and so would its children. A handler becomes the default at exec."""
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, earlier)


@pytest.fixture
def _cleanups():
    """One stack for all, so that a daemon ends before the mount below it."""
    with contextlib.ExitStack() as stack:
        yield stack


@pytest.fixture
def spawn(_cleanups):
    def start(*argv, **options):
        with _interrupt_heeded():
            process = _cleanups.enter_context(subprocess.Popen([str(arg) for arg in argv], **options))
        _cleanups.callback(stop, process)
        return process

    return start


@pytest.fixture
def start_daemon(spawn, socket_path, tmp_path):
    """start_daemon("--sim", "tx1") returns once it answers. The process's `log()` is what it has logged."""
    log_path = tmp_path / "daemon.log"

    def start(*args):
        with log_path.open("a") as log:
            started = log_path.read_text().count("Governing a")
            daemon = spawn(*GOVERNOR, "daemon", *args, stderr=log)
        daemon.log = log_path.read_text
        wait_until(lambda: daemon.poll() is not None or daemon.log().count("Governing a") > started)
        assert daemon.poll() is None, daemon.log()
        return daemon

    yield start
    assert "Traceback" not in (log_path.read_text() if log_path.exists() else "")


@pytest.fixture
def no_rests(tmp_path, monkeypatch):
    """Daemons keep a plan's clocks while no frame comes, so a slow machine reads the same clocks as a quick one."""
    path = tmp_path / "no-rests.toml"
    path.write_text("[control]\ndrop_between_frames = false\n")
    monkeypatch.setenv("GOVERNOR_CONFIG", str(path))


@pytest.fixture
def mounted_fake(spawn, _cleanups, tmp_path_factory):
    """mounted_fake(board, *more_args) returns the root of a fake sysfs."""
    fusermount = shutil.which("fusermount3") or shutil.which("fusermount")
    if not (fusermount and os.access("/dev/fuse", os.R_OK | os.W_OK) and importlib.util.find_spec("mfusepy")):
        pytest.skip("mounting the fake needs the fuse3 package, access to /dev/fuse, and mfusepy")

    def mount(board="tx1", *args):
        root = tmp_path_factory.mktemp("fake")
        _cleanups.callback(subprocess.run, [fusermount, "-uzq", str(root)], capture_output=True)
        process = spawn(*GOVERNOR, "sim", "mount", root, "--board", board, *args)
        wait_until(lambda: process.poll() is not None or (root / "sim/board").exists())
        assert process.poll() is None
        return root

    return mount


@pytest.fixture
def root(mounted_fake, monkeypatch):
    """A mounted TX1, which commands find by default."""
    root = mounted_fake("tx1")
    monkeypatch.setenv("GOVERNOR_SYSFS_ROOT", str(root))
    return root


def board_settings(root):
    """The clock limits of a mounted TX1, by file name."""
    folders = {
        "sys/class/devfreq/57000000.gpu": ("min_freq", "max_freq"),
        "sys/devices/system/cpu/cpufreq/policy0": ("scaling_min_freq", "scaling_max_freq"),
        "sys/kernel/debug/tegra_bwmgr": ("debug_client_cap", "debug_client_floor"),
        "sys/kernel/debug/clk/override.emc": ("clk_state",),
    }
    return {name: int((root / folder / name).read_text()) for folder, names in folders.items() for name in names}
