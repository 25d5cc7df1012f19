"""The released commits, taken from git history, and running their code or today's."""

import contextlib
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from tests.processes import GOVERNOR, stop, wait_until

# Every test in this folder runs once for each.
RELEASED = [
    "5b37105",
]

CHECKOUT = Path(__file__).resolve().parents[2]
HERE = Path(__file__).parent


def extract(commit, folder):
    if not shutil.which("git"):
        pytest.skip(f"release {commit} is taken from git history, and git is not installed")
    git = "git", "-c", f"safe.directory={CHECKOUT}", "-C", CHECKOUT
    shallow = subprocess.run([*git, "rev-parse", "--is-shallow-repository"], capture_output=True, text=True)
    archive = subprocess.run([*git, "archive", commit], capture_output=True)
    if archive.returncode and (shallow.stdout.strip() != "false" or not (CHECKOUT / ".git").exists()):
        pytest.skip(f"release {commit} is taken from git history, which this copy lacks; use a full clone")
    assert archive.returncode == 0, archive.stderr
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as tar:
        tar.extractall(folder, **({"filter": "data"} if hasattr(tarfile, "data_filter") else {}))
    return folder


class Installation:
    """The code in `source`, with its state, socket and config in `home`."""

    def __init__(self, source, home, sysfs_root=None):
        self.source, self.home = source, home
        self.state_dir, self.socket_path, self.config_path = home / "state", home / "g.sock", home / "governor.toml"
        self.config_path.touch()
        environment = {
            **os.environ,
            "PYTHONPATH": str(source),
            "GOVERNOR_SYSFS_ROOT": str(sysfs_root or home / "no-board"),
            "GOVERNOR_STATE_DIR": str(self.state_dir),
            "GOVERNOR_SOCKET": str(self.socket_path),
            "GOVERNOR_CONFIG": str(self.config_path),
        }
        self._options = {"cwd": home, "env": environment, "text": True}

    def output(self, *argv):
        result = subprocess.run(argv, stdin=subprocess.DEVNULL, capture_output=True, **self._options)
        assert result.returncode == 0, result.stderr
        return result.stdout

    def python(self, *args, python=sys.executable):
        """What a program prints, as JSON."""
        return json.loads(self.output(python, *args))

    def commands(self, *lines):
        """Each line's `status`, `stdout`, and `json` if it asks for that. One process runs all, to save time."""
        return dict(zip(lines, self.python(HERE / "programs/run_commands.py", self.source, *lines)))

    def succeed(self, *lines):
        """Each line's JSON, or else its text."""
        results = self.commands(*lines)
        for line, result in results.items():
            assert result["status"] == 0, f"{line}: {result['stderr']}"
        return [result.get("json", result["stdout"]) for result in results.values()]

    @contextlib.contextmanager
    def started(self, *args):
        log_path = self.home / f"{args[0]}.log"
        with log_path.open("w") as log:
            process = subprocess.Popen([*GOVERNOR, *args], stdin=subprocess.DEVNULL, stderr=log, **self._options)
        process.log = log_path.read_text
        try:
            yield process
        finally:
            stop(process)
        assert "Traceback" not in process.log()

    @contextlib.contextmanager
    def daemon(self, *args):
        with self.started("daemon", *args) as daemon:
            wait_until(lambda: daemon.poll() is not None or "Governing a" in daemon.log())
            assert daemon.poll() is None, daemon.log()
            yield daemon

    def simulating_daemon(self):
        return self.daemon("--sim", "tx1", "--sim-speed", "1000")
