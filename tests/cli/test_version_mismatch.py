"""Commands that use the daemon's internal methods refuse another version before they do any work."""

import os

import pytest

from governor.base import connection


@pytest.mark.parametrize(
    "line",
    ["calibrate --model resnet152", "bench --model resnet152 --deadline 320ms", "fit unread.csv --model m --board tx1"],
)
def test_another_versions_daemon_is_refused(governor, monkeypatch, state_dir, line):
    """Only `status` is answered, so any further step would fail with another message."""
    monkeypatch.setattr(connection, "call", lambda _, method: {"status": {"version": "0.1.0"}}[method])
    state_dir.mkdir()
    monkeypatch.setattr(os, "access", lambda path, _: path != state_dir)
    result = governor(*line.split())
    assert result.exit_code == 1
    assert "The daemon is version 0.1.0" in result.stderr
    assert "install.sh" in result.stderr
