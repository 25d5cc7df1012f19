import os
from pathlib import Path

import pytest
from click.testing import CliRunner
from hypothesis import settings

from governor.cli.main import cli

pytest_plugins = ["tests.processes", "tests.schedule"]

SHARED_DATA = Path(os.environ.get("GOVERNOR_SHARED_DATA") or Path(__file__).resolve().parents[2] / "shared" / "data")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _private_places(monkeypatch, tmp_path, tmp_path_factory):
    """No test may reach this machine's own /sys, socket, state or config, even on a Jetson."""
    monkeypatch.setenv("GOVERNOR_SYSFS_ROOT", str(tmp_path / "no-board"))
    monkeypatch.setenv("GOVERNOR_STATE_DIR", str(tmp_path / "state"))
    # A socket's path is limited to 107 bytes, which a test's own directory can exceed.
    monkeypatch.setenv("GOVERNOR_SOCKET", str(tmp_path_factory.mktemp("s") / "g.sock"))
    monkeypatch.setenv("GOVERNOR_CONFIG", os.devnull)


@pytest.fixture
def state_dir():
    return Path(os.environ["GOVERNOR_STATE_DIR"])


@pytest.fixture
def socket_path():
    return Path(os.environ["GOVERNOR_SOCKET"])


@pytest.fixture(scope="session")
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public measurements are not part of the project; set GOVERNOR_SHARED_DATA to their folder")
    return SHARED_DATA


@pytest.fixture
def governor():
    """Runs a command in this process. The result has exit_code, stdout and stderr; a traceback fails the test."""
    try:
        runner = CliRunner(mix_stderr=False)
    except TypeError:  # click 8.2 always keeps the streams apart
        runner = CliRunner()
    return lambda *args: runner.invoke(cli, [str(arg) for arg in args], catch_exceptions=False)
