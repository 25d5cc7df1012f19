import os

import pytest

from tests.board.fakes import Fake


@pytest.fixture
def fake(state_dir, monkeypatch):
    """fake("tx1 R28") is a Board on that simulated board."""
    # Thousands of states are saved here, and no test cuts the power.
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return lambda variant="tx1", **options: Fake(variant, state_dir, **options)
